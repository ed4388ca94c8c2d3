//! `doorward backup` writes the store to a file, and `doorward restore` fills the store from one.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde_json::json;
use tempfile::NamedTempFile;

use super::{Failure, Options, actor, load, output, runtime};
use crate::config::MasterSecretSource;
use crate::config::Purpose;
use crate::directory;
use crate::keys::{self, KeyError};
use crate::store::{Entry, Event, Store, private_folder};

#[derive(clap::Args)]
pub struct Backup {
    /// Where to write it. It must not exist
    file: PathBuf,
}

#[derive(clap::Args)]
pub struct Restore {
    /// What `doorward backup` wrote
    file: PathBuf,
    /// Replace a store that is in use, and lose what it holds
    #[arg(long)]
    replace: bool,
    /// Also bring back the sessions, tokens and grants that were revoked since the backup, and drop later blocks
    #[arg(long, requires = "replace")]
    undo_revocations: bool,
}

fn secret_beside(backup: &Path) -> PathBuf {
    backup.with_added_extension("key")
}

pub fn back_up(Backup { file }: &Backup, options: &Options) -> Result<(), Failure> {
    let config = load(&options.config, Purpose::Store)?;
    let secret_file = secret_beside(file);
    if !config.server.store().may_exist() {
        return Err(Failure::Operation(format!(
            "there is no store in {}; check `data_dir`",
            config.server.data_dir.display()
        )));
    }
    if let Some(taken) = [file, &secret_file]
        .into_iter()
        .find(|path| path.symlink_metadata().is_ok())
    {
        return Err(Failure::Operation(format!(
            "{} exists; choose another name",
            taken.display()
        )));
    }
    let cannot_write = |error: io::Error| {
        Failure::Operation(format!(
            "cannot write {}: {error}; check its folder",
            file.display()
        ))
    };
    let folder = file
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(".".as_ref());
    // The backup is written under a temporary name and then renamed, so that it is either complete
    // or absent.
    let scratch = tempfile::tempdir_in(folder).map_err(cannot_write)?;
    let draft = scratch.path().join("draft.db");
    runtime(Some(1))?.block_on(async {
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
    let needs = match &secret_file {
        Some(path) => {
            format!(
                "It opens only with the master secret in {}: keep that too, in another place.",
                path.display()
            )
        }
        None => "It opens only with this `[server] secret`.".into(),
    };
    output::report(
        options,
        &format!("Wrote {}. {needs}", file.display()),
        &json!({"file": file, "secret_file": secret_file}),
    )
}

pub fn restore(
    Restore {
        file,
        replace,
        undo_revocations,
    }: &Restore,
    options: &Options,
) -> Result<(), Failure> {
    let config = load(&options.config, Purpose::Keys)?;
    let now = Timestamp::now();
    let server = &config.server;
    let secret_file = secret_beside(file);
    private_folder(&server.data_dir)?;
    let scratch = tempfile::tempdir_in(&server.data_dir)?;
    let beside = keys::read_secret(&secret_file)?;
    runtime(Some(1))?.block_on(async {
        let backup = Store::open_backup(file, scratch.path()).await?;
let store = Store::open(server.store()).await?;
        let is_unused = store.is_unused().await?;
        if !replace && !is_unused {
            return Err(Failure::Operation(format!(
                "the store {} is in use; back it up, and give --replace",
                store.describe()
            )));
        }
        let secret_source = MasterSecretSource { previous: beside.as_ref().or(server.previous_secret.as_ref()), ..server.master_secret() };
        match keys::adopt(&backup, secret_source, now).await {
            Err(KeyError::WrongMaster) => {
                let cure = format!(
                    "put the one that it was made with in {}, or in `[server] previous_secret`",
                    secret_file.display()
                );
                return Err(Failure::Operation(format!("the backup does not open with this master secret; {cure}")));
            }
            adopted => adopted?,
        }
        // Take the sync lock, or a running sync would write its results over the restored
        // directory.
        let _lock = store.lock_job(directory::TURN).await?;
        let entry = Entry::new(Event::Restored, None, file.display().to_string());
        store.restore(&backup, !undo_revocations, &actor(), entry, now).await?;
        backup.close().await;
        store.close().await;
        let caution = if is_unused || *undo_revocations {
            "Sessions, tokens and grants that were revoked after the backup count again, and later blocks are gone."
        } else {
            "What the replaced store had revoked or blocked stays so. The directory is the backup's until its next sync."
        };
        output::report(
            options,
            &format!("Restored {} into {}. {caution}", file.display(), store.describe()),
            &json!({"file": file, "store": store.describe()}),
        )
    })
}
