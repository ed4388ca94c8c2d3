//! `doorward inspect` shows a provider's SAML metadata or response, read by the same code that a
//! sign-in uses.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::output::{self, printable};
use super::{Failure, Options, instant};
use crate::authn::login::saml::merged_by_name;
use crate::base::text;
use crate::base::time::rfc3339;
use crate::config::{USUAL_LEEWAY, pem};
use crate::saml::binding::{self, Envelope, RESPONSE};
use crate::saml::metadata::{Endpoint, Metadata};
use crate::saml::response::Response;
use crate::saml::{self, Certificate, Clock, OwnKey, Trust, xml};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show what a provider's metadata says
    SamlMetadata {
        file: PathBuf,
        /// The provider to show, where the file holds several
        #[arg(long, value_name = "ID")]
        entity_id: Option<String>,
    },
    /// Verify a response as a sign-in would (less audience, recipient and request id), and show it
    SamlResponse(ResponseArguments),
}

#[derive(clap::Args)]
pub struct ResponseArguments {
    /// XML, base64, or the form's body as a browser's tools copy it
    file: PathBuf,
    /// The provider's signing certificate
    #[arg(long, value_name = "PEM", required = true)]
    idp_cert: Vec<PathBuf>,
    /// The key that an encrypted assertion is for
    #[arg(long, value_name = "PEM")]
    sp_key: Option<PathBuf>,
    /// The time to judge it at [default: now]
    #[arg(long, value_name = "TIME", value_parser = instant)]
    at: Option<Timestamp>,
    /// Accept a signature that uses SHA-1
    #[arg(long)]
    allow_sha1: bool,
    /// Accept AES-CBC in a response that is not signed
    #[arg(long)]
    allow_cbc: bool,
}

pub fn run(command: &Command, options: &Options) -> Result<(), Failure> {
    let (lines, facts) = match command {
        Command::SamlMetadata { file, entity_id } => metadata(file, entity_id.as_deref())?,
        Command::SamlResponse(arguments) => response(arguments)?,
    };
    if options.json {
        return output::report(options, "", &facts);
    }
    output::print(
        &lines
            .iter()
            .map(|(label, value)| printable(&format!("{label:<16}{value}")))
            .collect::<Vec<_>>()
            .join("\n"),
    )
}

