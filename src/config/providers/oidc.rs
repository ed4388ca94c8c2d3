//! Reads the settings of a provider of `type = "oidc"`.

use url::Url;

use crate::base::secret::Secret;
use crate::config::ClientKey;
use crate::config::address::{self, endpoint, is_confidential};
use crate::config::reader::{Item, Table};
use crate::config::references;

#[derive(Debug)]
pub struct OidcSettings {
    /// The issuer exactly as written. It is a string because `Url` would add a trailing slash.
    pub issuer: String,
    pub client_id: String,
    pub client_auth: ClientAuth,
    /// The scopes to ask for besides `openid`.
    pub scopes: Vec<String>,
    /// Further query parameters for the authorisation request.
    pub auth_params: Vec<(String, String)>,
    /// Whether claims are also fetched from the userinfo endpoint.
    pub userinfo: bool,
    /// The ids of the organisations, such as Entra ID tenants, whose users may sign in. This is
    /// non-empty exactly when the issuer is multi-tenant.
    pub allowed_tenants: Vec<String>,
    /// The Google Workspace domains that may sign in. `None` allows any account.
    pub hosted_domains: Option<Vec<String>>,
    /// The audiences, besides `client_id`, that an ID token with no `azp` claim may name.
    pub trusted_audiences: Vec<String>,
    pub logout: Logout,
    pub discovery_url: String,
    /// If set, this and the next two endpoints override those in the discovery document.
    pub token_endpoint: Option<Url>,
    pub jwks_uri: Option<Url>,
    pub userinfo_endpoint: Option<Url>,
    /// Overrides the URL of Microsoft Graph, which is asked for the groups of a user who has too
    /// many for a token.
    pub graph_url: Option<Url>,
}

#[derive(Debug)]
pub enum ClientAuth {
    /// The client uses a shared secret. If `in_body` is `None`, the discovery document decides
    /// whether it is sent in the request body or by HTTP Basic.
    Secret {
        secret: Secret,
        in_body: Option<bool>,
    },
    /// The client signs a JWT (`private_key_jwt`).
    Key(Box<ClientKey>),
    Public,
}

/// Whether and where a user who signs out of doorward is also signed out at the provider.
#[derive(Debug)]
pub enum Logout {
    Off,
    /// The logout endpoint in the discovery document is used, if there is one.
    Discovered,
    /// This acts like `Discovered`, unless the provider refuses doorward's post-logout redirect
    /// URI.
    IfRegistered,
    /// This URL is used, with its placeholders, such as `{id_token}`, filled in.
    Template(String),
}

impl OidcSettings {
    /// Returns whether `tenant` is listed. For a single-tenant issuer, none is.
    pub fn allows_tenant(&self, tenant: &str) -> bool {
        self.allowed_tenants
            .iter()
            .any(|allowed| allowed.eq_ignore_ascii_case(tenant))
    }

    /// Returns whether an account with this `hd` claim may sign in. A missing claim passes only if
    /// no domains are listed.
    pub fn allows_hosted_domain(&self, domain: Option<&str>) -> bool {
        let is_match =
            |allowed: &String| domain.is_some_and(|domain| allowed.eq_ignore_ascii_case(domain));
        self.hosted_domains
            .as_ref()
            .is_none_or(|allowed| allowed.iter().any(is_match))
    }
}

/// Compares two issuers, ignoring a trailing slash and the scheme that Google sometimes omits.
pub fn is_same_issuer(one: &str, other: &str) -> bool {
    normalize_issuer(one) == normalize_issuer(other)
}

fn normalize_issuer(issuer: &str) -> &str {
    match issuer.trim_end_matches('/') {
        "accounts.google.com" => "https://accounts.google.com",
        issuer => issuer,
    }
}

pub fn read(table: &Table<'_>) -> Option<OidcSettings> {
    let issuer = table
        .require("issuer", "issuer = \"https://id.example.com\"")
        .and_then(issuer);
    let client_id = table
        .require("client_id", "the client id that the provider gave you")
        .and_then(Item::text);
    let client_auth = client_auth(table);
    let allow_plain_http = table
        .optional("allow_plain_http", Item::flag)
        .unwrap_or(false);
    let read_url = if allow_plain_http {
        address::endpoint_allowing_http
    } else {
        endpoint
    };
    // `allow_plain_http` covers only the URLs that doorward itself calls, never the issuer.
    let back_channel = |key| table.optional(key, read_url);
    let beside_issuer = |issuer: &str| {
        format!(
            "{}/.well-known/openid-configuration",
            issuer.trim_end_matches('/')
        )
    };
    Some(OidcSettings {
        scopes: table
            .optional("scopes", scopes)
            .unwrap_or_else(|| vec!["email".into(), "profile".into()]),
        auth_params: table
            .optional("auth_params", auth_params)
            .unwrap_or_default(),
        userinfo: table.optional("userinfo", Item::flag).unwrap_or(true),
        allowed_tenants: table
            .optional("allowed_tenants", tenants)
            .unwrap_or_default(),
        hosted_domains: table.optional("hosted_domains", address::domains),
        trusted_audiences: table
            .optional("trusted_audiences", Item::one_or_more_texts)
            .unwrap_or_default(),
        logout: table
            .optional("logout", logout)
            .unwrap_or(Logout::IfRegistered),
        token_endpoint: back_channel("token_endpoint"),
        jwks_uri: back_channel("jwks_uri"),
        userinfo_endpoint: back_channel("userinfo_endpoint"),
        graph_url: back_channel("graph_url"),
        discovery_url: back_channel("discovery_url")
            .map(String::from)
            .or(issuer.map(beside_issuer))?,
        issuer: issuer?.into(),
        client_id: client_id?.into(),
        client_auth: client_auth?,
    })
}

