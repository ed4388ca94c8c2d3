//! Renders the configuration file from the answers. To keep an answer from injecting TOML, it is
//! written only through `quote` or `array`, and never into a comment.
//!
//! The answers are what `doorward init` was told. Their preset is the provider's vendor, and their
//! location is the OIDC issuer, or the URL or path of the SAML metadata.

use super::answers::{Answers, Tls};
use super::certificate;
use super::preset::Preset;

/// The environment variable that the client secret is read from, unless a file is named.
pub const SECRET_VARIABLE: &str = "DOORWARD_CLIENT_SECRET";

fn quote(text: &str) -> String {
    toml::Value::String(text.to_owned()).to_string()
}

fn array(texts: &[String]) -> String {
    format!(
        "[{}]",
        texts
            .iter()
            .map(|text| quote(text))
            .collect::<Vec<_>>()
            .join(", ")
    )
}

fn line(key: &str, text: &str) -> String {
    format!("{key} = {}\n", quote(text))
}

pub fn render(answers: &Answers) -> String {
    let mut parts = vec![
        "# After a change, run `doorward check`. A relative path starts at this file's folder.\n"
            .to_owned(),
        render_server(answers),
        render_tls(&answers.tls),
    ];
    parts.extend(answers.admin.as_deref().map(render_admin));
    parts.extend([
        render_provider(answers),
        render_route(answers),
        render_policy(&answers.email_domains),
    ]);
    parts.join("\n")
}

fn render_server(answers: &Answers) -> String {
    let mut text = String::from("[server]\n");
    text.push_str(&line("listen", &answers.listen.to_string()));
    text.push_str(&line("public_url", &answers.public_url.to_string()));
    if matches!(answers.tls, Tls::Off) {
        text.push_str(
            "# Name the proxy in front, once it sets X-Forwarded-For, -Host and -Proto itself:\n",
        );
        text.push_str("# trusted_proxies = [\"127.0.0.1\"]\n");
    }
    text
}

fn render_tls(tls: &Tls) -> String {
    let pair = |cert: &str, key: &str| format!("[tls]\n{}{}", line("cert", cert), line("key", key));
    match tls {
        Tls::SelfSigned => {
            let note = "# Browsers warn of a self-signed certificate. Replace these two files with a real pair.";
            format!("{note}\n{}", pair(certificate::CERT, certificate::KEY))
        }
        Tls::Given { cert, key } => pair(cert, key),
        Tls::Off => {
            "# The proxy in front terminates TLS, and must pass on the Host header.\n[tls]\noff = true\n"
                .to_owned()
        }
    }
}

fn render_admin(email: &str) -> String {
    format!(
        "# This user becomes the administrator by signing in.\n[admin]\n{}",
        line("owner", email)
    )
}

fn render_provider(answers: &Answers) -> String {
    let name = answers.preset.name();
    let mut text = format!(
        "# The name is part of the URLs that are registered at the provider.\n[providers.{name}]\n"
    );
    text.push_str(&line(
        "type",
        if answers.client.is_some() {
            "oidc"
        } else {
            "saml"
        },
    ));
    text.push_str(&line("title", answers.preset.title()));
    match &answers.client {
        Some(client) => {
            let secret = match &client.secret_file {
                Some(file) => format!("file = {}", quote(file)),
                None => format!("env = {}", quote(SECRET_VARIABLE)),
            };
            text.push_str(&line("issuer", &answers.location));
            text.push_str(&line("client_id", &client.id));
            text.push_str(&format!("client_secret = {{ {secret} }}\n"));
        }
        None => text.push_str(&line("metadata", &answers.location)),
    }
    text.push_str(&render_vendor_settings(answers));
    text
}

fn render_route(answers: &Answers) -> String {
    let host = answers
        .app_host
        .as_deref()
        .map(|host| line("host", host))
        .unwrap_or_default();
    format!(
        "[routes.app]\n{host}{}policy = \"staff\"\n",
        line("upstream", &answers.upstream)
    )
}

fn render_policy(domains: &[String]) -> String {
    let mut text = String::from(
        "# Users whom no rule approves wait for approval: see `doorward requests list`.\n",
    );
    text.push_str("[policies.staff]\notherwise = \"require_approval\"\n");
    if !domains.is_empty() {
        text.push_str("\n[[policies.staff.rules]]\nname = \"colleagues\"\naction = \"approve\"\n");
        text.push_str(&format!(
            "all = [{{ claim = \"email\", email_domain = {} }}]\n",
            array(domains)
        ));
    }
    text
}

/// Returns the vendor-specific lines of `[providers.NAME]`.
fn render_vendor_settings(answers: &Answers) -> String {
    match answers.preset {
        Preset::Entra => include_str!("presets/entra.toml").to_owned(),
        Preset::Google if answers.email_domains.is_empty() => {
            include_str!("presets/google.toml").to_owned()
        }
        Preset::Google => format!(
            "{}# Accounts outside these Workspace domains cannot sign in at all, so they \
             cannot request access either.\nhosted_domains = {}\n",
            include_str!("presets/google.toml"),
            array(&answers.email_domains),
        ),
        // Such an issuer is a custom authorization server, which has no `groups` scope.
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
