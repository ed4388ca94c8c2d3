//! Verifies and summarizes a SAML response.
//!
//! This is for debugging only. It reads no configuration, so the audience and the recipient are
//! shown but not checked, and it signs nobody in.

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde_json::json;

use super::error::InspectError;
use super::input::read;
use super::report::Report;
use crate::authn::login::saml::merged_by_name;
use crate::base::time::rfc3339;
use crate::cli::{Failure, parse_instant};
use crate::config::{DEFAULT_LEEWAY, pem};
use crate::saml::binding::{self, Envelope, RESPONSE};
use crate::saml::response::Response;
use crate::saml::{Certificate, Clock, OwnKey, Trust, xml};

#[derive(clap::Args)]
pub struct Arguments {
    /// A file with the response: as XML, as base64, or as the form body copied from a browser's
    /// developer tools
    file: PathBuf,
    /// The provider's signing certificate file; repeat it if there are several
    #[arg(long, value_name = "PEM", required = true)]
    idp_cert: Vec<PathBuf>,
    /// The private key file to decrypt an encrypted assertion with
    #[arg(long, value_name = "PEM")]
    sp_key: Option<PathBuf>,
    /// Verify as if it were this time, for a response that has expired [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_instant)]
    at: Option<Timestamp>,
    /// Accept a signature that uses SHA-1
    #[arg(long)]
    allow_sha1: bool,
    /// Accept AES-CBC encryption in a response that is not signed
    #[arg(long)]
    allow_cbc: bool,
}

pub fn inspect(arguments: &Arguments) -> Result<Report, Failure> {
    let certificates = load_certificates(&arguments.idp_cert)?;
    let own_key = arguments
        .sp_key
        .as_deref()
        .map(load_private_key)
        .transpose()?;
    let Arguments {
        ref file,
        allow_sha1,
        allow_cbc,
        ..
    } = *arguments;
    let trust = Trust {
        certificates: &certificates,
        own_key: own_key.as_ref(),
        allow_sha1,
        allow_cbc,
    };
    let clock = Clock {
        now: arguments.at.unwrap_or_else(Timestamp::now),
        leeway: DEFAULT_LEEWAY,
    };

    let xml = extract_xml(&read(file)?, file)?;
    let response = Response::verify(&xml, trust, clock).map_err(|error| {
        InspectError::rejected(file, replace_settings_with_flags(&error.to_string()))
    })?;
    let assertion = response.assertion();
    let name_id = assertion.name_id.as_ref();
    let attributes = merged_by_name(&assertion.attributes);
    let mut lines = vec![
        ("signature", "verifies".into()),
        ("issuer", assertion.issuer.clone()),
    ];
    lines.extend(name_id.map(|name| {
        (
            "NameID",
            format!("{} ({})", name.value, name.kind().unwrap_or("no format")),
        )
    }));
    lines.extend(
        assertion
            .audiences
            .iter()
            .flatten()
            .map(|audience| ("audience", audience.clone())),
    );
    lines.extend(
        assertion
            .confirmations
            .iter()
            .map(|confirmation| ("recipient", confirmation.recipient.clone())),
    );
    lines.extend(
        assertion
            .authentication
            .context
            .clone()
            .map(|context| ("acr", context)),
    );
    lines.extend(
        assertion
            .authentication
            .session_ends
            .map(|end| ("session ends", rfc3339(end))),
    );
    lines.extend(
        attributes
            .iter()
            .map(|(name, values)| ("attribute", format!("{name} = {values}"))),
    );
    let json = json!({
        "issuer": assertion.issuer,
        "name_id": name_id.map(|name| &name.value),
        "attributes": attributes,
    });
    Ok(Report { lines, json })
}

fn load_certificates(paths: &[PathBuf]) -> Result<Vec<Certificate>, Failure> {
    let mut certificates = Vec::new();
    for path in paths {
        let found = pem::certificates(&read(path)?)
            .ok_or_else(|| Failure::usage(InspectError::NoCertificate { path: path.clone() }))?;
        certificates.extend(found.iter().map(|der| Certificate::from(der.to_vec())));
    }
    Ok(certificates)
}

fn load_private_key(path: &Path) -> Result<OwnKey, Failure> {
    let der = pem::private_key(&read(path)?)
        .ok_or_else(|| Failure::usage(InspectError::NoPrivateKey { path: path.into() }))?;
    OwnKey::new(der.secret_der())
        .map_err(|error| Failure::usage(InspectError::rejected(path, error)))
}

/// Extracts a response's XML from raw XML, a form body or base64. `path` is only for errors.
fn extract_xml(bytes: &[u8], path: &Path) -> Result<String, InspectError> {
    let rejected = |error| InspectError::rejected(path, error);
    let text = xml::decode(bytes).map_err(rejected)?;
    match text.trim_start_matches('\u{feff}').trim() {
        xml if xml.starts_with('<') => Ok(xml.into()),
        form if form.contains(&format!("{RESPONSE}=")) => {
            Ok(Envelope::from_form(form.as_bytes()).map_err(rejected)?.xml)
        }
        encoded => {
            // A value that was copied out of a form body may still be percent-encoded.
            let base64 = percent_encoding::percent_decode_str(encoded).decode_utf8_lossy();
            let decoded = binding::decode(&base64)
                .map_err(|_| InspectError::UnknownEncoding { path: path.into() })?;
            Ok(xml::decode(&decoded).map_err(rejected)?.into())
        }
    }
}

/// Rewrites an error message so that its advice names this command's flags instead of settings.
/// Each phrase must match the wording in `crate::saml`, or it is left as it is.
fn replace_settings_with_flags(message: &str) -> String {
    [
        ("set `allow_sha1 = true`", "add --allow-sha1"),
        ("set `allow_cbc = true`", "add --allow-cbc"),
        ("no key was given", "no --sp-key was given"),
        ("update `metadata` or `idp_cert`", "give that as --idp-cert"),
        (
            "check both clocks",
            "to check it as of another time, add --at",
        ),
    ]
    .iter()
    .fold(message.into(), |message: String, (setting, flag)| {
        message.replace(setting, flag)
    })
}
