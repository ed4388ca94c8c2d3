//! `doorward init` writes a first configuration, from a few questions or from flags.

mod answers;
mod arguments;
mod certificate;
mod dialogue;
mod document;
mod error;
mod files;
mod next_steps;
mod parse;
mod preset;

use std::io::{self, IsTerminal};

use serde_json::{Map, Value, json};

pub use arguments::Arguments;

use super::{Failure, Options, output};
use crate::authn::login::addresses;
use crate::config::{Config, Purpose};
use answers::{Answers, Tls};
use dialogue::Dialogue;
use error::InitError;
use files::{WORLD_READABLE, write_error, write_temporary};

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    let path = options.config.as_path();
    if !arguments.force && path.symlink_metadata().is_ok() {
        return Err(Failure::usage(InitError::FileExists { path: path.into() }));
    }
    let absolute = std::path::absolute(path)?;
    let folder = absolute.parent().filter(|_| !path.is_dir());
    let folder = folder.ok_or_else(|| Failure::usage(InitError::IsFolder { path: path.into() }))?;

    let input = io::stdin();
    let mut dialogue = Dialogue::new(input.is_terminal().then(|| input.lock()), io::stderr());
    let answers = Answers::gather(arguments, folder, &mut dialogue).map_err(Failure::usage)?;

    // The file holds no secret, only where to find one. It is loaded under its temporary name, in
    // its final folder so that relative paths resolve, and is kept only if it is valid.
    let file = write_temporary(folder, &document::render(&answers), WORLD_READABLE)
        .map_err(|error| write_error(path, error))?;
    // `Purpose::Store` reads neither the client secret nor the certificate, which may not exist
    // yet.
    let (config, _) = Config::load(file.path(), Purpose::Store)
        .map_err(|diagnostics| Failure::usage(InitError::InvalidConfiguration { diagnostics }))?;
    let about_certificate = match answers.tls {
        Tls::SelfSigned => Some(certificate::create_if_missing(folder, &answers.hosts())?),
        Tls::Given { .. } | Tls::Off => None,
    };
    let placed = if arguments.force {
        file.persist(path)
    } else {
        file.persist_noclobber(path)
    };
    placed.map_err(|failure| write_error(path, failure.error))?;

    // These are the URLs to register at the provider, each with its label.
    let register: Vec<_> = config
        .providers
        .iter()
        .flat_map(|provider| addresses(&config, provider))
        .collect();
    if options.json {
        let register: Map<String, Value> = register
            .into_iter()
            .map(|(what, url)| (what.to_owned(), Value::String(url)))
            .collect();
        return output::print_json(
            &json!({"file": path.display().to_string(), "register": register}),
        );
    }
    let console = match config.has_console() {
        true => format!("The console will be at {}", config.public_url("admin")),
        false => {
            "The console is off while the app shares its host; --app-host gives the app another."
                .into()
        }
    };
    output::print(&next_steps::render(
        path,
        &answers,
        about_certificate,
        &register,
        console,
    ))
}
