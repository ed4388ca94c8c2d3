//! Parses the command line and runs the command. The exit code is 0 for success, 1 for a failed
//! operation, and 2 for a usage or configuration error.

mod audit;
mod backup;
mod check;
mod demo;
mod directory;
mod doctor;
mod explain;
mod grants;
mod import;
mod init;
mod inspect;
mod keys;
mod lists;
mod output;
mod preview;
mod recipe;
mod requests;
mod resources;
mod rules;
mod rulesets;
mod serve;
mod sessions;
mod setting_up;
mod tenants;
mod test;
mod tokens;
mod users;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, CommandFactory, Parser, Subcommand};
use jiff::Timestamp;

use crate::base::time::{DURATION_CURE, parse_duration};
use crate::config::{Diagnostics, Purpose};
use crate::policy::Bound;
use setting_up::{actor, load, runtime, with_admin, with_saved_rules, with_store};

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
    #[arg(
        long,
        short,
        global = true,
        value_name = "FILE",
        default_value = "doorward.toml"
    )]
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
    /// Write a first configuration, from a few questions or from flags
    Init(Box<init::Arguments>),
    /// Check the configuration, without reaching anything
    Check,
    /// Reach the store, each provider, app, front proxy, source and resource, and say what is wrong
    Doctor(doctor::Arguments),
    /// Print the configuration of a proxy in front, for forward-auth with this file
    Recipe(recipe::Arguments),
    /// Look into a SAML provider's metadata or response
    #[command(subcommand)]
    Inspect(inspect::Command),
    /// Run the configuration's [[tests]]
    Test,
    /// Show how the rules judge some claims, or a known user
    Explain(explain::Arguments),
    /// Show who would gain or lose which app under the staged rules, or another file
    Preview(preview::Arguments),
    /// Show each list with its size and what uses it
    Lists,
    /// Translate another product's access rules or settings, and print them as TOML
    Import(import::Arguments),
    /// See everyone who has signed in, block someone, and hand on the administrator's seat
    #[command(subcommand)]
    Users(users::Command),
    /// Show the tenants that have been seen
    Tenants,
    /// See and decide requests for access
    #[command(subcommand)]
    Requests(requests::Command),
    /// See and revoke approved access
    #[command(subcommand)]
    Grants(grants::Command),
    /// See and end sessions
    #[command(subcommand)]
    Sessions(sessions::Command),
    /// Make, see and revoke service tokens, for callers that are not browsers
    #[command(subcommand)]
    Tokens(tokens::Command),
    /// Export, save and restore the rules that are managed in the console
    #[command(subcommand)]
    Rules(rules::Command),
    /// Sync the directory's sources, and see how they stand
    #[command(subcommand)]
    Directory(directory::Command),
    /// See the members of rulesets and attributes
    #[command(subcommand)]
    Rulesets(rulesets::Command),
    /// Keep groups elsewhere in step with rulesets
    #[command(subcommand)]
    Resources(resources::Command),
    /// Export the audit trail, as JSON Lines or CSV
    Audit(audit::Arguments),
    /// Write the whole store to a file, also while a server runs
    Backup(backup::Backup),
    /// Fill the store from a backup, whichever database that was taken from
    Restore(backup::Restore),
    /// See, rotate and retire the signing and encryption keys
    #[command(subcommand)]
    Keys(keys::Command),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Print the configuration's JSON Schema, for an editor
    Schema,
}

enum Failure {
    Configuration(Diagnostics),
    Call(String),
    Operation(String),
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Operation(
            error
                .to_string()
                .lines()
                .map(output::printable)
                .collect::<Vec<_>>()
                .join("\n"),
        )
    }
}

/// Runs the command that the process's arguments name, and returns its exit code.
pub fn run() -> ExitCode {
    let Cli { options, command } = Cli::parse();
    let result = match command {
        Command::Serve => serve::run(&options),
        Command::Demo(arguments) => demo::run(&arguments, &options),
        Command::Init(arguments) => init::run(&arguments, &options),
        Command::Check => check::run(&options),
        Command::Doctor(arguments) => doctor::run(&arguments, &options),
        Command::Recipe(arguments) => recipe::run(&arguments, &options),
        Command::Inspect(command) => inspect::run(&command, &options),
        Command::Tokens(command) => tokens::run(&command, &options),
        Command::Test => test::run(&options),
        Command::Explain(arguments) => explain::run(&arguments, &options),
        Command::Preview(arguments) => preview::run(&arguments, &options),
        Command::Lists => lists::run(&options),
        Command::Import(arguments) => import::run(&arguments),
        Command::Users(command) => users::run(&command, &options),
        Command::Tenants => with_admin(&options, Purpose::Store, async |admin| {
            tenants::run(admin, &options).await
        }),
        Command::Requests(command) => with_admin(&options, Purpose::Store, async |admin| {
            requests::run(command, admin, &options).await
        }),
        Command::Grants(command) => with_admin(&options, Purpose::Store, async |admin| {
            grants::run(command, admin, &options).await
        }),
        Command::Sessions(command) => with_admin(&options, Purpose::Store, async |admin| {
            sessions::run(command, admin, &options).await
        }),
        Command::Rules(command) => rules::run(&command, &options),
        Command::Directory(command) => directory::run(command, &options),
        Command::Rulesets(command) => with_admin(&options, Purpose::Users, async |admin| {
            rulesets::run(command, admin, &options).await
        }),
        Command::Resources(command) => resources::run(command, &options),
        Command::Backup(arguments) => backup::back_up(&arguments, &options),
        Command::Restore(arguments) => backup::restore(&arguments, &options),
        Command::Keys(command) => keys::run(&command, &options),
        Command::Completions { shell } => output::print(&completions(shell)),
        Command::Schema => {
            output::print(include_str!("../../config/doorward.schema.json").trim_end())
        }
        Command::Audit(arguments) => audit::run(&arguments, &options),
    };
    let (report, code) = match result {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Operation(cause)) => (format!("error: {cause}\n"), 1),
        Err(Failure::Call(cause)) => (format!("error: {cause}\n"), 2),
        Err(Failure::Configuration(diagnostics)) => (diagnostics.to_string(), 2),
    };
    // If standard error is closed, there is nowhere to report that this write failed.
    let _ = io::stderr().write_all(report.as_bytes());
    ExitCode::from(code)
}

fn completions(shell: clap_complete::Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "doorward", &mut script);
    String::from_utf8_lossy(&script).into()
}

fn instant(text: &str) -> Result<Timestamp, &'static str> {
    Bound::instant(text).ok_or("write it like 2027-01-04T09:00:00Z")
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    parse_duration(text).ok_or(DURATION_CURE)
}