fn issuer(item: Item<'_>) -> Option<&str> {
    let text = item.text()?;
    let plain =
        |url: &Url| url.query().is_none() && url.fragment().is_none() && url.username().is_empty();
    let Some(url) = Url::parse(text)
        .ok()
        .filter(|url| plain(url) && !text.contains(char::is_whitespace))
    else {
        return item.at.error(
            "`issuer` is not an issuer's URL",
            "write it like \"https://id.example.com\", with no query",
        );
    };
    if !is_confidential(&url) {
        return item.at.error(
            "`issuer` is not HTTPS",
            "use https://; plain http is allowed only on loopback",
        );
    }
    if let Some((issuer, _)) = text.split_once("/.well-known/") {
        return item.at.error(
            "this is the discovery document, not the issuer",
            format!("write issuer = {issuer:?}"),
        );
    }
    Some(text)
}

fn client_auth(table: &Table<'_>) -> Option<ClientAuth> {
    for (key, needs) in [
        ("token_auth", "client_secret"),
        ("client_key_id", "client_key"),
        ("client_cert", "client_key"),
    ] {
        if let (Some(item), None) = (table.get(key), table.get(needs)) {
            return item.at.error(
                format!("`{key}` has no effect without `{needs}`"),
                format!("remove it, or add `{needs}`"),
            );
        }
    }
    match (table.get("client_secret"), table.get("client_key")) {
        (Some(_), Some(key)) => key.at.error(
            "a client has a secret or a key, not both",
            "remove one of them",
        ),
        (Some(secret), None) => {
            let methods = [("client_secret_basic", false), ("client_secret_post", true)];
            let in_body = table.optional("token_auth", |item| item.one_of(&methods));
            Some(ClientAuth::Secret {
                secret: references::secret(secret)?,
                in_body,
            })
        }
        // A command that does not load the key never calls the provider, so it needs no
        // credentials.
        (None, Some(key)) if !key.at.source.needs(key.key) => Some(ClientAuth::Public),
        (None, Some(key)) => {
            let id = table.optional("client_key_id", Item::text);
            let chain = table
                .optional("client_cert", references::certificates)
                .unwrap_or_default();
            let signer = ClientKey::new(&references::private_key(key)?, id, chain.first());
            let help = "use RSA of at least 2048 bits, P-256 or P-384";
            signer
                .map(|key| ClientAuth::Key(key.into()))
                .or_else(|| key.at.error("this key cannot sign", help))
        }
        (None, None) => Some(ClientAuth::Public),
    }
}

/// Reads the scopes and drops `openid`, which is always sent.
fn scopes(item: Item<'_>) -> Option<Vec<String>> {
    let texts = item.texts()?;
    let scopes = texts
        .iter()
        .flat_map(|text| text.split_whitespace())
        .filter(|scope| *scope != "openid");
    Some(scopes.map(String::from).collect())
}

fn auth_params(item: Item<'_>) -> Option<Vec<(String, String)>> {
    const RESERVED: [&str; 11] = [
        "response_type",
        "response_mode",
        "client_id",
        "redirect_uri",
        "scope",
        "state",
        "nonce",
        "code_challenge",
        "code_challenge_method",
        "request",
        "request_uri",
    ];
    let pair = |member: Item<'_>| {
        if RESERVED.contains(&member.key) {
            return member.at.error(
                format!(
                    "doorward sets `{}` itself, so you cannot set it",
                    member.key
                ),
                "remove it",
            );
        }
        Some((member.key.to_owned(), member.text()?.to_owned()))
    };
    item.members()?.into_iter().map(pair).collect()
}

fn tenants(item: Item<'_>) -> Option<Vec<String>> {
    let tenants = item.texts()?;
    if tenants.is_empty() {
        return item.at.error(
            "`allowed_tenants` is empty, so it admits nobody",
            "list the tenant ids, or remove it for a single-tenant issuer",
        );
    }
    Some(tenants)
}

fn logout(item: Item<'_>) -> Option<Logout> {
    if let Some(is_on) = item.value.as_bool() {
        return Some(if is_on {
            Logout::Discovered
        } else {
            Logout::Off
        });
    }
    let template = item
        .value
        .as_str()
        .or_else(|| item.wrong_type("true, false or a URL"))?;
    let filled = ["{client_id}", "{return_url}", "{id_token}", "{state}"]
        .iter()
        .fold(template.to_owned(), |url, placeholder| {
            url.replace(placeholder, "")
        });
    if filled.contains(['{', '}']) {
        return item.at.error(
            "this URL has an unknown placeholder",
            "use only {client_id}, {return_url}, {id_token} and {state}",
        );
    }
    endpoint(item).map(|_| Logout::Template(template.into()))
}
