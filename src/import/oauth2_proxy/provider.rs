//! Translates oauth2-proxy's provider settings, and its restrictions on who may sign in.
//!
//! `source` is oauth2-proxy's file. A key that is read from it counts as carried over, and one that
//! is left unread is reported to the administrator later.

use url::Url;

use super::document::{Document, array};
use super::source::{Result, Source};
use crate::config::is_confidential;
use crate::import::render::quoted;

/// The name of the one provider in the new configuration.
pub const NAME: &str = "sso";

/// Writes the provider's table, and returns the client id. `wants_groups` says that
/// `allowed_groups` is set, for which oauth2-proxy's `oidc` provider adds `groups` to its default
/// scope.
pub fn write(source: &mut Source, out: &mut Document, wants_groups: bool) -> Result<String> {
    let kind = source.text("provider")?.unwrap_or_else(|| "google".into());
    let default_issuer = match kind.as_str() {
        "google" => Some("https://accounts.google.com"),
        "gitlab" => Some("https://gitlab.com"),
        "oidc" | "keycloak-oidc" | "entra-id" | "azure" | "adfs" => None,
        _ => {
            let help = "if that service speaks OpenID Connect, set provider = \"oidc\" and `oidc_issuer_url`; else put a broker such as Dex or Keycloak in between";
            return Err(source.error_at(
                "provider",
                &format!(
                    "is {}, which is not one of oauth2-proxy's OpenID Connect providers",
                    quoted(&kind)
                ),
                help,
            ));
        }
    };
    let mut required = |key, default: Option<&str>| {
        let found = source.text(key)?.or(default.map(String::from));
        found.ok_or_else(|| {
            source.error_at(
                key,
                "is missing",
                "if a flag or a variable sets it, add it to a copy of the file",
            )
        })
    };
    let client_id = required("client_id", None)?;
    let issuer = required("oidc_issuer_url", default_issuer)?;
    if !Url::parse(&issuer).is_ok_and(|url| is_confidential(&url)) {
        source.note(
            "oidc_issuer_url",
            "doorward will refuse it: an issuer must use HTTPS, unless it is on this machine",
        );
    }
    out.table(&format!("providers.{NAME}"));
    out.text("type", Some("oidc"));
    out.text("title", source.text("provider_display_name")?);
    out.text("issuer", Some(&issuer));
    out.text("client_id", Some(&client_id));
    match (
        source.text("client_secret")?,
        source.text("client_secret_file")?,
    ) {
        (Some(secret), _) => out.text("client_secret", Some(secret)),
        (None, Some(file)) => out.raw("client_secret", format!("{{ file = {} }}", quoted(&file))),
        (None, None) => out.raw("client_secret", "{ env = \"OAUTH2_PROXY_CLIENT_SECRET\" }"),
    }
    let default_scope =
        (wants_groups && kind == "oidc").then(|| "openid email profile groups".into());
    let scope = source.text("scope")?.or(default_scope).unwrap_or_default();
    // With no scope, the key is left out and doorward's default applies.
    out.texts(
        "scopes",
        &scope
            .split_whitespace()
            .map(String::from)
            .collect::<Vec<_>>(),
    );
    for (their_key, our_key) in [
        ("redeem_url", "token_endpoint"),
        ("oidc_jwks_url", "jwks_uri"),
        ("profile_url", "userinfo_endpoint"),
        ("prompt", "auth_params.prompt"),
        ("acr_values", "auth_params.acr_values"),
    ] {
        out.text(our_key, source.text(their_key)?);
    }
    for (their_key, our_key) in [
        ("oidc_email_claim", "email"),
        ("oidc_groups_claim", "groups"),
    ] {
        out.text(
            &format!("claims.{our_key}"),
            source.text(their_key)?.filter(|claim| claim != our_key),
        );
    }
    if source.flag("skip_claims_from_profile_url")? {
        out.raw("userinfo", "false");
    }
    out.flag(
        "trust_email",
        source.flag("insecure_oidc_allow_unverified_email")?,
    );
    // These are Entra ID's multi-tenant issuers. For any other the key stays unread, and is
    // reported.
    if issuer.contains("/common/") || issuer.contains("/organizations/") {
        out.texts(
            "allowed_tenants",
            &source.texts("entra_id_allowed_tenants")?,
        );
    }
    let authorities = source.texts("provider_ca_files")?;
    out.text("ca", authorities.first());
    if authorities.len() > 1 {
        source.note(
            "provider_ca_files",
            "only the first is carried over; join them into that file",
        );
    }
    Ok(client_id)
}

/// Returns the conditions of the imported rule, all of which must hold. Any list that they use is
/// written to `lists`.
pub fn conditions(
    source: &mut Source,
    groups: &[String],
    lists: &mut Document,
) -> Result<Vec<String>> {
    let mut addresses = Vec::new();
    for written in source.texts("email_domains")? {
        let domain = written.trim();
        if domain != written {
            source.note(
                "email_domains",
                format!(
                    "{} matched nobody because of a stray space; the space is removed, so it now matches",
                    quoted(&written)
                ),
            );
        }
        // `*` allows any address, and a leading `.` or `*.` allows only subdomains.
        addresses.push(match domain.strip_prefix('*').unwrap_or(domain) {
            "" if domain == "*" => "{ claim = \"email\", empty = false }".into(),
            below if below.starts_with('.') => format!(
                "{{ claim = \"email\", matches = {} }}",
                quoted(&format!("[^@]+@[^@]+{}", regex::escape(below)))
            ),
            _ => format!("{{ claim = \"email\", email_domain = {} }}", quoted(domain)),
        });
    }
    if let Some(file) = source.text("authenticated_emails_file")? {
        lists.table("lists.people");
        lists.text("type", Some("email"));
        lists.text("file", Some(file));
        addresses.push("{ claim = \"email\", in_list = \"people\" }".into());
        source.note(
            "authenticated_emails_file",
            "it must hold one address a line, with no `#` comments",
        );
    }
    let addresses = match addresses.as_slice() {
        [] => {
            let help = "if a flag or a variable sets it or `authenticated_emails_file`, add that to a copy of the file";
            return Err(source.error_at(
                "email_domains",
                "is missing, so nobody could sign in",
                help,
            ));
        }
        [only] => only.clone(),
        several => format!("{{ any = [{}] }}", several.join(", ")),
    };
    let groups = (!groups.is_empty())
        .then(|| format!("{{ claim = \"groups\", any_of = {} }}", array(groups)));
    Ok([addresses].into_iter().chain(groups).collect())
}
