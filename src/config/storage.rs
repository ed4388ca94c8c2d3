//! Describes where the store is, and where to find the master secret that encrypts its keys.

use std::path::Path;

use sqlx::postgres::PgConnectOptions;

use crate::base::secret::Secret;

/// The name of the SQLite database inside `data_dir`.
pub const SQLITE_FILE: &str = "doorward.db";

#[derive(Clone, Copy)]
pub enum StoreLocation<'a> {
    Folder(&'a Path),
    Postgres(&'a Secret),
}

impl StoreLocation<'_> {
    /// Returns false only if the SQLite file is missing, so that opening the store would create it.
    pub fn may_exist(self) -> bool {
        !matches!(self, Self::Folder(folder) if !folder.join(SQLITE_FILE).exists())
    }
}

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
