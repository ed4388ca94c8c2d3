//! Loads the configuration for a running server, and checks that a reload changes nothing that
//! needs a restart.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::inputs::Inputs;
use super::source::{Purpose, Source};
use super::{Config, Diagnostic, Diagnostics, NamedList, compile, open};
use crate::base::secret::Secret;

/// The reason why a valid configuration cannot replace the running one.
#[derive(Debug, thiserror::Error)]
pub enum ReloadRefusal {
    #[error("{setting} changes only at a restart; restart doorward, or undo the change")]
    NeedsRestart { setting: &'static str },
    /// A list that had values now has an empty file, which is more likely an accident than meant.
    #[error("{} has no values; if that is intended, restart doorward", .path.display())]
    EmptiedList { path: PathBuf },
}

type Loaded = Result<(Config, Vec<Diagnostic>), Diagnostics>;

impl Config {
    /// Loads the file and all that it refers to. The files to watch for a reload are added to
    /// `inputs`, even if the load fails.
    pub fn load_to_serve(path: &Path, inputs: &Inputs) -> Loaded {
        inputs.add(path);
        compile(open(path, Purpose::Serve)?.with_inputs(inputs))
    }

    /// Recompiles the same text, reading again the certificates and secrets that it refers to.
    pub fn reload_referenced_files(&self, inputs: &Inputs) -> Loaded {
        compile(
            Source::new(&self.file.path, self.file.text.clone(), Purpose::Serve)
                .with_inputs(inputs),
        )
    }

    /// Returns whether both come from the same load of the file, and so differ at most in the rules
    /// that were saved in the console.
    pub fn has_same_file(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.file, &other.file)
    }

    /// Checks that this configuration can replace `running` without a restart.
    pub fn check_successor_of(&self, running: &Self) -> Result<(), ReloadRefusal> {
        let new = &self.server;
        let old = &running.server;
        let url = |url: &Option<Secret>| url.as_ref().map(Secret::fingerprint);
        let fixed = [
            ("`[server] listen`", new.listen == old.listen),
            ("`[server] http_listen`", new.http_listen == old.http_listen),
            ("`[server] data_dir`", new.data_dir == old.data_dir),
            ("`[server] store`", url(&new.postgres) == url(&old.postgres)),
            ("`[server] threads`", new.threads == old.threads),
            ("`[tls] off`", self.tls.is_some() == running.tls.is_some()),
            (
                "`[metrics] listen`",
                self.metrics_listen == running.metrics_listen,
            ),
        ];
        if let Some(&(setting, _)) = fixed.iter().find(|(_, is_same)| !is_same) {
            return Err(ReloadRefusal::NeedsRestart { setting });
        }
        let had_values = |list: &NamedList| {
            running
                .lists
                .iter()
                .any(|old| old.name == list.name && old.list.load().size() > 0)
        };
        match self
            .lists
            .iter()
            .filter(|list| list.list.load().size() == 0 && had_values(list))
            .find_map(|list| list.file.as_ref())
        {
            // A failed export leaves an empty file, and an empty block list would let everyone in.
            Some(file) => Err(ReloadRefusal::EmptiedList {
                path: file.path.clone(),
            }),
            None => Ok(()),
        }
    }
}
