//! Loads the master secret, from the configuration or from a generated file in the data folder.
//!
//! The master secret only encrypts ("seals") the keys in the store, which in turn seal everything
//! else. While it is being changed, the previous secret is configured too.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};

use super::KeyError;
use super::sealing::Cipher;
use crate::base::secret::Secret;
use crate::config::MasterSecretSource;
use crate::store::{KeyRow, make_private};

/// Seals stored keys with the current master secret, and opens them with the current or the
/// previous one.
pub struct Master {
    current: Cipher,
    previous: Option<Cipher>,
}

#[derive(PartialEq, Eq)]
enum IfMissing {
    Fail,
    Generate,
}

impl Master {
    /// Loads the secret. A missing file is `WrongMaster`, because a newly generated secret could
    /// not open the keys that the store has.
    pub fn load(secret_source: MasterSecretSource<'_>) -> Result<Self, KeyError> {
        Self::prepare(secret_source, IfMissing::Fail)
    }

    /// Loads the secret, and generates its file if none is configured and there is no file yet.
    pub fn load_or_generate(secret_source: MasterSecretSource<'_>) -> Result<Self, KeyError> {
        Self::prepare(secret_source, IfMissing::Generate)
    }

    fn prepare(
        secret_source: MasterSecretSource<'_>,
        if_missing: IfMissing,
    ) -> Result<Self, KeyError> {
        let path = secret_path(secret_source.data_dir);
        if secret_source.secret.is_none() {
            // A failure to change the file's mode is ignored: a file that another user owns may
            // well be private to them.
            let prepared = if if_missing == IfMissing::Generate && !path.exists() {
                generate(secret_source.data_dir, &path)
            } else {
                make_private(&path).or(Ok(()))
            };
            prepared.map_err(|source| KeyError::MasterFile {
                path: path.clone(),
                source,
            })?;
        }
        let secret = secret_source
            .secret
            .cloned()
            .map_or_else(|| read_secret(&path)?.ok_or(KeyError::WrongMaster), Ok)?;
        Ok(Self {
            current: derive_cipher(&secret)?,
            previous: secret_source.previous.map(derive_cipher).transpose()?,
        })
    }

    /// Encrypts a key. It can be opened only as a key of the same `purpose`.
    pub fn seal(&self, purpose: &str, key: Vec<u8>) -> Result<String, KeyError> {
        self.current.seal(purpose, key)
    }

    pub fn open(&self, key: &KeyRow) -> Result<Vec<u8>, KeyError> {
        let mut ciphers = [&self.current].into_iter().chain(&self.previous);
        ciphers
            .find_map(|cipher| cipher.open(&key.purpose, &key.sealed_key))
            .ok_or(KeyError::WrongMaster)
    }
}

fn derive_cipher(secret: &Secret) -> Result<Cipher, KeyError> {
    let mut key = [0; 32];
    let extracted = Salt::new(HKDF_SHA256, b"doorward").extract(secret.expose().as_bytes());
    extracted
        .expand(&[b"master"], HKDF_SHA256)
        .and_then(|okm| okm.fill(&mut key))
        .map_err(|_| KeyError::Crypto)?;
    Cipher::new(&key)
}

pub fn secret_path(data_dir: &Path) -> PathBuf {
    data_dir.join("secret.key")
}

/// Reads a master secret from a file. Returns `None` if the file does not exist.
pub fn read_secret(path: &Path) -> Result<Option<Secret>, KeyError> {
    let error = match std::fs::read_to_string(path) {
        Ok(text) if text.trim().is_empty() => io::Error::other("it is empty"),
        Ok(text) => return Ok(Some(Secret::new(text.trim()))),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => error,
    };
    Err(KeyError::MasterFile {
        path: path.into(),
        source: error,
    })
}

/// Generates the secret file. It is written under a temporary name first, so that a crash never
/// leaves a partial secret.
fn generate(folder: &Path, path: &Path) -> io::Result<()> {
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(draft, "{}", Secret::random().expose())?;
    draft.as_file().sync_all()?;
    // If another process got there first, its secret is kept. The folder is synced so that the
    // file's name survives a power cut too.
    match draft.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
        _ => std::fs::File::open(folder)?.sync_all(),
    }
}
