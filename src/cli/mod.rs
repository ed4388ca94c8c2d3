//! Parses the command line and runs the command. The exit code is 0 for success, 1 for a failed
//! operation, and 2 for a usage or configuration error.

mod audit;
mod backup;
mod check;
mod command_line;
mod demo;
mod directory;
mod doctor;
mod explain;
mod explain_reference;
mod failure;
mod grants;
mod import;
mod init;
mod inspect;
mod keys;
mod lists;
mod options;
mod output;
mod preview;
mod recipe;
mod requests;
mod resources;
mod rules;
mod rulesets;
mod schema;
mod serve;
mod sessions;
mod setup;
mod tenants;
mod test;
mod tokens;
mod users;
mod values;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::config::Purpose;
use command_line::{Cli, Command};
use failure::{Failure, UnreadableFile};
use options::Options;
use setup::{
    actor, build_runtime, load_config, single_threaded_runtime, with_admin, with_saved_rules,
    with_store,
};
use values::{parse_duration, parse_instant};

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
        // A `Purpose` says which secrets and files the command needs: `Store` only the database's
        // URL, and `Users` also the master secret and the list files.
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
        Command::Completions { shell } => output::print(&render_completions(shell)),
        Command::Schema => schema::run(),
        Command::Audit(arguments) => audit::run(&arguments, &options),
    };
    let Err(failure) = result else {
        return ExitCode::SUCCESS;
    };
    // If standard error is closed, there is nowhere to report that this write failed.
    let _ = io::stderr().write_all(failure.render().as_bytes());
    ExitCode::from(failure.exit_code())
}

fn render_completions(shell: clap_complete::Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "doorward", &mut script);
    String::from_utf8_lossy(&script).into()
}
