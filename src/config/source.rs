//! Holds the state of one pass over a configuration file: its text, its purpose and the diagnostics
//! found so far.
//!
//! The *store* is doorward's database, and the *master secret* encrypts the keys in it. *Sources*
//! and *resources* are the systems that the directory of people is read from and that it writes
//! groups to; they have nothing to do with the `Source` type here.

use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Config;
use super::diagnostic::{Diagnostic, Diagnostics, Excerpt, Severity};
use super::inputs::Inputs;

/// The most diagnostics kept of each severity. More would only hide the first ones.
const MAX_DIAGNOSTICS: usize = 30;

/// What a command loads the configuration for. This decides which of the secrets and files that it
/// refers to are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Reads everything.
    Serve,
    /// Reads nothing outside the file except the store's URL, so that a missing secret or list
    /// never blocks a revocation.
    Store,
    /// Reads only the store's URL and the master secret.
    Keys,
    /// Reads list files only. The configuration need not describe a server.
    Rules,
    /// Reads list files, the store's URL and the master secret.
    Users,
    /// Reads the same as `Users`, plus whatever sources and resources refer to.
    Directory,
}

/// The file that is being read. Every reader shares it, so what they record is in cells.
pub struct Source {
    pub(super) path: PathBuf,
    pub(super) text: String,
    pub purpose: Purpose,
    /// The running configuration, when rules that were saved in the console are being applied to
    /// it. It supplies the settings that are not rules, and the lists that come from files.
    pub(super) base: Option<Arc<Config>>,
    pub(super) inputs: Inputs,
    found: RefCell<Vec<Diagnostic>>,
    /// Whether the pass is inside `in_directory_section`.
    is_in_directory: Cell<bool>,
    /// This and `warnings` also count those that were dropped for exceeding `MAX_DIAGNOSTICS`.
    errors: Cell<usize>,
    warnings: Cell<usize>,
}

impl Source {
    pub fn new(path: &Path, text: String, purpose: Purpose) -> Self {
        Self {
            path: path.into(),
            text,
            purpose,
            base: None,
            inputs: Inputs::default(),
            found: RefCell::default(),
            is_in_directory: Cell::new(false),
            errors: Cell::new(0),
            warnings: Cell::new(0),
        }
    }

    /// Makes this pass record the files that it opens in `inputs`.
    pub(super) fn with_inputs(self, inputs: &Inputs) -> Self {
        Self {
            inputs: inputs.clone(),
            ..self
        }
    }

    pub(super) fn with_base(self, base: &Arc<Config>) -> Self {
        Self {
            base: Some(Arc::clone(base)),
            ..self
        }
    }

    /// Ends the pass. Returns `value` and the warnings if no error was recorded.
    pub(super) fn finish<T>(self, value: Option<T>) -> Result<(T, Vec<Diagnostic>), Diagnostics> {
        let is_error_free = self.is_error_free();
        let mut found = self.found.into_inner();
        found.sort_by_key(|diagnostic| diagnostic.excerpt.as_ref().map(|excerpt| excerpt.line));
        match value {
            Some(value) if is_error_free => Ok((value, found)),
            _ => Err(Diagnostics(found)),
        }
    }

    /// Runs a reader of sources or resources, during which `Purpose::Directory` loads every secret
    /// and file.
    pub fn in_directory_section<T>(&self, read: impl FnOnce() -> T) -> T {
        self.is_in_directory.set(true);
        let value = read();
        self.is_in_directory.set(false);
        value
    }

    /// Returns whether the current command needs the secret or file that this key refers to. `key`
    /// is the bare TOML key, without its table. List files do not go through this check.
    pub fn needs(&self, key: &str) -> bool {
        match self.purpose {
            Purpose::Serve => true,
            Purpose::Directory if self.is_in_directory.get() => true,
            Purpose::Directory | Purpose::Users | Purpose::Keys => {
                ["store", "secret", "previous_secret"].contains(&key)
            }
            Purpose::Store => key == "store",
            Purpose::Rules => false,
        }
    }

    /// Returns whether the pass has been free of errors so far.
    pub fn is_error_free(&self) -> bool {
        self.errors.get() == 0
    }

    /// Records a diagnostic. `excerpt` is given the file's text, and is called only if the
    /// diagnostic is kept.
    pub(super) fn record(
        &self,
        severity: Severity,
        excerpt: impl FnOnce(&str) -> Option<Excerpt>,
        message: String,
        help: String,
    ) {
        let count = if severity == Severity::Error {
            &self.errors
        } else {
            &self.warnings
        };
        if count.replace(count.get() + 1) < MAX_DIAGNOSTICS {
            let file = self.path.display().to_string();
            let excerpt = excerpt(&self.text);
            self.found.borrow_mut().push(Diagnostic {
                severity,
                file,
                excerpt,
                message,
                help,
            });
        }
    }
}
