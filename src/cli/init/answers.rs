//! Defines the questions of `doorward init`, and gathers their answers in order.

use std::io::{BufRead, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;

use super::arguments::Arguments;
use super::dialogue::{Dialogue, Question, parse_flag};
use super::error::InitError;
use super::parse;
use super::preset::{GOOGLE_ISSUER, Preset};
use crate::config::Origin;

/// doorward listens here by default behind a front proxy, which has the public port.
const LISTEN_ADDRESS_BEHIND_PROXY: SocketAddr =
    SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 4180);

const PROVIDER: Question = Question::new(
    "--provider",
    "Provider (entra, google, okta, keycloak, auth0, adfs, oidc or saml)",
);
const CLIENT_ID: Question = Question::new("--client-id", "Client id");
const PUBLIC_URL: Question = Question::new("--public-url", "URL at which browsers reach doorward")
    .with_suggestion("https://localhost:8443");
const UPSTREAM: Question = Question::new("--upstream", "URL at which doorward reaches the app")
    .with_suggestion("http://127.0.0.1:3000");
const EMAIL_DOMAIN: Question = Question::new(
    "--email-domain",
    "E-mail domain to approve, or `none` to make everybody wait for approval",
);
const APP_HOST: Question = Question::new("--app-host", "The app's own host name, if it has one");
const ADMIN: Question = Question::new("--admin", "The administrator's e-mail address, if any");
const BEHIND_PROXY: Question =
    Question::new("--behind-proxy", "Does a proxy in front terminate TLS?").with_suggestion("no");
const CERT: Question = Question::new(
    "--cert",
    "Certificate file, or nothing for a self-signed one",
);
const KEY: Question = Question::new("--key", "Its key file");

/// Holds the validated answers. File paths are in the form in which the configuration names them.
pub struct Answers {
    /// The provider's vendor, or the protocol if it is none of those known.
    pub preset: Preset,
    /// This is the OIDC issuer, or the URL or path of the SAML metadata.
    pub location: String,
    /// This is `None` for SAML, which has no client.
    pub client: Option<Client>,
    pub public_url: Origin,
    pub upstream: String,
    /// Users with an address at these domains are let in, and all others wait for approval.
    pub email_domains: Vec<String>,
    /// This is `None` if the app shares the host of `public_url`.
    pub app_host: Option<String>,
    /// The address of the user who becomes the administrator by signing in.
    pub admin: Option<String>,
    pub tls: Tls,
    pub listen: SocketAddr,
}

pub struct Client {
    pub id: String,
    /// With `None`, the secret is read from an environment variable.
    pub secret_file: Option<String>,
}

pub enum Tls {
    SelfSigned,
    Given {
        cert: String,
        key: String,
    },
    /// A proxy in front terminates TLS.
    Off,
}

impl Answers {
    /// Takes each answer from `flags`, or asks for it. `folder` is the absolute path of the
    /// configuration file's folder.
    pub fn gather(
        flags: &Arguments,
        folder: &Path,
        dialogue: &mut Dialogue<impl BufRead, impl Write>,
    ) -> Result<Self, InitError> {
        let preset = match flags.provider {
            Some(preset) => preset,
            None => dialogue.required(PROVIDER, None, Preset::parse)?,
        };
        let location = match (preset.question(), flags.issuer.as_deref()) {
            (Some(question), given) => {
                dialogue.required(question, given, |text| preset.parse_location(text, folder))?
            }
            (None, None) => GOOGLE_ISSUER.to_owned(),
            (None, Some(_)) => return Err(InitError::IssuerForGoogle),
        };
        let client = gather_client(preset, flags, folder, dialogue)?;
        let public_url =
            dialogue.required(PUBLIC_URL, flags.public_url.as_deref(), parse::origin)?;
        let upstream = dialogue.required(UPSTREAM, flags.upstream.as_deref(), parse::upstream)?;
        let email_domains = dialogue.required(
            EMAIL_DOMAIN,
            flags.email_domain.as_deref(),
            parse::email_domains,
        )?;
        let app_host = dialogue.optional(APP_HOST, flags.app_host.as_deref(), parse::host)?;
        let admin = dialogue.optional(ADMIN, flags.admin.as_deref(), parse::email)?;
        let tls = gather_tls(flags, folder, dialogue)?;
        let listen = flags
            .listen
            .unwrap_or_else(|| default_listen_address(&public_url, &tls));
        Ok(Self {
            preset,
            location,
            client,
            public_url,
            upstream,
            email_domains,
            app_host,
            admin,
            tls,
            listen,
        })
    }

