//! The command line. Exit 0 is success, 1 a failed operation, 2 a wrong call or configuration.

mod check;
mod demo;
mod grants;
mod output;
mod requests;
mod serve;
mod sessions;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use tokio::runtime::{Builder, Runtime};

use crate::config::{Administration, Diagnostics};
use crate::store::Store;

/// An identity-aware reverse proxy with access rules and an approval queue.
#[derive(Parser)]
#[command(name = "doorward", version)]
struct Cli {
    #[command(flatten)]
    options: Options,
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
struct Options {
    /// The configuration file
    #[arg(long, short, global = true, value_name = "FILE", default_value = "doorward.toml")]
    config: PathBuf,
    /// Print results, and the server's log, as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run the proxy
    Serve,
    /// Try doorward on this machine, with a built-in provider and a sample app
    Demo(demo::Arguments),
    /// Check the configuration, without reaching anything
    Check,
    /// See and decide requests for access
    #[command(subcommand)]
    Requests(requests::Command),
    /// See and revoke approved access
    #[command(subcommand)]
    Grants(grants::Command),
    /// See and end sessions
    #[command(subcommand)]
    Sessions(sessions::Command),
}

enum Failure {
    Configuration(Diagnostics),
    Operation(String),
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Operation(error.to_string())
    }
}

/// Runs the command that the process's arguments name, and returns its exit code.
pub fn run() -> ExitCode {
    let Cli { options, command } = Cli::parse();
    let result = match command {
        Command::Serve => serve::run(&options),
        Command::Demo(arguments) => demo::run(&arguments, &options),
        Command::Check => check::run(&options),
        Command::Requests(command) => {
            with_store(&options, async |store, config| requests::run(command, store, config, &options).await)
        }
        Command::Grants(command) => with_store(&options, async |store, _| grants::run(command, store, &options).await),
        Command::Sessions(command) => {
            with_store(&options, async |store, _| sessions::run(command, store, &options).await)
        }
    };
    let (report, code) = match result {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Operation(cause)) => (format!("error: {cause}\n"), 1),
        Err(Failure::Configuration(diagnostics)) => (diagnostics.to_string(), 2),
    };
    // With standard error closed there is nowhere left to complain.
    let _ = io::stderr().write_all(report.as_bytes());
    ExitCode::from(code)
}

fn with_store(
    options: &Options,
    command: impl AsyncFnOnce(&Store, &Administration) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let config = Administration::load(&options.config).map_err(Failure::Configuration)?;
    runtime(Some(1))?.block_on(async {
        let store = Store::open(config.data_dir()).await?;
        let result = command(&store, &config).await;
        store.close().await;
        result
    })
}

/// `None` means one thread a core.
fn runtime(threads: Option<usize>) -> io::Result<Runtime> {
    match threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)) {
        1 => Builder::new_current_thread().enable_all().build(),
        threads => Builder::new_multi_thread().worker_threads(threads).enable_all().build(),
    }
}
