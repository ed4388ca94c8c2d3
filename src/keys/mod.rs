//! The keys that seal stored secrets and sign assertions. They live in the store, under the
//! master secret, and every ciphertext and signature names the key that made it.

mod master;
mod sealing;
mod signing;

use std::io;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

pub use sealing::Sealer;
pub use signing::Signer;

use crate::secret::{Secret, random_bytes, random_id};
use crate::store::{KeyRow, Store, StoreError};
use sealing::Cipher;

const SEAL: &str = "seal";
const SIGN: &str = "sign";

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("cannot use the master secret {path}: {1}; check the file and its permissions", path = .0.display())]
    MasterFile(PathBuf, #[source] io::Error),
    #[error(
        "the master secret is not the one that this store was created with; put back the `[server] secret` \
         or the secret.key in `data_dir` that it had"
    )]
    WrongMaster,
    #[error("a cryptographic operation failed")]
    Crypto,
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Loads the keys, generating them on first use.
pub async fn load(
    store: &Store,
    secret: Option<&Secret>,
    data_dir: &Path,
    now: Timestamp,
) -> Result<(Sealer, Signer), KeyError> {
    let is_new_store = store.keys(SEAL).await?.is_empty();
    let master = master::cipher(secret, data_dir, is_new_store)?;
    let sealing = open_all(store, &master, SEAL, || Ok(random_bytes::<32>().to_vec()), now).await?;
    let signing = open_all(store, &master, SIGN, signing::generate, now).await?;
    Ok((Sealer::new(sealing)?, Signer::new(&signing)?))
}

/// Each key's id and bytes, newest first.
async fn open_all(
    store: &Store,
    master: &Cipher,
    purpose: &str,
    generate: impl FnOnce() -> Result<Vec<u8>, KeyError>,
    now: Timestamp,
) -> Result<Vec<(String, Vec<u8>)>, KeyError> {
    if store.keys(purpose).await?.is_empty() {
        let first = KeyRow { id: random_id(), sealed_key: master.seal(purpose, generate()?)? };
        store.add_first_key(purpose, &first, now).await?;
    }
    let open = |row: KeyRow| Ok((row.id, master.open(purpose, &row.sealed_key).ok_or(KeyError::WrongMaster)?));
    store.keys(purpose).await?.into_iter().map(open).collect()
}
