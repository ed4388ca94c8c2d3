//! `doorward import` translates another product's rules or settings, and prints them as TOML.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use super::{Failure, output};
use crate::config::is_route_host;
use crate::import;

#[derive(clap::Args)]
pub struct Arguments {
    /// The product that the file comes from
    product: Product,
    /// The file to convert
    file: PathBuf,
    /// For oauth2-proxy: the host name of an app, or *.DOMAIN; repeat it for each app
    #[arg(long = "host", value_name = "NAME", value_parser = parse_host)]
    hosts: Vec<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Product {
    /// A Sintelix access rule, in XML
    Sintelix,
    /// An Interject table of claim checks, as CSV or Markdown
    Interject,
    /// The file that you give to oauth2-proxy's --config
    Oauth2Proxy,
}

#[derive(Debug, thiserror::Error)]
enum ArgumentError {
    #[error("write it like wiki.example.com")]
    MalformedHost,
    #[error("--host is for oauth2-proxy only; leave it out")]
    UnexpectedHost,
}

fn parse_host(text: &str) -> Result<String, ArgumentError> {
    is_route_host(text)
        .then(|| text.to_ascii_lowercase())
        .ok_or(ArgumentError::MalformedHost)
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
            return Err(Failure::usage(ArgumentError::UnexpectedHost));
        }
        Product::Sintelix => import::sintelix(&arguments.file)?,
        Product::Interject => import::interject(&arguments.file)?,
    };
    output::print(toml.trim_end())
}
