//! Validates what people type or paste, and converts it to values for the configuration. Each error
//! says what to write instead.

use std::path::Path;

use jiff::Timestamp;
use url::Url;

use crate::base::text::read_bytes;
use crate::config::{Origin, SamlSettings, is_confidential, is_plain_host, pem};

/// Anyone can register an address at these domains, so they are refused as domains to approve.
const OPEN_DOMAINS: [&str; 7] = [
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
pub fn provider_url(text: &str) -> Result<Url, String> {
    let is_plain =
        |url: &Url| url.host_str().is_some_and(is_plain_host) && url.username().is_empty();
    match Url::parse(&with_scheme(text, "https"))
        .ok()
        .filter(is_plain)
    {
        Some(url) if is_confidential(&url) => Ok(url),
        Some(_) => Err("use https://; plain http is allowed only on loopback".to_owned()),
        None => Err("write it like https://id.example.com".to_owned()),
    }
}

pub fn origin(text: &str) -> Result<Origin, String> {
    if text.to_ascii_lowercase().starts_with("http://") {
        return Err(
            "use https://, even when a proxy in front ends TLS: the session cookie needs it"
                .to_owned(),
        );
    }
    let origin =
        Origin::parse(&with_scheme(text, "https")).filter(|origin| is_plain_host(&origin.host));
    origin.ok_or_else(|| "write it like https://wiki.example.com, with no path".to_owned())
}

pub fn host(text: &str) -> Result<String, String> {
    origin(text)
        .map(|origin| origin.host)
        .map_err(|_| "write one name, like wiki.example.com".to_owned())
}

/// Parses the app's URL. A bare number means that port on this machine.
pub fn upstream(text: &str) -> Result<String, String> {
    let text = match text.parse::<u16>() {
        Ok(port) => format!("http://127.0.0.1:{port}"),
        Err(_) => with_scheme(text, "http"),
    };
    let bare = |url: Url| {
        let origin = url.origin().ascii_serialization();
        (matches!(url.scheme(), "http" | "https") && url.as_str() == format!("{origin}/"))
            .then_some(origin)
    };
    Url::parse(&text)
        .ok()
        .and_then(bare)
        .ok_or_else(|| "write it like http://127.0.0.1:3000, with no path".to_owned())
}

pub fn email_domains(text: &str) -> Result<Vec<String>, String> {
    const CURE: &str = "write it like example.com, with commas between several";
    if text.eq_ignore_ascii_case("none") {
        return Ok(Vec::new());
    }
    let mut domains = Vec::new();
    for word in text.split([',', ' ']).filter(|word| !word.is_empty()) {
        let domain = word.strip_prefix('@').unwrap_or(word).to_ascii_lowercase();
        if !is_domain(&domain) {
            return Err(CURE.to_owned());
        }
        if OPEN_DOMAINS.contains(&domain.as_str()) {
            return Err(format!(
                "anyone can get an address at {domain}; write `none`, and approve people one by one"
            ));
        }
        domains.push(domain);
    }
    if domains.is_empty() {
        Err(CURE.to_owned())
    } else {
        Ok(domains)
    }
}

fn is_domain(text: &str) -> bool {
    text.split('.')
        .all(|label| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-'))
}

pub fn email(text: &str) -> Result<String, String> {
    match text.split_once('@') {
        Some((name, domain)) if !name.is_empty() && !name.contains(' ') && is_domain(domain) => {
            Ok(text.to_owned())
        }
        _ => Err("write one address, like admin@example.com".to_owned()),
    }
}

pub fn yes_or_no(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "y" | "yes" => Ok(true),
        "n" | "no" => Ok(false),
        _ => Err("answer yes or no".to_owned()),
    }
}

/// Converts a typed path, which is relative to the working directory, for use in the configuration,
/// where paths are relative to `folder`. A path outside `folder` becomes absolute.
pub fn path(text: &str, folder: &Path) -> Result<String, String> {
    let absolute = std::path::absolute(text).map_err(|error| error.to_string())?;
    let path = absolute.strip_prefix(folder).unwrap_or(&absolute);
    path.to_str()
        .map(String::from)
        .ok_or_else(|| "this file's path is not UTF-8".to_owned())
}

fn content(file: &str) -> Result<Vec<u8>, String> {
    read_bytes(Path::new(file)).map_err(|error| format!("cannot read {file}: {error}"))
}

pub fn certificate(text: &str, folder: &Path) -> Result<String, String> {
    match pem::certificates(&content(text)?) {
        Some(_) => path(text, folder),
        None => Err(format!(
            "{text} holds no readable certificate; {}",
            pem::CERTIFICATE_CURE
        )),
    }
}

pub fn private_key(text: &str, folder: &Path) -> Result<String, String> {
    match pem::private_key(&content(text)?) {
        Some(_) => path(text, folder),
        None => Err(format!(
            "{text} holds no readable private key; {}",
            pem::KEY_CURE
        )),
    }
}

/// Accepts the URL of SAML metadata, or the path of a metadata file that a sign-in can use.
pub fn metadata(text: &str, folder: &Path) -> Result<String, String> {
    if text.contains("://") {
        return provider_url(text).map(String::from);
    }
    let bytes = content(text)
        .map_err(|fault| format!("{fault}; name a file, or a URL that begins with https://"))?;
    match SamlSettings::default().read_metadata(&bytes, Timestamp::now()) {
        Ok(_) => path(text, folder),
        Err(fault) => Err(format!("this metadata cannot be used: {fault}")),
    }
}
