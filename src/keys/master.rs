//! The master secret: from the configuration, or a generated file beside the store.

use std::io::{self, Write};
use std::path::Path;

use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};

use super::KeyError;
use super::sealing::Cipher;
use crate::secret::Secret;

const FILE_NAME: &str = "secret.key";

pub fn cipher(configured: Option<&Secret>, data_dir: &Path, may_generate: bool) -> Result<Cipher, KeyError> {
    let path = data_dir.join(FILE_NAME);
    let secret = match configured {
        Some(secret) => secret.clone(),
        None if !may_generate && !path.exists() => return Err(KeyError::WrongMaster),
        None => read_or_generate(data_dir, &path).map_err(|error| KeyError::MasterFile(path, error))?,
    };
    let mut key = [0; 32];
    let extracted = Salt::new(HKDF_SHA256, b"doorward").extract(secret.expose().as_bytes());
    extracted.expand(&[b"master"], HKDF_SHA256).and_then(|okm| okm.fill(&mut key)).map_err(|_| KeyError::Crypto)?;
    Cipher::new(&key)
}

fn read_or_generate(folder: &Path, path: &Path) -> io::Result<Secret> {
    if !path.exists() {
        // Written under another name first, so that a crash never leaves half a secret.
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        writeln!(draft, "{}", Secret::random().expose())?;
        draft.as_file().sync_all()?;
        match draft.persist_noclobber(path) {
            Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => return Err(failure.error),
            _ => std::fs::File::open(folder)?.sync_all()?,
        }
    }
    match std::fs::read_to_string(path)?.trim() {
        "" => Err(io::Error::other("it is empty")),
        secret => Ok(Secret::new(secret)),
    }
}
