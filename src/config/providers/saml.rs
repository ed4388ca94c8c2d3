//! Reads the settings and metadata of a provider of `type = "saml"`.
//!
//! doorward is the service provider (SP), and "the provider" is the identity provider (IdP).

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use url::Url;

use crate::config::address::{endpoint, is_confidential};
use crate::config::reader::{Item, Table};
use crate::config::references;
use crate::saml::binding::{POST, REDIRECT};
use crate::saml::metadata::{Endpoint, Metadata};
use crate::saml::{self, Certificate, EndpointError, OwnKey, SamlError, Trust, xml};

#[derive(Debug, Default)]
pub struct SamlSettings {
    pub source: MetadataSource,
    /// The provider's entity id. Beside metadata, it picks one provider out of an aggregate.
    pub entity_id: Option<String>,
    /// Signing certificates that override those in the metadata.
    pub idp_certificates: Option<Vec<Certificate>>,
    /// If this is set, the metadata must be signed with one of these certificates.
    pub metadata_certificates: Option<Vec<Certificate>>,
    pub metadata_refresh: Duration,
    /// doorward's entity id. `None` means the URL of its own metadata.
    pub sp_entity_id: Option<String>,
    /// doorward's own key and its DER certificate. `None` means that a generated pair is used.
    pub own_key: Option<(Arc<OwnKey>, Vec<u8>)>,
    /// With `None`, sign-in requests are signed if the metadata asks for it or `own_key` is set.
    pub sign_requests: Option<bool>,
    /// The URN of the binding that is preferred for messages to the provider.
    binding: Option<&'static str>,
    pub name_id_format: Option<String>,
    /// The first of these claims that is present supplies the subject. If the list is empty, the
    /// NameID is used.
    pub subject_claims: Vec<String>,
    /// Whether to accept a sign-in that the provider began, which cannot be tied to a browser.
    pub allow_unsolicited: bool,
    pub allow_sha1: bool,
    /// Whether to decrypt AES-CBC in a response that is not signed, which is open to padding
    /// attacks.
    pub allow_cbc: bool,
    pub allow_no_authn_statement: bool,
    /// Whether signing out of doorward also signs the user out at the provider.
    pub logout: bool,
}

#[derive(Debug, Default)]
pub enum MetadataSource {
    Url(Url),
    /// The metadata was given inline or in a file, or was built from `sso_url` and related keys.
    Given(Arc<Metadata>),
    /// The metadata was not read, because the current command does not need it.
    #[default]
    Unread,
}

impl SamlSettings {
    /// Parses and verifies metadata, and checks that it is usable for a sign-in. The signature and
    /// the expiry are checked here only if `metadata_certificates` is set.
    pub fn read_metadata(&self, bytes: &[u8], now: Timestamp) -> saml::Result<Metadata> {
        let trust = |certificates| Trust {
            certificates,
            own_key: None,
            allow_sha1: self.allow_sha1,
            allow_cbc: false,
        };
        let signed_by = self.metadata_certificates.as_deref().map(trust);
        let metadata = Metadata::read(&xml::decode(bytes)?, self.entity_id.as_deref(), signed_by)?;
        match metadata.valid_until {
            // The expiry date prevents the replay of an old signed copy that has a withdrawn key.
            Some(end) if end <= now && signed_by.is_some() => {
                Err(SamlError::MetadataExpired { valid_until: end })
            }
            _ => self.complete(metadata),
        }
    }

    /// Applies `idp_cert`, and checks that there is a usable certificate and sign-on endpoint.
    fn complete(&self, mut metadata: Metadata) -> saml::Result<Metadata> {
        if let Some(certificates) = &self.idp_certificates {
            metadata.certificates.clone_from(certificates);
        }
        Certificate::check_usable(&metadata.certificates)?;
        self.endpoint(&metadata.sso)
            .map_err(SamlError::UnusableSignOnService)?;
        Ok(metadata)
    }

    /// Chooses the endpoint to send messages to. It prefers the configured binding, then Redirect,
    /// then POST. It fails, and does not try the next, if the chosen one is neither HTTPS nor on
    /// loopback.
    pub fn endpoint<'m>(&self, offered: &'m [Endpoint]) -> Result<&'m Endpoint, EndpointError> {
        let with = |binding| offered.iter().find(|endpoint| endpoint.binding == binding);
        let chosen = self
            .binding
            .and_then(with)
            .or_else(|| with(REDIRECT))
            .or_else(|| with(POST));
        let chosen = chosen.ok_or(EndpointError::NoSupportedBinding)?;
        let is_safe = |url: &&String| Url::parse(url).is_ok_and(|url| is_confidential(&url));
        match [&chosen.location]
            .into_iter()
            .chain(&chosen.response_location)
            .find(|url| !is_safe(url))
        {
            Some(url) => Err(EndpointError::NotHttps { url: url.clone() }),
            None => Ok(chosen),
        }
    }
}

