//! Reads a provider of `type = "passthrough"`, which is another identity-aware proxy in front of
//! doorward.
//!
//! That proxy signs users in, and sends a signed JWT about the user with each request.

use http::HeaderName;
use url::Url;

use crate::config::address::endpoint;
use crate::config::reader::{Item, Table};

#[derive(Debug)]
pub struct PassthroughSettings {
    /// The request header that carries the JWT.
    pub header: HeaderName,
    pub issuer: String,
    /// The JWT's `aud` must include at least one of these.
    pub audiences: Vec<String>,
    pub jwks_uri: Url,
    /// The first of these claims that is present supplies the subject.
    pub subject_claims: Vec<String>,
}

pub fn read(table: &Table<'_>) -> Option<PassthroughSettings> {
    let header = table
        .require(
            "header",
            "header = \"Cf-Access-Jwt-Assertion\", or the like",
        )
        .and_then(header);
    let issuer = table
        .require("issuer", "the `iss` of that proxy's tokens")
        .and_then(Item::text);
    let audiences = table
        .require("audience", "the `aud` of that proxy's tokens for this site")
        .and_then(Item::at_least_one_text);
    let jwks_uri = table
        .require("jwks_uri", "the URL of that proxy's public keys")
        .and_then(endpoint);
    Some(PassthroughSettings {
        subject_claims: table
            .optional("subject_claim", Item::at_least_one_text)
            .unwrap_or_else(|| vec!["sub".into()]),
        header: header?,
        issuer: issuer?.into(),
        audiences: audiences?,
        jwks_uri: jwks_uri?,
    })
}

fn header(item: Item<'_>) -> Option<HeaderName> {
    let name = item.text()?.parse().ok();
    name.or_else(|| {
        item.at.error(
            "this is not a header's name",
            "write it like \"X-Pomerium-Jwt-Assertion\"",
        )
    })
}
