//! Reloads the configuration at SIGHUP, and when it or a file that it names has changed.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::Signal;

use crate::app::Live;
use crate::config::{Config, Diagnostic, Diagnostics, Inputs};
use crate::observe::metrics::METRICS;

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// A reload that the store has failed is tried again.
const RETRY_AFTER: Duration = Duration::from_secs(2);

pub struct Reloader {
    pub path: PathBuf,
    pub inputs: Inputs,
    pub hang_up: Signal,
}

pub fn log_warnings(warnings: Vec<Diagnostic>) {
    for warning in warnings {
        tracing::warn!(
            place = warning.place(),
            help = warning.cure,
            "{}",
            warning.message
        );
    }
}

impl Reloader {
    /// Runs until it is dropped.
    pub async fn run(mut self, live: Arc<Live>) {
        loop {
            tokio::select! {
                _ = self.hang_up.recv() => {}
                () = has_changed(&self.inputs, &live) => {}
            }
            while !self.reload(&live).await && live.app().store.changes().latest().await.is_err() {
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
    }

    async fn reload(&mut self, live: &Live) -> bool {
        let path = self.path.clone();
        let running = Arc::clone(&live.app().config);
        self.inputs = Inputs::default();
        let inputs = self.inputs.clone();
        let result = put_in_force(live, move || Config::load_to_serve(&path, &inputs)).await;
        METRICS.is_file_in_force.set(result.is_ok().into());
        let Err(causes) = result else {
            tracing::info!("reloaded the configuration");
            return true;
        };
        for cause in causes {
            tracing::error!(
                cause,
                "the configuration was not reloaded; the earlier one stays in force"
            );
        }
        // A mistake in the file must not let a certificate run out.
        let inputs = self.inputs.clone();
        if put_in_force(live, move || {
            running
                .load_named_files(&inputs)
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

/// Only files that have stood still since the last look, so as not to read half of one.
async fn has_changed(inputs: &Inputs, live: &Live) {
    let mut last_seen = None;
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let seen = live
            .app()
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

async fn put_in_force(
    live: &Live,
    load: impl FnOnce() -> Result<(Config, Vec<Diagnostic>), Diagnostics> + Send + 'static,
) -> Result<(), Vec<String>> {
    let loaded = tokio::task::spawn_blocking(load)
        .await
        .map_err(|error| vec![error.to_string()])?;
    let (config, warnings) = loaded.map_err(|Diagnostics(found)| {
        found
            .iter()
            .filter(|each| each.is_error())
            .map(Diagnostic::sentence)
            .collect::<Vec<_>>()
    })?;
    live.reload(config)
        .await
        .map_err(|error| vec![error.to_string()])?;
    log_warnings(warnings);
    Ok(())
}
