//! `doorward demo` runs the real proxy with a built-in provider and a sample app, all on loopback.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use super::serve::load_to_serve;
use super::{Failure, Options, build_runtime, output};
use crate::demo::{ACCOUNTS, Demo};
use crate::observe::logging;
use crate::runtime::{Server, listen};

const DEFAULT_PORT: u16 = 8443;

#[derive(clap::Args)]
pub struct Arguments {
    /// The port to listen on [default: 8443, or any free port if that is taken]
    #[arg(long)]
    port: Option<u16>,
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    logging::start(options.json);
    let on_loopback = |port| listen(SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    build_runtime(None)?.block_on(async {
        let listener = match arguments.port {
            Some(port) => on_loopback(port)?,
            None => on_loopback(DEFAULT_PORT).or_else(|_| on_loopback(0))?,
        };
        // The two listeners on free ports are for the provider and the sample app.
        let demo = Demo::start(listener.local_addr()?, on_loopback(0)?, on_loopback(0)?)?;
        let (config, inputs) = load_to_serve(&demo.config_path)?;
        let server = Server::prepare(config, &demo.config_path, inputs).await?;
        output::print(&render_introduction(&demo, &std::env::current_exe()?))?;
        Ok(server.run(listener).await?)
    })
}

fn render_introduction(demo: &Demo, program: &Path) -> String {
    // The last account is the one that the demo's policy makes wait for approval.
    let [.., held] = &ACCOUNTS;
    let accounts: String = ACCOUNTS
        .iter()
        .map(|account| format!("  {:<27} {}\n", account.email, account.outcome))
        .collect();
    format!(
        "The demo runs on this configuration, in {path}:\n\n{toml}\n\
         Open {url}/\n\
         Your browser will warn of the certificate, which was generated just now; continue past it.\n\n\
         Sign in as one of these (there are no passwords):\n{accounts}\n\
         While the partner's account waits for approval, open the console in a private window as the administrator:\n  \
         {url}/.doorward/admin\n\
         Approve the request there, revoke it, and edit the policy. Or approve it from another terminal:\n  \
         {program} requests approve {email} --config {quoted_path}\n\n\
         Ctrl-C stops the demo and deletes its files.\n",
        path = demo.config_path.display(),
        toml = demo.toml,
        url = demo.url,
        program = quote_for_shell(program),
        email = held.email,
        quoted_path = quote_for_shell(&demo.config_path),
    )
}

fn quote_for_shell(path: &Path) -> String {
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
