//! `doorward backup` writes the store to a file, and `doorward restore` fills the store from one.
//!
//! The store is doorward's database. The keys that encrypt its data are in it too, encrypted with
//! the master secret, which is either set in the configuration or generated into `data_dir`.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde_json::json;
use tempfile::NamedTempFile;

use super::{Failure, Options, actor, load_config, output, single_threaded_runtime};
use crate::config::{MasterSecretSource, Purpose};
use crate::directory;
use crate::keys::{self, KeyError};
use crate::store::{Entry, Event, Store, private_folder};

const REVOCATIONS_UNDONE: &str = "Sessions, tokens and grants that were revoked after the backup are valid again, and later \
    blocks are gone.";
const REVOCATIONS_KEPT: &str = "Revocations and blocks from the replaced store still apply. The directory is as it was in the \
    backup until its next sync.";

#[derive(clap::Args)]
pub struct BackupArguments {
    /// The file to write, which must not exist yet
    file: PathBuf,
}

#[derive(clap::Args)]
pub struct RestoreArguments {
    /// A file that `doorward backup` wrote
    file: PathBuf,
    /// Overwrite a database that already holds data
    ///
    /// Its contents are lost, except that whatever it had revoked or blocked stays revoked or
    /// blocked.
    #[arg(long)]
    replace: bool,
    /// With --replace, also bring back the sessions, tokens and grants that were revoked since the
    /// backup, and drop the blocks added since
    #[arg(long, requires = "replace")]
    undo_revocations: bool,
}

#[derive(Debug, thiserror::Error)]
enum BackupError {
    #[error("there is no store in {data_dir}; check `data_dir`")]
    NoStore { data_dir: PathBuf },
    #[error("{path} exists; choose another name")]
    FileExists { path: PathBuf },
    #[error("cannot write {path}: {source}; check its folder")]
    Write { path: PathBuf, source: io::Error },
    #[error("the store {store} is in use; back it up, and give --replace")]
    StoreInUse { store: String },
    #[error(
        "the backup cannot be decrypted with this master secret; put the one that it was made \
         with in {secret_file}, or in `[server] previous_secret`"
    )]
    WrongMasterSecret { secret_file: PathBuf },
}

/// Returns the file that holds the generated master secret of `backup`.
fn secret_file_of(backup: &Path) -> PathBuf {
    backup.with_added_extension("key")
}

pub fn back_up(arguments: &BackupArguments, options: &Options) -> Result<(), Failure> {
    let file = &arguments.file;
    let config = load_config(&options.config, Purpose::Store)?;
    let secret_file = secret_file_of(file);
    if !config.server.store().may_exist() {
        let data_dir = config.server.data_dir.clone();
        return Err(BackupError::NoStore { data_dir }.into());
    }
    if let Some(taken) = [file, &secret_file]
        .into_iter()
        .find(|path| path.symlink_metadata().is_ok())
    {
        let path = taken.clone();
        return Err(BackupError::FileExists { path }.into());
    }
    let cannot_write = |source: io::Error| BackupError::Write {
        path: file.clone(),
        source,
    };
    let folder = file
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(".".as_ref());
    // The backup is written under a temporary name and then renamed, so that it is either complete
    // or absent.
    let scratch = tempfile::tempdir_in(folder).map_err(cannot_write)?;
    let draft = scratch.path().join("draft.db");
    single_threaded_runtime()?.block_on(async {
        let store = Store::open(config.server.store()).await?;
        let result = store.back_up(&draft).await;
        store.close().await;
        result
    })?;
    let generated = if config.server.secret.is_none() {
        keys::read_secret(&keys::secret_path(&config.server.data_dir))?
    } else {
        None
    };
    let finish = || {
        if let Some(secret) = &generated {
            let mut copy = NamedTempFile::new_in(folder)?;
            writeln!(copy, "{}", secret.expose())?;
            copy.persist_noclobber(&secret_file)?.sync_all()?;
        }
        std::fs::rename(&draft, file)?;
        File::open(folder)?.sync_all()
    };
    finish().map_err(cannot_write)?;
    let secret_file = generated.map(|_| secret_file);
    let about_secret = match &secret_file {
        Some(path) => {
            format!(
                "Restoring it needs the master secret in {}: back that up too, in another place.",
                path.display()
            )
        }
        None => "Restoring it needs the same `[server] secret`.".into(),
    };
    output::report(
        options,
        &format!("Wrote {}. {about_secret}", file.display()),
        &json!({"file": file, "secret_file": secret_file}),
    )
}

pub fn restore(arguments: &RestoreArguments, options: &Options) -> Result<(), Failure> {
    let RestoreArguments {
        file,
        replace,
        undo_revocations,
    } = arguments;
    let config = load_config(&options.config, Purpose::Keys)?;
    let now = Timestamp::now();
    let server = &config.server;
    let secret_file = secret_file_of(file);
    private_folder(&server.data_dir)?;
    let scratch = tempfile::tempdir_in(&server.data_dir)?;
    let backup_secret = keys::read_secret(&secret_file)?;
    single_threaded_runtime()?.block_on(async {
        // This works on a copy in `scratch`, so the backup file itself is not changed.
        let backup = Store::open_backup(file, scratch.path()).await?;
        let store = Store::open(server.store()).await?;
        let is_unused = store.is_unused().await?;
        if !replace && !is_unused {
            return Err(Failure::from(BackupError::StoreInUse {
                store: store.describe(),
            }));
        }
        // The backup's secret stands in as the previous one, so that `adopt` can decrypt the
        // backup's keys and encrypt them with this installation's secret.
        let secret_source = MasterSecretSource {
            previous: backup_secret.as_ref().or(server.previous_secret.as_ref()),
            ..server.master_secret()
        };
        match keys::adopt(&backup, secret_source, now).await {
            Err(KeyError::WrongMaster) => {
                return Err(BackupError::WrongMasterSecret { secret_file }.into());
            }
            adopted => adopted?,
        }
        // Take the sync lock, or a running sync would write its results over the restored
        // directory.
        let _lock = store.lock_job(directory::GENERATION_LOCK).await?;
        let entry = Entry::new(Event::Restored, None, file.display().to_string());
        store
            .restore(&backup, !undo_revocations, &actor(), entry, now)
            .await?;
        backup.close().await;
        store.close().await;
        // An unused store knows of no revocations, so there were none to keep.
        let caution = if is_unused || *undo_revocations {
            REVOCATIONS_UNDONE
        } else {
            REVOCATIONS_KEPT
        };
        output::report(
            options,
            &format!(
                "Restored {} into {}. {caution}",
                file.display(),
                store.describe()
            ),
            &json!({"file": file, "store": store.describe()}),
        )
    })
}
