//! `doorward import` translates another product's rules or settings, and prints them as TOML.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use super::{Failure, output};
use crate::config::is_route_host;
use crate::import;

#[derive(clap::Args)]
pub struct Arguments {
    product: Product,
    file: PathBuf,
    /// For oauth2-proxy: the host of an app, or *.DOMAIN; give it once for each
    #[arg(long = "host", value_name = "NAME", value_parser = host)]
    hosts: Vec<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Product {
    /// An XML access rule
    Sintelix,
    /// A table of claim checks, as CSV or Markdown
    Interject,
    /// The file of its --config, which becomes a whole configuration
    Oauth2Proxy,
}

fn host(text: &str) -> Result<String, &'static str> {
    is_route_host(text)
        .then(|| text.to_ascii_lowercase())
        .ok_or("write it like wiki.example.com")
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let toml = match arguments.product {
        Product::Oauth2Proxy => {
            let (toml, notes) = import::oauth2_proxy(&arguments.file, &arguments.hosts)?;
            // The notes are also comments in the TOML, so they are repeated only when that is
            // redirected.
            if !io::stdout().is_terminal() {
                writeln!(io::stderr(), "{}", notes.join("\n"))?;
            }
            toml
        }
        _ if !arguments.hosts.is_empty() => {
            return Err(Failure::Call(
                "--host is for oauth2-proxy only; leave it out".into(),
            ));
        }
        Product::Sintelix => import::sintelix(&arguments.file)?,
        Product::Interject => import::interject(&arguments.file)?,
    };
    output::print(toml.trim_end())
}
