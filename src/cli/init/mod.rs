//! `doorward init` writes a first configuration, from a few questions or from flags.

mod advice;
mod answers;
mod certificate;
mod dialogue;
mod document;
mod pasted;
mod preset;

use std::fs::{self, Permissions};
use std::io::{self, IsTerminal, Write};
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Map, Value, json};
use tempfile::NamedTempFile;

use super::output::{self, printable};
use super::{Failure, Options};
use crate::authn::login::addresses;
use crate::config::{Config, Diagnostics, Purpose};
use answers::{Answers, Tls};
use dialogue::Dialogue;
use preset::Preset;

const READABLE: u32 = 0o644;

#[derive(clap::Args, Default)]
pub struct Arguments {
    /// Where people sign in
    #[arg(long, value_enum, ignore_case = true)]
    provider: Option<Preset>,
    /// The provider's issuer (oidc, keycloak), tenant id (entra), domain (okta, auth0, adfs) or metadata (saml)
    #[arg(long, visible_aliases = ["tenant", "domain", "metadata"], value_name = "WHERE")]
    issuer: Option<String>,
    /// The client id that the provider gave you
    #[arg(long, value_name = "ID")]
    client_id: Option<String>,
    /// The file that holds the client secret [default: the variable DOORWARD_CLIENT_SECRET holds it]
    #[arg(long, value_name = "FILE")]
    client_secret_file: Option<String>,
    /// Where browsers reach doorward, such as https://wiki.example.com
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Where doorward reaches the app, such as http://127.0.0.1:3000
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,
    /// The app's own host name [default: that of --public-url]
    #[arg(long, value_name = "HOST")]
    app_host: Option<String>,
    /// Whose addresses are approved, with commas between several, or `none`. Everybody else is held for approval
    #[arg(long, value_name = "DOMAIN")]
    email_domain: Option<String>,
    /// Who becomes the administrator by signing in
    #[arg(long, value_name = "EMAIL")]
    admin: Option<String>,
    /// Where doorward listens [default: the port of --public-url, or 127.0.0.1:4180 with --behind-proxy]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// The site's certificate [default: a self-signed one is generated]
    #[arg(long, value_name = "PEM", requires = "key")]
    cert: Option<String>,
    /// Its private key
    #[arg(long, value_name = "PEM", requires = "cert")]
    key: Option<String>,
    /// Listen for plain HTTP, because a proxy in front ends TLS
    #[arg(long, conflicts_with_all = ["cert", "key"])]
    behind_proxy: bool,
    /// Replace the configuration file if there is one
    #[arg(long)]
    force: bool,
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    let path = options.config.as_path();
    if !arguments.force && path.symlink_metadata().is_ok() {
        let cure = "name another file with --config, or replace it with --force";
        return Err(Failure::Call(format!("{} exists; {cure}", path.display())));
    }
    let absolute = std::path::absolute(path)?;
    let folder = absolute.parent().filter(|_| !path.is_dir());
    let folder = folder.ok_or_else(|| {
        Failure::Call(format!("{} is a folder; name a file in it", path.display()))
    })?;

    let input = io::stdin();
    let mut dialogue = Dialogue::new(input.is_terminal().then(|| input.lock()), io::stderr());
    let answers = Answers::gather(arguments, folder, &mut dialogue)
        .map_err(|cause| Failure::Call(printable(&cause)))?;

    let file = draft(folder, &document::render(&answers), READABLE)
        .map_err(|error| cannot_write(path, &error))?;
    let (config, _) =
        Config::load(file.path(), Purpose::Store).map_err(|found| unusable(&found))?;
    let about_certificate = match answers.tls {
        Tls::SelfSigned => Some(certificate::provide(folder, &answers.hosts())?),
        Tls::Given { .. } | Tls::Off => None,
    };
    let placed = if arguments.force {
        file.persist(path)
    } else {
        file.persist_noclobber(path)
    };
    placed.map_err(|failure| cannot_write(path, &failure.error))?;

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
        return output::report(
            options,
            "",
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
    output::print(&advice::text(
        path,
        &answers,
        about_certificate,
        &register,
        console,
    ))
}

/// Writes `content` to a temporary file in `folder`, which is deleted unless it is persisted.
fn draft(folder: &Path, content: &str, mode: u32) -> io::Result<NamedTempFile> {
    fs::create_dir_all(folder)?;
    let mut file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(folder)?;
    file.write_all(content.as_bytes())?;
    file.as_file().sync_all()?;
    Ok(file)
}

fn cannot_write(path: &Path, error: &io::Error) -> Failure {
    Failure::Operation(format!("cannot write {}: {error}", path.display()))
}

/// Reports why the drafted configuration is invalid. Line numbers are left out, since the draft is
/// not kept.
fn unusable(found: &Diagnostics) -> Failure {
    let faults: Vec<_> = found
        .0
        .iter()
        .map(|fault| printable(&format!("{}; {}", fault.message, fault.cure)))
        .collect();
    Failure::Call(format!(
        "nothing was written, because these answers do not work:\n  {}",
        faults.join("\n  ")
    ))
}