type Report = (Vec<(&'static str, String)>, Value);

fn read(path: &Path) -> Result<Vec<u8>, Failure> {
    text::read_bytes(path).map_err(|error| {
        Failure::Call(format!(
            "cannot read {}: {error}; {}",
            path.display(),
            error.cure()
        ))
    })
}

fn refused(path: &Path, fault: impl Display) -> Failure {
    Failure::Operation(printable(&format!("{}: {fault}", path.display())))
}

fn metadata(path: &Path, entity_id: Option<&str>) -> Result<Report, Failure> {
    let bytes = read(path)?;
    let metadata = xml::decode(&bytes).and_then(|text| Metadata::read(&text, entity_id, None));
    let metadata = metadata.map_err(|fault| {
        refused(
            path,
            fault.replace("set `entity_id` to", "give --entity-id with"),
        )
    })?;
    let mut lines = vec![("entity id", metadata.entity_id.clone())];
    for (label, endpoints) in [("sign-in", &metadata.sso), ("logout", &metadata.slo)] {
        let short = |endpoint: &Endpoint| {
            endpoint
                .binding
                .rsplit(':')
                .next()
                .unwrap_or_default()
                .to_owned()
        };
        lines.extend(endpoints.iter().map(|endpoint| {
            (
                label,
                format!("{} ({})", endpoint.location, short(endpoint)),
            )
        }));
    }
    for certificate in &metadata.certificates {
        let until = || {
            certificate
                .expires_at()
                .map(|end| format!("until {}", rfc3339(end)))
                .unwrap_or_default()
        };
        lines.push((
            "certificate",
            format!(
                "{} ({})",
                certificate.sha256(),
                certificate.fault().map_or_else(until, String::from)
            ),
        ));
    }
    lines.extend(
        metadata
            .certificates
            .is_empty()
            .then(|| ("certificate", "none; give one in `idp_cert`".into())),
    );
    lines.extend(
        metadata
            .wants_signed_requests
            .then(|| ("requests", "must be signed".into())),
    );
    lines.extend(
        metadata
            .valid_until
            .map(|end| ("valid until", rfc3339(end))),
    );

    // Only the first endpoint of each binding is listed, because a sign-in uses that one.
    let by_binding = |endpoints: &[Endpoint]| {
        let mut urls = Map::new();
        for endpoint in endpoints {
            urls.entry(&endpoint.binding)
                .or_insert(endpoint.location.as_str().into());
        }
        urls
    };
    let facts = json!({
        "entity_id": metadata.entity_id,
        "sso": by_binding(&metadata.sso),
        "slo": by_binding(&metadata.slo),
        "signing_certs": metadata.certificates.iter().map(Certificate::sha256).collect::<Vec<_>>(),
        "wants_signed_requests": metadata.wants_signed_requests,
        "valid_until": metadata.valid_until.map(rfc3339),
    });
    Ok((lines, facts))
}

fn response(arguments: &ResponseArguments) -> Result<Report, Failure> {
    let unreadable = |path: &Path, what, cure| {
        Failure::Call(format!("{} holds no {what}; {cure}", path.display()))
    };
    let mut certificates = Vec::new();
    for path in &arguments.idp_cert {
        let found = pem::certificates(&read(path)?)
            .ok_or_else(|| unreadable(path, "certificate", pem::CERTIFICATE_CURE))?;
        certificates.extend(found.iter().map(|der| Certificate::from(der.to_vec())));
    }
    let own_key = arguments.sp_key.as_deref().map(|path| {
        let der = pem::private_key(&read(path)?)
            .ok_or_else(|| unreadable(path, "private key", pem::KEY_CURE))?;
        OwnKey::new(der.secret_der())
            .map_err(|fault| Failure::Call(format!("{}: {fault}", path.display())))
    });
    let own_key = own_key.transpose()?;
    let ResponseArguments {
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
        leeway: USUAL_LEEWAY,
    };

    let xml = unwrap(&read(file)?).map_err(|fault| refused(file, fault))?;
    let response = Response::verify(&xml, trust, clock)
        .map_err(|fault| refused(file, with_flags(&fault.to_string())))?;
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
    Ok((
        lines,
        json!({"issuer": assertion.issuer, "name_id": name_id.map(|name| &name.value), "attributes": attributes}),
    ))
}

/// Extracts a response's XML from raw XML, a form body or base64.
fn unwrap(bytes: &[u8]) -> saml::Result<String> {
    let text = xml::decode(bytes)?;
    match text.trim_start_matches('\u{feff}').trim() {
        xml if xml.starts_with('<') => Ok(xml.into()),
        form if form.contains(&format!("{RESPONSE}=")) => {
            Ok(Envelope::from_form(form.as_bytes())?.xml)
        }
        encoded => {
            let plain = percent_encoding::percent_decode_str(encoded).decode_utf8_lossy();
            Ok(
                xml::decode(&binding::decode(&plain).map_err(|_| "it is neither XML nor base64")?)?
                    .into(),
            )
        }
    }
}

/// Rewrites an error message so that its advice names this command's flags instead of settings.
fn with_flags(fault: &str) -> String {
    [
        ("set `allow_sha1 = true`", "add --allow-sha1"),
        ("set `allow_cbc = true`", "add --allow-cbc"),
        ("no key was given", "no --sp-key was given"),
        ("update `metadata` or `idp_cert`", "give that as --idp-cert"),
        ("check both clocks", "to judge it at another time, add --at"),
    ]
    .iter()
    .fold(fault.into(), |fault: String, (setting, flag)| {
        fault.replace(setting, flag)
    })
}
