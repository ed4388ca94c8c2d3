//! Lays the rules that were saved in the console over the configuration file.
//!
//! A *part* is one policy, list, ruleset, role or mapping. If the file marks it as *managed*, it
//! can be edited in the console (the web interface for administrators), and its latest version in
//! the store is used in place of the file's.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::task::JoinError;

use crate::base::blocking::run_blocking;
use crate::config::{Config, Diagnostic, Diagnostics, PartId, Saved};
use crate::store::{Store, StoreError};

#[derive(Debug, thiserror::Error)]
pub enum SavedRulesError {
    /// The saved rules do not compile with this file. The message says which, and what to do.
    #[error("{0}")]
    Unfit(String),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("compiling the rules failed")]
    Worker(#[from] JoinError),
}

type Result<T> = std::result::Result<T, SavedRulesError>;

/// The latest saved version of each part that the file marks as managed.
pub struct SavedParts {
    pub saved: BTreeMap<PartId, Saved>,
    /// The sum of all parts' latest version numbers. A writer uses it to notice that someone else
    /// has saved meanwhile.
    pub saves_so_far: i64,
}

impl SavedParts {
    /// Reads the latest versions. Those of parts that the file does not mark as managed are
    /// ignored, though they count in `saves_so_far`. A version that `config` already has is not
    /// parsed again.
    pub async fn read(store: &Store, config: &Config) -> Result<Self> {
        let rows = store.rule_versions().in_force().await?;
        let saves_so_far = rows.iter().map(|(_, version, _)| version).sum();
        let file = Arc::clone(&config.file);
        let known = config.saved.clone();
        let parse = move |(part, version, text): (String, i64, String)| {
            let id = PartId::parse(&part).filter(|id| file.is_managed(id))?;
            let saved = match known.get(&id).filter(|saved| saved.version == version) {
                Some(saved) => Ok(saved.clone()),
                None => id.read(&text).map(|content| Saved {
                    version,
                    content: content.into(),
                }),
            };
            Some(
                saved
                    .map(|saved| (id, saved))
                    .map_err(|error| SavedRulesError::Unfit(error.to_string())),
            )
        };
        run_blocking(move || {
            Ok(Self {
                saved: rows.into_iter().filter_map(parse).collect::<Result<_>>()?,
                saves_so_far,
            })
        })
        .await
    }
}

/// Returns the configuration with the latest saved versions applied. It is the same `Arc` if
/// nothing has changed.
pub async fn load_effective_config(config: &Arc<Config>, store: &Store) -> Result<Arc<Config>> {
    if !config.file.has_managed_parts() {
        return Ok(Arc::clone(config));
    }
    let SavedParts { saved, .. } = SavedParts::read(store, config).await?;
    let versions = |saved: &BTreeMap<PartId, Saved>| {
        saved
            .iter()
            .map(|(id, each)| (id.clone(), each.version))
            .collect::<Vec<_>>()
    };
    if versions(&saved) == versions(&config.saved) {
        return Ok(Arc::clone(config));
    }
    let errors = match compile(config, saved.clone()).await {
        Err(SavedRulesError::Unfit(errors)) => errors,
        compiled => return Ok(compiled?.0),
    };
    // Each part is compiled alone with the file, only so that the message can name those at fault.
    let mut unfit = String::new();
    for (id, each) in saved {
        if compile(config, [(id.clone(), each)].into()).await.is_err() {
            unfit += &format!(" {id}");
        }
    }
    Err(SavedRulesError::Unfit(format!(
        "the rules that were saved in the console do not fit this \
         file:{unfit}\n{errors}\nRestore what they refer to, or correct each with `doorward \
         rules save` or `doorward rules restore`."
    )))
}

/// Compiles the file with these parts laid over it, and returns the configuration and its warnings.
pub async fn compile(
    config: &Arc<Config>,
    saved: BTreeMap<PartId, Saved>,
) -> Result<(Arc<Config>, Vec<String>)> {
    let config = Arc::clone(config);
    let sentence = |found: &Diagnostic| format!("{}; {}", found.message, found.help);
    run_blocking(move || match config.with_saved(saved) {
        Ok((config, warnings)) => Ok((config.into(), warnings.iter().map(sentence).collect())),
        Err(Diagnostics(found)) => Err(SavedRulesError::Unfit(
            found
                .iter()
                .filter(|each| each.is_error())
                .map(sentence)
                .collect::<Vec<_>>()
                .join("\n"),
        )),
    })
    .await
}
