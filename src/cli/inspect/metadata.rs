//! Summarizes a provider's SAML metadata.

use std::path::Path;

use serde_json::{Map, json};

use super::error::InspectError;
use super::input::read;
use super::report::Report;
use crate::base::time::rfc3339;
use crate::cli::Failure;
use crate::saml::metadata::{Endpoint, Metadata};
use crate::saml::{Certificate, xml};

/// `entity_id` picks one provider from a file that describes several. The metadata's own signature
/// is not verified.
pub fn inspect(path: &Path, entity_id: Option<&str>) -> Result<Report, Failure> {
    let bytes = read(path)?;
    let metadata = xml::decode(&bytes).and_then(|text| Metadata::read(&text, entity_id, None));
    let metadata = metadata.map_err(|error| {
        // The SAML code's advice names a setting, where this command has a flag.
        let reason = error
            .to_string()
            .replace("set `entity_id` to", "give --entity-id with");
        InspectError::rejected(path, reason)
    })?;
    let mut lines = vec![("entity id", metadata.entity_id.clone())];
    for (label, endpoints) in [("sign-in", &metadata.sso), ("logout", &metadata.slo)] {
        let binding_name = |endpoint: &Endpoint| {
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
                format!("{} ({})", endpoint.location, binding_name(endpoint)),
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
                certificate
                    .key_error()
                    .map_or_else(until, ToString::to_string)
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
    let json = json!({
        "entity_id": metadata.entity_id,
        "sso": by_binding(&metadata.sso),
        "slo": by_binding(&metadata.slo),
        "signing_certs": metadata.certificates.iter().map(Certificate::sha256).collect::<Vec<_>>(),
        "wants_signed_requests": metadata.wants_signed_requests,
        "valid_until": metadata.valid_until.map(rfc3339),
    });
    Ok(Report { lines, json })
}
