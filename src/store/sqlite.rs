//! Opens a store in a SQLite file, for use on one machine.

use std::fs::{DirBuilder, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::Instant;

use sqlx::ConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteSynchronous};

use super::connections::Pool;
use super::sql::sql;
use super::{BUSY_TIMEOUT, Backend, Result, Store, StoreError};

pub fn cannot_open(path: &Path, cause: impl ToString) -> StoreError {
    StoreError::Open {
        place: path.display().to_string(),
        cause: cause.to_string(),
        help: "check `data_dir` and its permissions",
    }
}

/// Opens the database file. If necessary, creates it and its folder with access for the owner only.
pub fn open(path: &Path) -> Result<Store> {
    let inode = create_privately(path).map_err(|error| cannot_open(path, error))?;
    let options = SqliteConnectOptions::new()
        .filename(path)
        // Every commit is synced to disk, because a revocation must survive a power cut.
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(BUSY_TIMEOUT)
        .disable_statement_logging();
    let pool = |size| {
        let pool = SqlitePoolOptions::new()
            .max_connections(size)
            .acquire_timeout(BUSY_TIMEOUT);
        Pool::Sqlite(
            pool.test_before_acquire(false)
                .connect_lazy_with(options.clone()),
        )
    };
    let backend = Backend::File {
        path: path.into(),
        inode,
    }
    .into();
    Ok(Store {
        writer: pool(1),
        readers: pool(2),
        feed_reader: pool(1),
        background_readers: pool(2),
        backend,
    })
}

/// Creates a folder and any missing parents, with access for the owner only.
pub fn private_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// Removes any group and other permissions, such as a copy or a careless `chmod` may have added.
pub fn make_private(path: &Path) -> io::Result<()> {
    match std::fs::metadata(path)?.permissions().mode() {
        mode if mode & 0o077 == 0 => Ok(()),
        mode => std::fs::set_permissions(path, PermissionsExt::from_mode(mode & 0o700)),
    }
}

/// Creates the database file with mode 0600 if it is missing, and returns its inode. SQLite gives
/// its WAL and shared-memory files the same mode.
fn create_privately(file: &Path) -> io::Result<u64> {
    file.parent().map(private_folder).transpose()?;
    // An existing file is not opened, because closing any descriptor for it would drop this
    // process's locks on it.
    match OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(file)
    {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
        _ => {}
    }
    for ending in ["db", "db-wal", "db-shm"] {
        // Errors are ignored here: if a file is missing or belongs to another user, any problem
        // shows when SQLite uses it.
        let _ = make_private(&file.with_extension(ending));
    }
    Ok(std::fs::metadata(file)?.ino())
}

impl Store {
    /// Fails if the database file was removed or replaced. Otherwise the server would keep reading
    /// the old file while commands write to the new one.
    pub(super) fn check_same_file(&self) -> Result<()> {
        match &*self.backend {
            Backend::File { path, inode }
                if !std::fs::metadata(path).is_ok_and(|file| file.ino() == *inode) =>
            {
                Err(StoreError::Replaced(path.clone()))
            }
            _ => Ok(()),
        }
    }

    /// Switches to WAL mode, so that commands can write while the server reads. The pragma ignores
    /// the busy timeout, so it is retried here.
    pub(super) async fn use_write_ahead_log(&self) -> Result<()> {
        const SQLITE_BUSY: &str = "5";
        let started = Instant::now();
        loop {
            match sql("PRAGMA journal_mode = WAL").execute(&self.writer).await {
                Err(StoreError::Sql(sqlx::Error::Database(error)))
                    if error.code().as_deref() == Some(SQLITE_BUSY)
                        && started.elapsed() < BUSY_TIMEOUT =>
                {
                    tokio::time::sleep(BUSY_TIMEOUT / 250).await;
                }
                result => return result.map(drop),
            }
        }
    }
}
