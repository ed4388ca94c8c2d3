//! The keys that seal stored secrets and sign assertions. They live in the store, under the
//! master secret, and every ciphertext and signature names the key that made it.
//!
//! To *seal* is to encrypt and authenticate. An *assertion* is a JWT in which doorward tells an app
//! who the user is. The *master secret* comes from the configuration or a file, and is never in the
//! store. *Rotating* adds new keys, and *retiring* deletes the old ones.

pub mod kinds;
mod master;
mod ring;
mod rotation;
mod saml;
mod sealing;
mod signing;

use std::io;
use std::path::PathBuf;

use jiff::Timestamp;

pub use master::{read_secret, secret_path};
pub use rotation::{KeyStatus, adopt, list, retire, rotate};
pub use saml::SamlPair;
pub use sealing::Sealer;
pub use signing::Signer;

use crate::base::secret::{random_bytes, random_id};
use crate::config::MasterSecretSource;
use crate::store::{KeyRow, Store, StoreError, millis};
use master::Master;
use ring::Key;

// A key's purpose is stored with it, so these strings must never change.
const SEAL: &str = "seal";
const SIGN: &str = "sign";
const SAML: &str = "saml";
/// The purposes whose keys are rotated. The SAML key is not, because providers pin it.
const ROTATED: [&str; 2] = [SEAL, SIGN];

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("cannot use the master secret {}: {source}; check the file and its permissions", .path.display())]
    MasterFile { path: PathBuf, source: io::Error },
    #[error(
        "the master secret is not the one that this store was created with; restore the \
         original `[server] secret` or secret.key in `data_dir`, or give the original as \
         `previous_secret`"
    )]
    WrongMaster,
    #[error("the newest keys are not in use until {active_at:.0}; run this again then")]
    NotInUse { active_at: Timestamp },
    #[error(
        "some node still encrypts with an old key; check that every node can reach the store, and run this again"
    )]
    StillInUse,
    #[error("a cryptographic operation failed")]
    Crypto,
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Loads the keys, generating them on first use.
pub async fn load(
    store: &Store,
    secret_source: MasterSecretSource<'_>,
    now: Timestamp,
) -> Result<(Sealer, Signer), KeyError> {
    // A secret is generated only for a store with no keys, since a new one could not open any.
    let master = if store.keys().list().await?.is_empty() {
        Master::load_or_generate(secret_source)?
    } else {
        Master::load(secret_source)?
    };
    Ok((
        Sealer::new(open_all(store, &master, SEAL, now).await?)?,
        Signer::new(open_all(store, &master, SIGN, now).await?)?,
    ))
}

/// Reloads the keys, to pick up a rotation or retirement by another process.
pub async fn reload(
    store: &Store,
    secret_source: MasterSecretSource<'_>,
    sealer: &Sealer,
    signer: &Signer,
) -> Result<(), KeyError> {
    let (Sealer(sealing), Signer(signing)) = load(store, secret_source, Timestamp::now()).await?;
    sealer.0.replace_with(sealing);
    signer.0.replace_with(signing);
    Ok(())
}

/// Loads the SAML key pair, generating it on first use. Call [`load`] first.
pub async fn saml_pair(
    store: &Store,
    secret_source: MasterSecretSource<'_>,
    now: Timestamp,
) -> Result<SamlPair, KeyError> {
    let pairs = open_all(store, &Master::load(secret_source)?, SAML, now).await?;
    let newest = pairs
        .first()
        .and_then(|key| serde_json::from_slice(&key.material).ok());
    newest.ok_or(StoreError::Damaged("SAML key").into())
}

fn new_key(
    master: &Master,
    purpose: &str,
    active_at: Timestamp,
    now: Timestamp,
) -> Result<KeyRow, KeyError> {
    let material = match purpose {
        SIGN => signing::generate()?,
        SAML => saml::generate()?,
        _ => random_bytes::<32>().to_vec(),
    };
    let sealed_key = master.seal(purpose, material)?;
    let created_at = millis(now);
    let active_at = millis(active_at);
    Ok(KeyRow {
        id: random_id(),
        purpose: purpose.into(),
        sealed_key,
        created_at,
        active_at,
    })
}

/// Decrypts all keys for a purpose, newest first. Generates the first key if there is none.
async fn open_all(
    store: &Store,
    master: &Master,
    purpose: &str,
    now: Timestamp,
) -> Result<Vec<Key<Vec<u8>>>, KeyError> {
    let mut rows = store.keys().list().await?;
    // A first key is dated to the epoch, so that it is active whatever a node's clock says. The
    // keys are then read again, as another process may have stored its own first.
    if rows.iter().all(|row| row.purpose != purpose) {
        store
            .keys()
            .add_first(&new_key(master, purpose, Timestamp::UNIX_EPOCH, now)?)
            .await?;
        rows = store.keys().list().await?;
    }
    let open = |row: KeyRow| {
        Ok(Key {
            material: master.open(&row)?,
            id: row.id,
            active_at: row.active_at.instant(),
        })
    };
    rows.into_iter()
        .filter(|row| row.purpose == purpose)
        .map(open)
        .collect()
}
