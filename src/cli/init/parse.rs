//! Validates what people type or paste, and converts it to values for the configuration. Each error
//! says what to write instead.
//!
//! Wherever it is taken, `folder` is the absolute path of the configuration file's folder.

use std::path::Path;

use jiff::Timestamp;
use url::Url;

use super::error::AnswerError;
use crate::base::text::read_bytes;
use crate::config::{Origin, SamlSettings, is_confidential, is_plain_host, pem};

/// Anyone can register an address at these domains, so they are refused as domains to approve.
const PUBLIC_EMAIL_DOMAINS: [&str; 7] = [
    "gmail.com",
    "googlemail.com",
    "outlook.com",
    "hotmail.com",
    "live.com",
    "yahoo.com",
    "icloud.com",
];

pub fn with_scheme(text: &str, scheme: &str) -> String {
    if text.contains("://") {
        text.to_owned()
    } else {
        format!("{scheme}://{text}")
    }
}

/// Parses a provider's URL, or a bare domain, which is taken as HTTPS.
pub fn provider_url(text: &str) -> Result<Url, AnswerError> {
    let is_plain =
        |url: &Url| url.host_str().is_some_and(is_plain_host) && url.username().is_empty();
    match Url::parse(&with_scheme(text, "https"))
        .ok()
        .filter(is_plain)
    {
        Some(url) if is_confidential(&url) => Ok(url),
        Some(_) => Err(AnswerError::InsecureProviderUrl),
        None => Err(AnswerError::MalformedProviderUrl),
    }
}

/// Parses the URL at which browsers reach doorward. A bare host is taken as HTTPS.
pub fn origin(text: &str) -> Result<Origin, AnswerError> {
    if text.to_ascii_lowercase().starts_with("http://") {
        return Err(AnswerError::InsecurePublicUrl);
    }
    let origin =
        Origin::parse(&with_scheme(text, "https")).filter(|origin| is_plain_host(&origin.host));
    origin.ok_or(AnswerError::MalformedPublicUrl)
}

/// Parses a host name. A URL is accepted too, and its port is dropped.
pub fn host(text: &str) -> Result<String, AnswerError> {
    origin(text)
        .map(|origin| origin.host)
        .map_err(|_| AnswerError::MalformedHost)
}

/// Parses the app's URL. A bare number means that port on this machine.
pub fn upstream(text: &str) -> Result<String, AnswerError> {
    let text = match text.parse::<u16>() {
        Ok(port) => format!("http://127.0.0.1:{port}"),
        Err(_) => with_scheme(text, "http"),
    };
    let origin_if_pathless = |url: Url| {
        let origin = url.origin().ascii_serialization();
        (matches!(url.scheme(), "http" | "https") && url.as_str() == format!("{origin}/"))
            .then_some(origin)
    };
    Url::parse(&text)
        .ok()
        .and_then(origin_if_pathless)
        .ok_or(AnswerError::MalformedUpstream)
}

/// Parses domains with commas or spaces between them. The word `none` gives an empty list.
pub fn email_domains(text: &str) -> Result<Vec<String>, AnswerError> {
    if text.eq_ignore_ascii_case("none") {
        return Ok(Vec::new());
    }
    let mut domains = Vec::new();
    for word in text.split([',', ' ']).filter(|word| !word.is_empty()) {
        let domain = word.strip_prefix('@').unwrap_or(word).to_ascii_lowercase();
        if !is_domain(&domain) {
            return Err(AnswerError::MalformedEmailDomains);
        }
        if PUBLIC_EMAIL_DOMAINS.contains(&domain.as_str()) {
            return Err(AnswerError::PublicEmailDomain { domain });
        }
        domains.push(domain);
    }
    if domains.is_empty() {
        Err(AnswerError::MalformedEmailDomains)
    } else {
        Ok(domains)
    }
}

fn is_domain(text: &str) -> bool {
    text.split('.')
        .all(|label| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-'))
}

pub fn email(text: &str) -> Result<String, AnswerError> {
    match text.split_once('@') {
        Some((name, domain)) if !name.is_empty() && !name.contains(' ') && is_domain(domain) => {
            Ok(text.to_owned())
        }
        _ => Err(AnswerError::MalformedEmail),
    }
}

pub fn yes_or_no(text: &str) -> Result<bool, AnswerError> {
    match text.to_ascii_lowercase().as_str() {
        "y" | "yes" => Ok(true),
        "n" | "no" => Ok(false),
        _ => Err(AnswerError::NotYesOrNo),
    }
}

/// Converts a typed path, which is relative to the working directory, for use in the configuration,
/// where paths are relative to `folder`. A path outside `folder` becomes absolute.
pub fn path(text: &str, folder: &Path) -> Result<String, AnswerError> {
    let absolute = std::path::absolute(text).map_err(AnswerError::InvalidPath)?;
    let path = absolute.strip_prefix(folder).unwrap_or(&absolute);
    path.to_str()
        .map(String::from)
        .ok_or(AnswerError::PathNotUtf8)
}

fn read_file(file: &str) -> Result<Vec<u8>, AnswerError> {
    read_bytes(Path::new(file)).map_err(|source| AnswerError::UnreadableFile {
        file: file.into(),
        source,
    })
}

/// Checks that the file holds a certificate, and returns its path as `path` does.
pub fn certificate(text: &str, folder: &Path) -> Result<String, AnswerError> {
    match pem::certificates(&read_file(text)?) {
        Some(_) => path(text, folder),
        None => Err(AnswerError::NoCertificate { file: text.into() }),
    }
}

/// Checks that the file holds a private key, and returns its path as `path` does.
pub fn private_key(text: &str, folder: &Path) -> Result<String, AnswerError> {
    match pem::private_key(&read_file(text)?) {
        Some(_) => path(text, folder),
        None => Err(AnswerError::NoPrivateKey { file: text.into() }),
    }
}

/// Accepts the URL of SAML metadata, or the path of a metadata file that a sign-in can use.
pub fn metadata(text: &str, folder: &Path) -> Result<String, AnswerError> {
    if text.contains("://") {
        return provider_url(text).map(String::from);
    }
    let bytes = read_bytes(Path::new(text)).map_err(|source| AnswerError::UnreadableMetadata {
        file: text.into(),
        source,
    })?;
    match SamlSettings::default().read_metadata(&bytes, Timestamp::now()) {
        Ok(_) => path(text, folder),
        Err(reason) => Err(AnswerError::UnusableMetadata { reason }),
    }
}
