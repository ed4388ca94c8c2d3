//! Loads the secrets, certificates and keys that the configuration refers to.
//!
//! A command loads only those that it needs (see `Source::needs`). So a function here that reads a
//! file can return `None` for two reasons: it recorded an error, or the file was not needed.

use std::path::Path;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::reader::{Item, Table};
use super::{keys, pem};
use crate::base::secret::Secret;
use crate::base::text::{self, TextError};

const SECRET_FORMS: &str = "text in quotes, { env = \"NAME\" } or { file = \"path\" }";

/// Reads a secret that is inline, in an environment variable or in a file. The last two give an
/// empty secret if the current command does not need the setting.
pub fn secret(item: Item<'_>) -> Option<Secret> {
    if item.value.is_str() {
        return item.text().map(Secret::new);
    }
    if !item.value.is_table() {
        return item.wrong_type(SECRET_FORMS);
    }
    let table = item.table(format!("`{}`", item.key), &keys::SECRET_SOURCE)?;
    let value = match (table.get("env"), table.get("file")) {
        (Some(_), Some(_)) => {
            return item.at.error(
                "a secret cannot have both `env` and `file`",
                "keep either `env` or `file`",
            );
        }
        (None, None) => {
            return table.report_missing(
                "source",
                &["env", "file"],
                &format!("write {SECRET_FORMS}"),
            );
        }
        _ if !item.at.source.needs(item.key) => return Some(Secret::default()),
        (Some(name), None) => environment_variable(name)?,
        (None, Some(path)) => file(path, item.key)?,
    };
    match value.trim() {
        "" => item.at.error(
            format!("`{}` is empty", item.key),
            "put the secret in the place named here",
        ),
        value => Some(Secret::new(value)),
    }
}

fn environment_variable(item: Item<'_>) -> Option<String> {
    let name = item.text()?;
    std::env::var(name).ok().or_else(|| {
        item.at.error(
            format!("the environment variable {name} is not set"),
            format!("set {name} where doorward runs"),
        )
    })
}

/// Reads a secret's file. `key` names the setting, since `item`'s own key is just `file`.
fn file(item: Item<'_>, key: &str) -> Option<String> {
    read_file(item, key, text::read)
}

pub fn bytes(item: Item<'_>) -> Option<Vec<u8>> {
    read_file(item, item.key, text::read_bytes)
}

/// Reads the file that `item` names. Returns `None` without an error if the current command does
/// not need the setting `key`.
fn read_file<T>(item: Item<'_>, key: &str, read: fn(&Path) -> Result<T, TextError>) -> Option<T> {
    let path = item.text()?;
    if path.contains('\n') || path.contains("-----BEGIN") {
        return item.at.error(
            format!("`{}` takes a file's path, not its content", item.key),
            "save this in a file, and name that",
        );
    }
    let path = item.at.resolve(path);
    if !item.at.source.needs(key) {
        return None;
    }
    // The path is recorded even if the read fails, so that mending the file is noticed.
    item.at.source.inputs.add(&path);
    match read(&path) {
        Ok(content) => Some(content),
        Err(error) => item.at.error(
            format!("cannot read {}: {error}", path.display()),
            error.help(),
        ),
    }
}

pub fn certificates(item: Item<'_>) -> Option<Vec<CertificateDer<'static>>> {
    pem::certificates(&bytes(item)?).or_else(|| {
        item.at.error(
            "this file holds no readable certificate",
            pem::CERTIFICATE_HELP,
        )
    })
}

pub fn private_key(item: Item<'_>) -> Option<PrivateKeyDer<'static>> {
    pem::private_key(&bytes(item)?).or_else(|| {
        item.at
            .error("this file holds no readable private key", pem::KEY_HELP)
    })
}

/// Reads a file of CA certificates into a root store.
pub fn authorities(item: Item<'_>) -> Option<Arc<RootCertStore>> {
    let mut store = RootCertStore::empty();
    for certificate in certificates(item)? {
        if let Err(error) = store.add(certificate) {
            return item.at.error(
                format!("a certificate in this file is unusable: {error}"),
                "export the CA again as PEM",
            );
        }
    }
    Some(Arc::new(store))
}

/// Loads a certificate chain and its key from the files that `table` names under the keys `cert`
/// and `key`.
pub fn key_pair(table: &Table<'_>, cert: &str, key: &str) -> Option<Arc<CertifiedKey>> {
    let chain = table
        .require(cert, &format!("{cert} = \"certs/site.pem\""))
        .and_then(certificates);
    let key = table.require(key, &format!("{key} = \"certs/site.key\""))?;
    let private = private_key(key)?;
    match crate::net::tls::key_pair(chain?, private) {
        Ok(pair) => Some(pair.into()),
        Err(error) => key.at.error(
            format!("this key cannot be used with the certificate: {error}"),
            format!("give the key of the first certificate in `{cert}`: ECDSA, Ed25519, or RSA of at least 2048 bits"),
        ),
    }
}