pub fn read(table: &Table<'_>) -> Option<SamlSettings> {
    let text = |key| table.optional(key, Item::text).map(String::from);
    let flag = |key| table.optional(key, Item::flag);
    let settings = SamlSettings {
        // This is replaced below, since reading the metadata needs the other settings.
        source: MetadataSource::Unread,
        entity_id: text("entity_id"),
        idp_certificates: table.optional("idp_cert", certificates),
        metadata_certificates: table.optional("metadata_cert", certificates),
        metadata_refresh: table
            .optional("metadata_refresh", Item::duration)
            .unwrap_or(Duration::from_hours(1)),
        sp_entity_id: text("sp_entity_id"),
        own_key: own_key(table),
        sign_requests: flag("sign_requests"),
        binding: table.optional("binding", |item| {
            item.one_of(&[("redirect", REDIRECT), ("post", POST)])
        }),
        name_id_format: table.optional("name_id_format", name_id_format),
        subject_claims: table
            .optional("subject_claim", Item::at_least_one_text)
            .unwrap_or_default(),
        allow_unsolicited: flag("allow_unsolicited").unwrap_or(false),
        allow_sha1: flag("allow_sha1").unwrap_or(false),
        allow_cbc: flag("allow_cbc").unwrap_or(false),
        allow_no_authn_statement: flag("allow_no_authn_statement").unwrap_or(false),
        logout: flag("logout").unwrap_or(true),
    };
    let source = match (
        table.get("metadata"),
        table.get("sso_url").or(table.get("slo_url")),
    ) {
        (Some(_), Some(url)) => url.at.error(
            format!("`metadata` and `{}` cannot be used together, because the metadata includes that URL", url.key),
            "remove one",
        ),
        (Some(item), None) => from_metadata(item, &settings),
        (None, Some(_)) => from_manual_settings(table, &settings),
        (None, None) => {
            let help = "add metadata = \"URL or FILE\"; or `entity_id`, `sso_url` and `idp_cert`";
            table.report_missing("`metadata`", &["metadata", "sso_url"], help)
        }
    };
    Some(SamlSettings {
        source: source?,
        ..settings
    })
}

fn from_metadata(item: Item<'_>, settings: &SamlSettings) -> Option<MetadataSource> {
    let text = item.text()?;
    let is_inline = xml::without_prolog(text).trim_start().starts_with('<');
    if !is_inline && text.contains("://") {
        return endpoint(item).map(MetadataSource::Url);
    }
    if !item.at.source.needs(item.key) {
        return Some(MetadataSource::Unread);
    }
    let bytes = if is_inline {
        text.into()
    } else {
        references::bytes(item)?
    };
    match settings.read_metadata(&bytes, Timestamp::now()) {
        Ok(metadata) => Some(MetadataSource::Given(metadata.into())),
        Err(error) => item.at.error(
            format!("this metadata cannot be used: {error}"),
            "download it from the provider again; `doorward inspect saml-metadata FILE` shows what it says",
        ),
    }
}

fn from_manual_settings(table: &Table<'_>, settings: &SamlSettings) -> Option<MetadataSource> {
    let at = |item| {
        let binding = settings.binding.unwrap_or(REDIRECT).into();
        // The URL is kept as written, because the provider compares it with `Destination`.
        endpoint(item).and(item.text()).map(|url| Endpoint {
            binding,
            location: url.into(),
            response_location: None,
        })
    };
    let entity_id = table.require(
        "entity_id",
        "the provider's entity id, which is its responses' Issuer",
    );
    let sso = table
        .require("sso_url", "sso_url = \"https://idp.example.com/sso\"")
        .and_then(at);
    let slo = table.optional("slo_url", at);
    table.require("idp_cert", "idp_cert = \"certs/idp.pem\"")?;
    Some(MetadataSource::Given(Arc::new(Metadata {
        entity_id: entity_id?.value.as_str()?.into(),
        sso: vec![sso?],
        slo: slo.into_iter().collect(),
        certificates: settings.idp_certificates.clone().unwrap_or_default(),
        ..Metadata::default()
    })))
}

/// Reads certificates from one or more files, each of which may hold several.
fn certificates(item: Item<'_>) -> Option<Vec<Certificate>> {
    let files = if item.value.is_array() {
        item.each(references::certificates)?
    } else {
        vec![references::certificates(item)?]
    };
    let certificates: Vec<_> = files
        .into_iter()
        .flatten()
        .map(|der| Certificate::from(der.to_vec()))
        .collect();
    match Certificate::check_usable(&certificates) {
        Ok(()) => Some(certificates),
        Err(error) => item.at.error(
            error.to_string(),
            "download the provider's signing certificate again",
        ),
    }
}

/// Reads `cert` and `key`. It returns `None` without an error if neither is set.
fn own_key(table: &Table<'_>) -> Option<(Arc<OwnKey>, Vec<u8>)> {
    table.get("cert").or(table.get("key"))?;
    let chain = table
        .require("cert", "it, or remove `key` to have a pair generated")
        .and_then(references::certificates);
    let item = table.require("key", "it, or remove `cert` to have a pair generated")?;
    let key = OwnKey::new(references::private_key(item)?.secret_der());
    let certificate = chain?.first()?.to_vec();
    match key {
        Ok(key) if key.belongs_to(&certificate) => Some((key.into(), certificate)),
        Ok(_) => item.at.error(
            "this key does not match the certificate",
            "give the key of the first certificate in `cert`",
        ),
        Err(error) => item.at.error(
            format!("this key cannot be used: {error}"),
            "remove `cert` and `key` to have a pair generated",
        ),
    }
}

fn name_id_format(item: Item<'_>) -> Option<String> {
    const SHORT: [(&str, &str); 4] = [
        (
            "persistent",
            "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
        ),
        (
            "transient",
            "urn:oasis:names:tc:SAML:2.0:nameid-format:transient",
        ),
        (
            "email",
            "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
        ),
        (
            "unspecified",
            "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified",
        ),
    ];
    let text = item.text()?;
    if text.contains(':') {
        Some(text)
    } else {
        item.one_of(&SHORT)
    }
    .map(String::from)
}
