//! Describes each provider vendor: the form of its issuer, its settings, and the steps to take in
//! its console.

use std::path::Path;

use clap::ValueEnum;
use url::Url;

use super::answers::Answers;
use super::dialogue::Question;
use super::document::{array, quote};
use super::pasted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Preset {
    Entra,
    Google,
    Okta,
    Keycloak,
    #[value(name = "auth0")]
    Auth0,
    Adfs,
    Oidc,
    Saml,
}

impl Preset {
    pub fn named(text: &str) -> Result<Self, String> {
        <Self as ValueEnum>::from_str(text, true)
            .map_err(|_| "choose one of those; most others speak oidc".to_owned())
    }

    /// Returns the name for `[providers.NAME]`, and the title that doorward's pages show.
    pub fn name_and_title(self) -> (&'static str, &'static str) {
        match self {
            Self::Entra => ("entra", "Microsoft"),
            Self::Google => ("google", "Google"),
            Self::Okta => ("okta", "Okta"),
            Self::Keycloak => ("keycloak", "Keycloak"),
            Self::Auth0 => ("auth0", "Auth0"),
            Self::Adfs => ("adfs", "AD FS"),
            Self::Oidc | Self::Saml => ("corp", "Single sign-on"),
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
    /// into the location of the SAML metadata.
    pub fn locate(self, text: &str, folder: &Path) -> Result<String, String> {
        match self {
            Self::Entra => entra_issuer(text),
            Self::Google => Ok("https://accounts.google.com".to_owned()),
            Self::Okta => pasted::provider_url(text).map(|url| okta_issuer(&url)),
            Self::Keycloak => keycloak_issuer(&pasted::provider_url(text)?),
            Self::Auth0 => pasted::provider_url(text).map(|url| format!("{}/", site(&url))),
            Self::Adfs => pasted::provider_url(text).map(|url| format!("{}/adfs", site(&url))),
            Self::Oidc => any_issuer(text),
            Self::Saml => pasted::metadata(text, folder),
        }
    }

    /// Returns the steps to take in the vendor's console. They are kept short, because they follow
    /// the URLs to register on a terminal.
    pub fn steps(self) -> &'static [&'static str] {
        match self {
            Self::Entra => &[
                "In App registrations, add both redirect URIs to the Web platform. Entra ID has no back channel.",
                "The secret is the Value, not the Secret ID. For groups: Token configuration, Add groups claim.",
            ],
            Self::Google => &[
                "In the Google Cloud console, add the redirect URI to an OAuth client of type Web application.",
                "Google sends no groups, and has no back channel.",
            ],
            Self::Okta => &[
                "In an OIDC Web Application, add the sign-in and sign-out redirect URIs, and assign people to it.",
                "Allow the Refresh Token grant. For groups, add a claim named `groups` to the ID token.",
            ],
            Self::Keycloak => &[
                "In the client, turn Client authentication on and Front channel logout off, and enter all three URIs.",
                "For groups, add a Group Membership mapper. An address counts only with Email verified on.",
            ],
            Self::Auth0 => &[
                "In a Regular Web Application, fill in Allowed Callback URLs and Allowed Logout URLs.",
                "Allow the Refresh Token grant. For groups, have a post-login Action set the claim in `claims`.",
            ],
            Self::Adfs => &[
                "In an application group, add a server application with both redirect URIs. AD FS has no back channel.",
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

/// Returns the vendor-specific lines of `[providers.NAME]`.
pub fn settings(answers: &Answers) -> String {
    match answers.preset {
        Preset::Entra => include_str!("presets/entra.toml").to_owned(),
        Preset::Google if answers.email_domains.is_empty() => {
            include_str!("presets/google.toml").to_owned()
        }
        Preset::Google => format!(
            "{}# Accounts outside these Workspace domains cannot sign in at all, so they are not held either.\n\
             hosted_domains = {}\n",
            include_str!("presets/google.toml"),
            array(&answers.email_domains),
        ),
        Preset::Okta if answers.location.contains("/oauth2/") => {
            include_str!("presets/okta_custom.toml").to_owned()
        }
        Preset::Okta => include_str!("presets/okta.toml").to_owned(),
        Preset::Keycloak => include_str!("presets/keycloak.toml").to_owned(),
        Preset::Auth0 => {
            let query = "client_id={client_id}&id_token_hint={id_token}&post_logout_redirect_uri={return_url}&state={state}";
            format!(
                "{}# Auth0 sends groups only if a post-login Action adds them to the ID token, under this name.\n\
                 claims = {{ groups = {} }}\n\
                 # Tenants from before November 2023 leave this endpoint out of discovery.\n\
                 logout = {}\n",
                include_str!("presets/auth0.toml"),
                quote(&format!("https://{}/groups", answers.public_url.host)),
                quote(&format!("{}oidc/logout?{query}", answers.location)),
            )
        }
        Preset::Adfs => format!(
            "{}# The identifier of the Web API whose rules issue the claims.\n\
             auth_params = {{ resource = {} }}\n",
            include_str!("presets/adfs.toml"),
            answers
                .client
                .as_ref()
                .map(|client| quote(&client.id))
                .unwrap_or_default(),
        ),
        Preset::Oidc => include_str!("presets/oidc.toml").to_owned(),
        Preset::Saml => include_str!("presets/saml.toml").to_owned(),
    }
}

fn site(url: &Url) -> String {
    url.origin().ascii_serialization()
}

/// Builds the Entra issuer from a tenant id, or from a URL that has one. A tenant's domain is
/// refused: discovery accepts it, but the issuer that it returns always has the id.
fn entra_issuer(text: &str) -> Result<String, String> {
    const CLOUD: &str = "https://login.microsoftonline.com";
    const CURE: &str = "give the Directory (tenant) ID from the app's Overview page, which is a GUID and not a domain";
    let is_guid = |text: &str| {
        text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
            && text.chars().all(|c| c == '-' || c.is_ascii_hexdigit())
    };
    let url = pasted::provider_url(&if is_guid(text) {
        format!("{CLOUD}/{text}")
    } else {
        text.to_owned()
    });
    let url = url.map_err(|_| CURE.to_owned())?;
    let tenant = url
        .path()
        .split('/')
        .nth(1)
        .filter(|&segment| is_guid(segment))
        .ok_or_else(|| CURE.to_owned())?;
    // A national cloud's host is kept. Any other, such as sts.windows.net (the issuer of version 1
    // tokens), is replaced with the global one.
    let is_cloud = url
        .host_str()
        .is_some_and(|host| host.contains(".microsoftonline."));
    Ok(format!(
        "{}/{}/v2.0",
        if is_cloud {
            site(&url)
        } else {
            CLOUD.to_owned()
        },
        tenant.to_ascii_lowercase()
    ))
}

/// Returns the issuer of the Okta org authorization server, unless the URL names a custom one.
fn okta_issuer(url: &Url) -> String {
    let org = site(url).replace("-admin.okta", ".okta");
    match url
        .path()
        .strip_prefix("/oauth2/")
        .and_then(|rest| rest.split('/').next())
    {
        None | Some("" | "v1") => org,
        Some(server) => format!("{org}/oauth2/{server}"),
    }
}

fn keycloak_issuer(url: &Url) -> Result<String, String> {
    let (base, rest) = url.path().split_once("/realms/").unwrap_or_default();
    match rest.split('/').next() {
        None | Some("") => {
            Err("add the realm, like https://id.example.com/realms/staff".to_owned())
        }
        Some(realm) => Ok(format!("{}{base}/realms/{realm}", site(url))),
    }
}

/// Returns the issuer without any discovery suffix. Its path is otherwise kept as typed, since only
/// the provider knows whether its issuer ends in a slash.
fn any_issuer(text: &str) -> Result<String, String> {
    let issuer = text
        .split_once("/.well-known/")
        .map_or(text, |(issuer, _)| issuer);
    if issuer.contains(['?', '#', ' ']) {
        return Err("write it like https://id.example.com, with no query".to_owned());
    }
    pasted::provider_url(issuer).map(|_| pasted::with_scheme(issuer, "https"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TENANT: &str = "0a1b2c3d-0000-4000-8000-123456789abc";

    fn issuer(preset: Preset, text: &str) -> Option<String> {
        preset.locate(text, Path::new("/")).ok()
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
