//! `doorward demo` runs the real proxy with a built-in provider and a sample app, all on loopback.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use super::serve::load;
use super::{Failure, Options, output, runtime};
use crate::demo::{ACCOUNTS, Stage};
use crate::observe::logging;
use crate::runtime::{Server, listen};

const USUAL_PORT: u16 = 8443;

#[derive(clap::Args)]
pub struct Arguments {
    /// The proxy's port [default: 8443, or any free one if that is taken]
    #[arg(long)]
    port: Option<u16>,
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    logging::start(options.json);
    let on_loopback = |port| listen(SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    runtime(None)?.block_on(async {
        let listener = match arguments.port {
            Some(port) => on_loopback(port)?,
            None => on_loopback(USUAL_PORT).or_else(|_| on_loopback(0))?,
        };
        let stage = Stage::set(listener.local_addr()?, on_loopback(0)?, on_loopback(0)?)?;
        let (config, inputs) = load(&stage.config_path)?;
        let server = Server::prepare(config, &stage.config_path, inputs).await?;
        output::print(&introduction(&stage, &std::env::current_exe()?))?;
        Ok(server.run(listener).await?)
    })
}

fn introduction(stage: &Stage, program: &Path) -> String {
    let [.., held] = &ACCOUNTS;
    let accounts: String = ACCOUNTS
        .iter()
        .map(|account| format!("  {:<27} {}\n", account.email, account.fate))
        .collect();
    format!(
        "The demo runs on this configuration, in {path}:\n\n{toml}\n\
         Open {url}/\n\
         Your browser will warn of the certificate, which was generated just now; continue past it.\n\n\
         Sign in as one of these (there are no passwords):\n{accounts}\n\
         While the held account waits, open the console in a private window as the administrator:\n  \
         {url}/.doorward/admin\n\
         Approve the request there, revoke it, and edit the policy. Or approve it from another terminal:\n  \
         {program} requests approve {email} --config {quoted_path}\n\n\
         Ctrl-C stops the demo and deletes its files.\n",
        path = stage.config_path.display(),
        toml = stage.toml,
        url = stage.url,
        program = for_shell(program),
        email = held.email,
        quoted_path = for_shell(&stage.config_path),
    )
}

fn for_shell(path: &Path) -> String {
    let text = path.display().to_string();
    if text
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c))
    {
        text
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
