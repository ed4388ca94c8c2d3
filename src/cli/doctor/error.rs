//! Defines the errors of `doorward doctor`.

use std::path::PathBuf;

use crate::keys::KeyError;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum DoctorError {
    /// The file is the one given with --front-ca.
    #[error("{path} has no certificate that can be read; give a PEM file")]
    NoCaCertificate { path: PathBuf },
    #[error("one check failed")]
    OneCheckFailed,
    #[error("{count} checks failed")]
    ChecksFailed { count: usize },
}

/// The store cannot be opened, unlocked with the master secret, or written to.
#[derive(Debug, thiserror::Error)]
pub enum OpenStoreError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Keys(#[from] KeyError),
}
