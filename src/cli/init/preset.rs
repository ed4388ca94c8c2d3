//! Describes each provider vendor: the form of its issuer, and the steps to take in its console.
//!
//! A preset is the vendor that `doorward init` is told to write a configuration for.

use std::path::Path;

use clap::ValueEnum;
use url::Url;

use super::dialogue::Question;
use super::error::AnswerError;
use super::parse;

pub const GOOGLE_ISSUER: &str = "https://accounts.google.com";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Preset {
    /// Microsoft Entra ID (Azure AD)
    Entra,
    /// Google Workspace or Google accounts
    Google,
    /// Okta
    Okta,
    /// Keycloak
    Keycloak,
    /// Auth0
    #[value(name = "auth0")]
    Auth0,
    /// Active Directory Federation Services
    Adfs,
    /// Any other OpenID Connect provider
    Oidc,
    /// Any SAML 2.0 provider
    Saml,
}

impl Preset {
    pub fn parse(text: &str) -> Result<Self, AnswerError> {
        <Self as ValueEnum>::from_str(text, true).map_err(|_| AnswerError::UnknownProvider)
    }

    /// Returns the name for `[providers.NAME]`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Entra => "entra",
            Self::Google => "google",
            Self::Okta => "okta",
            Self::Keycloak => "keycloak",
            Self::Auth0 => "auth0",
            Self::Adfs => "adfs",
            Self::Oidc | Self::Saml => "corp",
        }
    }

    /// Returns the title that doorward's pages show for the provider.
    pub fn title(self) -> &'static str {
        match self {
            Self::Entra => "Microsoft",
            Self::Google => "Google",
            Self::Okta => "Okta",
            Self::Keycloak => "Keycloak",
            Self::Auth0 => "Auth0",
            Self::Adfs => "AD FS",
            Self::Oidc | Self::Saml => "Single sign-on",
        }
    }

    /// Returns the question that locates the provider, or `None` if all of the vendor's customers
    /// share one issuer.
    pub fn question(self) -> Option<Question> {
        Some(match self {
            Self::Entra => Question::new("--tenant", "Directory (tenant) ID"),
            Self::Google => return None,
            Self::Okta => Question::new("--domain", "Okta domain, like example.okta.com"),
            Self::Keycloak => Question::new(
                "--issuer",
                "The realm's URL, like https://id.example.com/realms/staff",
            ),
            Self::Auth0 => Question::new("--domain", "Auth0 domain, like example.eu.auth0.com"),
            Self::Adfs => Question::new("--domain", "AD FS host, like fs.example.com"),
            Self::Oidc => Question::new("--issuer", "Issuer or discovery URL"),
            Self::Saml => {
                Question::new("--metadata", "The provider's metadata, as a URL or a file")
            }
        })
    }

    /// Converts the answer to `question` into the issuer, spelled as in the provider's tokens, or
    /// into the location of the SAML metadata. `folder` is that of the configuration file, to which
    /// a metadata file's path is made relative.
    pub fn parse_location(self, text: &str, folder: &Path) -> Result<String, AnswerError> {
        match self {
            Self::Entra => entra_issuer(text),
            Self::Google => Ok(GOOGLE_ISSUER.to_owned()),
            Self::Okta => parse::provider_url(text).map(|url| okta_issuer(&url)),
            Self::Keycloak => keycloak_issuer(&parse::provider_url(text)?),
            Self::Auth0 => parse::provider_url(text).map(|url| format!("{}/", origin_of(&url))),
            Self::Adfs => parse::provider_url(text).map(|url| format!("{}/adfs", origin_of(&url))),
            Self::Oidc => generic_issuer(text),
            Self::Saml => parse::metadata(text, folder),
        }
    }

    /// Returns the steps to take in the vendor's console. They are kept short, because they follow
    /// the URLs to register on a terminal.
    pub fn steps(self) -> &'static [&'static str] {
        match self {
            Self::Entra => &[
                "In App registrations, add both redirect URIs to the Web platform. Entra ID \
                 has no back-channel logout.",
                "The secret is the Value, not the Secret ID. For groups: Token configuration, Add groups claim.",
            ],
            Self::Google => &[
                "In the Google Cloud console, add the redirect URI to an OAuth client of type Web application.",
                "Google sends no groups, and has no back-channel logout.",
            ],
            Self::Okta => &[
                "In an OIDC Web Application, add the sign-in and sign-out redirect URIs, and assign people to it.",
                "Allow the Refresh Token grant. For groups, add a claim named `groups` to the ID token.",
            ],
            Self::Keycloak => &[
                "In the client, turn Client authentication on and Front channel logout off, and enter all three URIs.",
                "For groups, add a Group Membership mapper. An email address is trusted only if Email verified is on.",
            ],
            Self::Auth0 => &[
                "In a Regular Web Application, fill in Allowed Callback URLs and Allowed Logout URLs.",
                "Allow the Refresh Token grant. For groups, have a post-login Action set the claim in `claims`.",
            ],
            Self::Adfs => &[
                "In an application group, add a server application with both redirect URIs. AD \
                 FS has no back-channel logout.",
                "Add a Web API whose identifier is the client id, and permit openid, email, profile and allatclaims.",
                "For groups, give the Web API a rule that issues the claim Group.",
            ],
            Self::Oidc => &[
                "Create a confidential client for the authorization code flow. Only the redirect URI is required.",
            ],
            Self::Saml => &[
                "Enter the ACS URL and the entity id, or let the provider read the metadata URL once doorward runs.",
                "Have it send a NameID that never changes, the e-mail address, and the groups.",
            ],
        }
    }
}