    /// Returns the host names that browsers visit: the public host, and the app's if it differs.
    pub fn hosts(&self) -> Vec<String> {
        let mut hosts = vec![self.public_url.host.clone()];
        hosts.extend(self.app_host.clone());
        hosts.dedup();
        hosts
    }

    pub fn app_url(&self) -> Origin {
        let host = self.app_host.as_ref().unwrap_or(&self.public_url.host);
        Origin {
            host: host.clone(),
            port: self.public_url.port,
        }
    }
}

fn gather_client(
    preset: Preset,
    flags: &Arguments,
    folder: &Path,
    dialogue: &mut Dialogue<impl BufRead, impl Write>,
) -> Result<Option<Client>, InitError> {
    if preset == Preset::Saml {
        if flags.client_id.is_some() || flags.client_secret_file.is_some() {
            return Err(InitError::ClientForSaml);
        }
        return Ok(None);
    }
    let id = dialogue.required(CLIENT_ID, flags.client_id.as_deref(), |text| {
        Ok(text.to_owned())
    })?;
    let secret_file = match &flags.client_secret_file {
        Some(given) => Some(parse_flag("--client-secret-file", given, |text| {
            parse::path(text, folder)
        })?),
        None => None,
    };
    Ok(Some(Client { id, secret_file }))
}

fn gather_tls(
    flags: &Arguments,
    folder: &Path,
    dialogue: &mut Dialogue<impl BufRead, impl Write>,
) -> Result<Tls, InitError> {
    let is_undecided = !flags.behind_proxy && flags.cert.is_none();
    if flags.behind_proxy
        || (is_undecided && dialogue.optional(BEHIND_PROXY, None, parse::yes_or_no)? == Some(true))
    {
        return Ok(Tls::Off);
    }
    let Some(cert) = dialogue.optional(CERT, flags.cert.as_deref(), |text| {
        parse::certificate(text, folder)
    })?
    else {
        return Ok(Tls::SelfSigned);
    };
    let key = dialogue.required(KEY, flags.key.as_deref(), |text| {
        parse::private_key(text, folder)
    })?;
    Ok(Tls::Given { cert, key })
}

/// Chooses the default address to listen on. A site with a loopback address or a `localhost` name
/// listens only on loopback.
fn default_listen_address(public_url: &Origin, tls: &Tls) -> SocketAddr {
    if matches!(tls, Tls::Off) {
        return LISTEN_ADDRESS_BEHIND_PROXY;
    }
    let host = public_url.host.trim_matches(['[', ']']);
    let address = match host.parse::<IpAddr>() {
        // 0.0.0.0 would not accept connections to an IPv6 address, so that is listened on itself.
        Ok(address) if address.is_loopback() || address.is_ipv6() => address,
        _ if host == "localhost" || host.ends_with(".localhost") => IpAddr::V4(Ipv4Addr::LOCALHOST),
        _ => IpAddr::V4(Ipv4Addr::UNSPECIFIED),
    };
    SocketAddr::new(address, public_url.port.unwrap_or(443))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_dialogue_needs_no_flag() {
        let typed = "octa\nOkta\nacme.okta.com\nabc\n\n\n@Example.com\nwiki.localhost\n\n\n\n";
        let mut dialogue = Dialogue::new(Some(typed.as_bytes()), std::io::sink());
        let answers =
            Answers::gather(&Arguments::default(), Path::new("/"), &mut dialogue).unwrap();
        assert_eq!(answers.location, "https://acme.okta.com");
        assert_eq!(answers.email_domains, ["example.com"]);
        assert_eq!(answers.app_url().to_string(), "https://wiki.localhost:8443");
        assert_eq!(answers.listen.to_string(), "127.0.0.1:8443");
        assert!(answers.admin.is_none() && matches!(answers.tls, Tls::SelfSigned));
    }
}
