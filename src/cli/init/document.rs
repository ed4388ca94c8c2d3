//! Renders the configuration file from the answers. To keep an answer from injecting TOML, it is
//! written only through `quote` or `array`, and never into a comment.

use super::answers::{Answers, Tls};
use super::{certificate, preset};

pub const SECRET_VARIABLE: &str = "DOORWARD_CLIENT_SECRET";

pub fn quote(text: &str) -> String {
    toml::Value::String(text.to_owned()).to_string()
}

pub fn array(texts: &[String]) -> String {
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
        server(answers),
        tls(&answers.tls),
    ];
    parts.extend(answers.admin.as_deref().map(admin));
    parts.extend([
        provider(answers),
        route(answers),
        policy(&answers.email_domains),
    ]);
    parts.join("\n")
}

fn server(answers: &Answers) -> String {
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

fn tls(tls: &Tls) -> String {
    let pair = |cert: &str, key: &str| format!("[tls]\n{}{}", line("cert", cert), line("key", key));
    match tls {
        Tls::SelfSigned => {
            let note = "# Browsers warn of a self-signed certificate. Replace these two files with a real pair.";
            format!("{note}\n{}", pair(certificate::CERT, certificate::KEY))
        }
        Tls::Given { cert, key } => pair(cert, key),
        Tls::Off => {
            "# The proxy in front ends TLS, and must pass on the Host header.\n[tls]\noff = true\n"
                .to_owned()
        }
    }
}

fn admin(email: &str) -> String {
    format!(
        "# This user becomes the administrator by signing in.\n[admin]\n{}",
        line("owner", email)
    )
}

fn provider(answers: &Answers) -> String {
    let (name, title) = answers.preset.name_and_title();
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
    text.push_str(&line("title", title));
    match &answers.client {
        Some(client) => {
            let (source, place) = client
                .secret_file
                .as_deref()
                .map_or(("env", SECRET_VARIABLE), |file| ("file", file));
            text.push_str(&line("issuer", &answers.location));
            text.push_str(&line("client_id", &client.id));
            text.push_str(&format!(
                "client_secret = {{ {source} = {} }}\n",
                quote(place)
            ));
        }
        None => text.push_str(&line("metadata", &answers.location)),
    }
    text.push_str(&preset::settings(answers));
    text
}

fn route(answers: &Answers) -> String {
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

fn policy(domains: &[String]) -> String {
    let mut text =
        String::from("# Whoever no rule approves is held: see `doorward requests list`.\n");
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
