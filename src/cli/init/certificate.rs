//! Generates a self-signed certificate, so that `serve` works before there is a real one.

use std::path::Path;

use super::{READABLE, cannot_write, draft};
use crate::cli::Failure;

pub const CERT: &str = "certs/site.pem";
pub const KEY: &str = "certs/site.key";
const PRIVATE: u32 = 0o600;

/// Generates the certificate and key unless both exist, and returns a message for the user.
pub fn provide(folder: &Path, hosts: &[String]) -> Result<String, Failure> {
    match [CERT, KEY].map(|name| folder.join(name).symlink_metadata().is_ok()) {
        [true, true] => Ok(format!(
            "It uses {CERT} and {KEY}, which were already beside it."
        )),
        [false, false] => {
            let (certificate, key) = generate(hosts)?;
            write_new(&folder.join(KEY), &key, PRIVATE)?;
            write_new(&folder.join(CERT), &certificate, READABLE)?;
            Ok(format!(
                "Beside it, {CERT} is a new self-signed certificate: browsers will warn until you replace it."
            ))
        }
        _ => Err(Failure::Call(format!(
            "only one of {CERT} and {KEY} is in {}; move it away, or name a pair with --cert and --key",
            folder.display()
        ))),
    }
}

/// Returns a new self-signed certificate for `hosts` and its private key, as PEM.
fn generate(hosts: &[String]) -> Result<(String, String), rcgen::Error> {
    let names: Vec<String> = hosts
        .iter()
        .map(|host| host.trim_matches(['[', ']']).to_owned())
        .collect();
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
    let mut subject = rcgen::CertificateParams::new(names)?;
    subject
        .distinguished_name
        .push(rcgen::DnType::CommonName, "doorward self-signed");
    Ok((subject.self_signed(&key)?.pem(), key.serialize_pem()))
}

fn write_new(path: &Path, content: &str, mode: u32) -> Result<(), Failure> {
    let file = draft(path.parent().unwrap_or(path), content, mode)
        .map_err(|error| cannot_write(path, &error))?;
    file.persist_noclobber(path)
        .map(drop)
        .map_err(|failure| cannot_write(path, &failure.error))
}
