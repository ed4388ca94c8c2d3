//! Describes where the store is, and where to find the master secret that encrypts its keys.
//!
//! The *store* is doorward's database: SQLite in the folder `data_dir`, or PostgreSQL.

use std::path::Path;

use sqlx::postgres::PgConnectOptions;

use crate::base::secret::Secret;

/// The name of the SQLite database inside `data_dir`.
pub const SQLITE_FILE: &str = "doorward.db";

#[derive(Clone, Copy)]
pub enum StoreLocation<'a> {
    Folder(&'a Path),
    /// The URL is a secret because it may have a password.
    Postgres(&'a Secret),
}

impl StoreLocation<'_> {
    /// Returns false only if the SQLite file is missing, so that opening the store would create it.
    /// A PostgreSQL server is not asked.
    pub fn may_exist(self) -> bool {
        !matches!(self, Self::Folder(folder) if !folder.join(SQLITE_FILE).exists())
    }
}

/// Parses a PostgreSQL URL. It gives `None` if the URL is malformed or has another scheme.
pub fn parse_postgres_url(url: &Secret) -> Option<PgConnectOptions> {
    let is_postgres = ["postgres://", "postgresql://"]
        .iter()
        .any(|scheme| url.expose().starts_with(scheme));
    url.expose().parse().ok().filter(|_| is_postgres)
}

/// The master secret is given in the configuration, or else lies in a file in `data_dir`.
#[derive(Clone, Copy)]
pub struct MasterSecretSource<'a> {
    pub secret: Option<&'a Secret>,
    /// The former master secret, under which stored keys can still be decrypted.
    pub previous: Option<&'a Secret>,
    pub data_dir: &'a Path,
}
