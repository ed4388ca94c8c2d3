//! Reloads the configuration at SIGHUP, and when it or a file that it names has changed.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::Signal;
use tokio::task::JoinError;

use crate::app::{ServerState, SnapshotError};
use crate::config::{Config, Diagnostic, Diagnostics, Inputs};
use crate::observe::metrics::METRICS;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// A reload that failed because the store was down is tried again after this long.
const RETRY_AFTER: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
enum ReloadError {
    #[error("the configuration is not valid")]
    Invalid(Vec<Diagnostic>),
    #[error(transparent)]
    NotApplied(#[from] SnapshotError),
    #[error(transparent)]
    Worker(#[from] JoinError),
}

impl ReloadError {
    /// Returns one line for the log for each thing that is wrong.
    fn causes(&self) -> Vec<String> {
        match self {
            Self::Invalid(found) => found
                .iter()
                .filter(|each| each.is_error())
                .map(Diagnostic::sentence)
                .collect(),
            Self::NotApplied(_) | Self::Worker(_) => vec![self.to_string()],
        }
    }
}

pub struct Reloader {
    /// The configuration file.
    pub path: PathBuf,
    /// The files that the last load read or tried to read, which are watched for changes.
    pub inputs: Inputs,
    pub sighup: Signal,
}

pub fn log_warnings(warnings: Vec<Diagnostic>) {
    for warning in warnings {
        tracing::warn!(
            place = warning.place(),
            help = warning.help,
            "{}",
            warning.message
        );
    }
}

impl Reloader {
    /// Runs until it is dropped.
    pub async fn run(mut self, server_state: Arc<ServerState>) {
        loop {
            tokio::select! {
                _ = self.sighup.recv() => {}
                () = wait_for_change(&self.inputs, &server_state) => {}
            }
            // A failed reload is repeated only while the store is down. Any other failure waits for
            // the next change or signal.
            while !self.reload(&server_state).await
                && server_state
                    .snapshot()
                    .store
                    .changes()
                    .latest()
                    .await
                    .is_err()
            {
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
    }

    /// Returns whether the new configuration took effect.
    async fn reload(&mut self, server_state: &ServerState) -> bool {
        let path = self.path.clone();
        let running = Arc::clone(&server_state.snapshot().config);
        self.inputs = Inputs::default();
        let inputs = self.inputs.clone();
        let result =
            load_and_apply(server_state, move || Config::load_to_serve(&path, &inputs)).await;
        METRICS.is_file_in_force.set(result.is_ok().into());
        let Err(error) = result else {
            tracing::info!("reloaded the configuration");
            return true;
        };
        for cause in error.causes() {
            tracing::error!(
                cause,
                "the configuration was not reloaded; the earlier one stays in force"
            );
        }
        // A mistake in the file must not let a certificate run out.
        let inputs = self.inputs.clone();
        if load_and_apply(server_state, move || {
            running
                .reload_referenced_files(&inputs)
                .map(|(config, _)| (config, Vec::new()))
        })
        .await
        .is_ok()
        {
            tracing::info!("the files that the earlier configuration names were read again");
        }
        false
    }
}

/// Returns once a file has changed and then stayed the same for one poll, so that no half-written
/// file is read. It never returns while `[server] watch` is off.
async fn wait_for_change(inputs: &Inputs, server_state: &ServerState) {
    let mut last_seen = None;
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        let seen = server_state
            .snapshot()
            .config
            .server
            .watch
            .then(|| inputs.changed())
            .flatten();
        if seen.is_some() && seen == last_seen {
            return;
        }
        last_seen = seen;
    }
}

async fn load_and_apply(
    server_state: &ServerState,
    load: impl FnOnce() -> Result<(Config, Vec<Diagnostic>), Diagnostics> + Send + 'static,
) -> Result<(), ReloadError> {
    let loaded = tokio::task::spawn_blocking(load).await?;
    let (config, warnings) = loaded.map_err(|Diagnostics(found)| ReloadError::Invalid(found))?;
    server_state.reload(config).await?;
    log_warnings(warnings);
    Ok(())
}
