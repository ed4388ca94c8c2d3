//! Defines the errors of `doorward init`.
//!
//! An answer is the value of one question, which comes from a flag or is typed at a prompt.

use std::io;
use std::path::PathBuf;

use crate::base::quoting::printable;
use crate::base::text::TextError;
use crate::config::{Diagnostics, pem};
use crate::saml::SamlError;

/// Why `doorward init` stops without writing the configuration.
#[derive(Debug, thiserror::Error)]
pub enum InitError {
    #[error("{path} exists; name another file with --config, or replace it with --force")]
    FileExists { path: PathBuf },
    #[error("{path} is a folder; name a file in it")]
    IsFolder { path: PathBuf },
    #[error("{flag}: {source}")]
    InvalidFlag {
        flag: &'static str,
        source: AnswerError,
    },
    #[error(
        "{flag} is missing, and there is no terminal to prompt for it; see `doorward init --help`"
    )]
    MissingFlag { flag: &'static str },
    #[error("the input ended before {flag} was answered; nothing was written")]
    InputEnded { flag: &'static str },
    #[error("cannot show the prompt: {0}")]
    Prompt(#[source] io::Error),
    #[error("cannot read the answer: {0}")]
    ReadAnswer(#[source] io::Error),
    #[error("Google has one issuer; give your domain with --email-domain")]
    IssuerForGoogle,
    #[error("SAML has no client; leave out --client-id and --client-secret-file")]
    ClientForSaml,
    #[error(
        "only one of {cert} and {key} is in {folder}; move it away, or name a pair with --cert \
         and --key"
    )]
    IncompleteCertificate {
        cert: &'static str,
        key: &'static str,
        folder: PathBuf,
    },
    #[error("nothing was written, because these answers do not work:\n  {}", list_diagnostics(.diagnostics))]
    InvalidConfiguration { diagnostics: Diagnostics },
    #[error("cannot write {path}: {source}")]
    Write { path: PathBuf, source: io::Error },
}

/// Leaves out the line numbers, because the file that they refer to is not kept.
fn list_diagnostics(diagnostics: &Diagnostics) -> String {
    let lines: Vec<_> = diagnostics
        .0
        .iter()
        .map(|each| printable(&format!("{}; {}", each.message, each.help)))
        .collect();
    lines.join("\n  ")
}

/// Why one answer is not accepted. Where it can, the message says what to write instead.
#[derive(Debug, thiserror::Error)]
pub enum AnswerError {
    #[error("this needs a value")]
    Empty,
    #[error("this is not UTF-8")]
    NotUtf8,
    #[error("this contains a control character")]
    ControlCharacter,
    #[error("answer yes or no")]
    NotYesOrNo,
    /// "Those" are the providers that the prompt has just listed.
    #[error("choose one of those; most other providers work with oidc")]
    UnknownProvider,
    #[error("use https://; plain http is allowed only on loopback")]
    InsecureProviderUrl,
    #[error("write it like https://id.example.com")]
    MalformedProviderUrl,
    #[error("write it like https://id.example.com, with no query")]
    IssuerWithQuery,
    #[error(
        "give the Directory (tenant) ID from the app's Overview page, which is a GUID and not a domain"
    )]
    MalformedTenantId,
    #[error("add the realm, like https://id.example.com/realms/staff")]
    MissingRealm,
    #[error("use https://, even when a proxy in front terminates TLS: the session cookie needs it")]
    InsecurePublicUrl,
    #[error("write it like https://wiki.example.com, with no path")]
    MalformedPublicUrl,
    #[error("write one name, like wiki.example.com")]
    MalformedHost,
    #[error("write it like http://127.0.0.1:3000, with no path")]
    MalformedUpstream,
    #[error("write it like example.com, with commas between several")]
    MalformedEmailDomains,
    #[error("anyone can get an address at {domain}; write `none`, and approve people one by one")]
    PublicEmailDomain { domain: String },
    #[error("write one address, like admin@example.com")]
    MalformedEmail,
    #[error(transparent)]
    InvalidPath(io::Error),
    #[error("this file's path is not UTF-8")]
    PathNotUtf8,
    #[error("cannot read {file}: {source}")]
    UnreadableFile { file: String, source: TextError },
    #[error("{file} holds no readable certificate; {}", pem::CERTIFICATE_HELP)]
    NoCertificate { file: String },
    #[error("{file} holds no readable private key; {}", pem::KEY_HELP)]
    NoPrivateKey { file: String },
    #[error("cannot read {file}: {source}; name a file, or a URL that begins with https://")]
    UnreadableMetadata { file: String, source: TextError },
    /// The SAML code rejected the metadata, and `reason` is its message.
    #[error("this metadata cannot be used: {}", printable(&.reason.to_string()))]
    UnusableMetadata { reason: SamlError },
}
