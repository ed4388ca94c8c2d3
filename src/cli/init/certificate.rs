//! Generates a self-signed certificate, so that `serve` works before there is a real one.

use std::path::Path;

use super::error::InitError;
use super::files::{OWNER_ONLY, WORLD_READABLE, write_new};
use crate::cli::Failure;

/// This path and the key's are relative to the configuration file's folder.
pub const CERT: &str = "certs/site.pem";
pub const KEY: &str = "certs/site.key";

/// Generates the certificate and key unless both exist, and returns a message for the user, in
/// which "it" is the configuration file. It fails if only one exists, and overwrites nothing.
pub fn create_if_missing(folder: &Path, hosts: &[String]) -> Result<String, Failure> {
    match [CERT, KEY].map(|name| folder.join(name).symlink_metadata().is_ok()) {
        [true, true] => Ok(format!(
            "It uses {CERT} and {KEY}, which were already beside it."
        )),
        [false, false] => {
            let (certificate, key) = generate(hosts)?;
            write_new(&folder.join(KEY), &key, OWNER_ONLY)?;
            write_new(&folder.join(CERT), &certificate, WORLD_READABLE)?;
            Ok(format!(
                "Beside it, {CERT} is a new self-signed certificate: browsers will warn until you replace it."
            ))
        }
        _ => Err(Failure::usage(InitError::IncompleteCertificate {
            cert: CERT,
            key: KEY,
            folder: folder.into(),
        })),
    }
}

/// Returns a new self-signed certificate for `hosts` and its private key, as PEM.
fn generate(hosts: &[String]) -> Result<(String, String), rcgen::Error> {
    // An IPv6 address has brackets in a URL, but not in a certificate.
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
