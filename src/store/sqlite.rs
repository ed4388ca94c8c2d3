//! A store in a file, for one machine.

use std::fs::{DirBuilder, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::Instant;

use sqlx::ConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteSynchronous};

use super::connections::Pool;
use super::sql::sql;
use super::{Backend, PATIENCE, Result, Store, StoreError};

pub fn cannot_open(path: &Path, cause: impl ToString) -> StoreError {
    StoreError::Open {
        place: path.display().to_string(),
        cause: cause.to_string(),
        cure: "check `data_dir` and its permissions",
    }
}

/// Creates the file and its folder if need be, private to their owner.
pub fn open(path: &Path) -> Result<Store> {
    let inode = create_privately(path).map_err(|error| cannot_open(path, error))?;
    let options = SqliteConnectOptions::new()
        .filename(path)
        // A revocation must survive a power cut too.
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(PATIENCE)
        .disable_statement_logging();
    let pool = |size| {
        let pool = SqlitePoolOptions::new()
            .max_connections(size)
            .acquire_timeout(PATIENCE);
        Pool::Sqlite(
            pool.test_before_acquire(false)
                .connect_lazy_with(options.clone()),
        )
    };
    let home = Backend::File {
        path: path.into(),
        inode,
    }
    .into();
    Ok(Store {
        writer: pool(1),
        readers: pool(2),
        feed_reader: pool(1),
        browsers: pool(2),
        home,
    })
}

pub fn private_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// Takes away what a copy or a careless `chmod` has granted to others.
pub fn make_private(path: &Path) -> io::Result<()> {
    match std::fs::metadata(path)?.permissions().mode() {
        mode if mode & 0o077 == 0 => Ok(()),
        mode => std::fs::set_permissions(path, PermissionsExt::from_mode(mode & 0o700)),
    }
}

/// SQLite gives its side files the mode of the main one. Returns that file's inode.
fn create_privately(file: &Path) -> io::Result<u64> {
    file.parent().map(private_folder).transpose()?;
    // Closing a descriptor drops this process's locks on the file, so an existing one stays shut.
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
        // One that is missing, or another's, is found out when it is used.
        let _ = make_private(&file.with_extension(ending));
    }
    Ok(std::fs::metadata(file)?.ino())
}

impl Store {
    /// An open file outlives its name. We would go on reading it while commands write to a new one.
    pub(super) fn check_same_file(&self) -> Result<()> {
        match &*self.home {
            Backend::File { path, inode }
                if !std::fs::metadata(path).is_ok_and(|file| file.ino() == *inode) =>
            {
                Err(StoreError::Replaced(path.clone()))
            }
            _ => Ok(()),
        }
    }

    /// Lets commands write while the server reads. This statement ignores the busy timeout.
    pub(super) async fn use_write_ahead_log(&self) -> Result<()> {
        const SQLITE_BUSY: &str = "5";
        let started = Instant::now();
        loop {
            match sql("PRAGMA journal_mode = WAL").execute(&self.writer).await {
                Err(StoreError::Sql(sqlx::Error::Database(error)))
                    if error.code().as_deref() == Some(SQLITE_BUSY)
                        && started.elapsed() < PATIENCE =>
                {
                    tokio::time::sleep(PATIENCE / 250).await;
                }
                result => return result.map(drop),
            }
        }
    }
}