fn origin_of(url: &Url) -> String {
    url.origin().ascii_serialization()
}

/// Builds the Entra issuer from a tenant id, or from a URL that has one. A tenant's domain is
/// refused: discovery accepts it, but the issuer that it returns always has the id.
fn entra_issuer(text: &str) -> Result<String, AnswerError> {
    const CLOUD: &str = "https://login.microsoftonline.com";

    let is_guid = |text: &str| {
        text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
            && text.chars().all(|c| c == '-' || c.is_ascii_hexdigit())
    };
    let url = parse::provider_url(&if is_guid(text) {
        format!("{CLOUD}/{text}")
    } else {
        text.to_owned()
    });
    let url = url.map_err(|_| AnswerError::MalformedTenantId)?;
    let tenant = url
        .path()
        .split('/')
        .nth(1)
        .filter(|&segment| is_guid(segment))
        .ok_or(AnswerError::MalformedTenantId)?;
    // A national cloud's host is kept. Any other, such as sts.windows.net (the issuer of version 1
    // tokens), is replaced with the global one.
    let is_cloud = url
        .host_str()
        .is_some_and(|host| host.contains(".microsoftonline."));
    Ok(format!(
        "{}/{}/v2.0",
        if is_cloud {
            origin_of(&url)
        } else {
            CLOUD.to_owned()
        },
        tenant.to_ascii_lowercase()
    ))
}

/// Returns the issuer of the Okta org authorization server, unless the URL names a custom one.
fn okta_issuer(url: &Url) -> String {
    // People paste the address of Okta's admin console, whose host has `-admin` added.
    let org = origin_of(url).replace("-admin.okta", ".okta");
    match url
        .path()
        .strip_prefix("/oauth2/")
        .and_then(|rest| rest.split('/').next())
    {
        // `/oauth2/v1/` holds the org server's own endpoints, and is not the name of a custom one.
        None | Some("" | "v1") => org,
        Some(server) => format!("{org}/oauth2/{server}"),
    }
}

fn keycloak_issuer(url: &Url) -> Result<String, AnswerError> {
    let (base, rest) = url.path().split_once("/realms/").unwrap_or_default();
    match rest.split('/').next() {
        None | Some("") => Err(AnswerError::MissingRealm),
        Some(realm) => Ok(format!("{}{base}/realms/{realm}", origin_of(url))),
    }
}

/// Returns the issuer without any discovery suffix. Its path is otherwise kept as typed, since only
/// the provider knows whether its issuer ends in a slash.
fn generic_issuer(text: &str) -> Result<String, AnswerError> {
    let issuer = text
        .split_once("/.well-known/")
        .map_or(text, |(issuer, _)| issuer);
    if issuer.contains(['?', '#', ' ']) {
        return Err(AnswerError::IssuerWithQuery);
    }
    parse::provider_url(issuer).map(|_| parse::with_scheme(issuer, "https"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TENANT: &str = "0a1b2c3d-0000-4000-8000-123456789abc";

    fn issuer(preset: Preset, text: &str) -> Option<String> {
        preset.parse_location(text, Path::new("/")).ok()
    }

    #[test]
    fn what_people_paste_becomes_the_issuer() {
        for (preset, pasted, expected) in [
            (
                Preset::Okta,
                "https://acme-admin.okta.com/admin/apps",
                "https://acme.okta.com",
            ),
            (
                Preset::Okta,
                "acme.okta.com/oauth2/v1/authorize",
                "https://acme.okta.com",
            ),
            (
                Preset::Okta,
                "acme.okta.com/oauth2/default/",
                "https://acme.okta.com/oauth2/default",
            ),
            (
                Preset::Keycloak,
                "id.test/auth/realms/a/account/",
                "https://id.test/auth/realms/a",
            ),
            (
                Preset::Auth0,
                "acme.eu.auth0.com",
                "https://acme.eu.auth0.com/",
            ),
            (
                Preset::Adfs,
                "https://fs.test/adfs/.well-known/openid-configuration",
                "https://fs.test/adfs",
            ),
            (Preset::Oidc, "id.test/o/app/", "https://id.test/o/app/"),
            (
                Preset::Oidc,
                "http://localhost:9000/.well-known/openid-configuration",
                "http://localhost:9000",
            ),
        ] {
            assert_eq!(issuer(preset, pasted).as_deref(), Some(expected));
        }
        assert_eq!(issuer(Preset::Keycloak, "https://id.test"), None);
        assert_eq!(issuer(Preset::Oidc, "http://id.test"), None);
    }

    #[test]
    fn entra_takes_a_tenant_id_and_keeps_a_national_cloud() {
        let [global, national] =
            ["com", "us"].map(|end| format!("https://login.microsoftonline.{end}/{TENANT}/v2.0"));
        assert_eq!(
            issuer(Preset::Entra, &TENANT.to_uppercase()),
            Some(global.clone())
        );
        assert_eq!(
            issuer(Preset::Entra, &format!("https://sts.windows.net/{TENANT}/")),
            Some(global)
        );
        assert_eq!(issuer(Preset::Entra, &national), Some(national.clone()));
        assert_eq!(issuer(Preset::Entra, "example.onmicrosoft.com"), None);
        assert_eq!(
            issuer(
                Preset::Entra,
                "https://login.microsoftonline.com/common/v2.0"
            ),
            None
        );
    }
}
