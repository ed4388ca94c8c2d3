//! Fetches, checks and caches a provider's discovery document.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use oauth2::{AuthUrl, TokenUrl};
use serde::Deserialize;
use tokio::sync::Mutex;
use url::Url;

use super::OidcError;
use crate::authn::login::LoginError;
use crate::base::quoting::quoted;
use crate::config::{OidcSettings, is_confidential, is_plain_host, is_same_issuer};
use crate::net::http_client::HttpClient;

/// The cache time is short, because a fetch is also how we learn that the provider is down before
/// sending anyone there.
const SUCCESS_CACHE_LIFETIME: Duration = Duration::from_secs(5);
const FAILURE_CACHE_LIFETIME: Duration = Duration::from_millis(500);
/// Entra ID's placeholder for the tenant, in the issuer of its multi-tenant endpoints.
const TENANT_PLACEHOLDER: &str = "{tenantid}";

/// The discovery document. Only the fields that we use are parsed, so an odd value elsewhere in it
/// is harmless.
#[derive(Debug, Deserialize)]
pub struct Metadata {
    pub issuer: Issuer,
    pub authorization_endpoint: AuthUrl,
    pub token_endpoint: TokenUrl,
    pub jwks_uri: Url,
    pub userinfo_endpoint: Option<Url>,
    /// The token endpoint as the provider publishes it. The settings may replace `token_endpoint`
    /// with another URL for the same endpoint.
    #[serde(skip)]
    pub public_token_endpoint: String,
    end_session_endpoint: Option<String>,
    /// Only Entra ID publishes this. It is the host of Microsoft Graph.
    msgraph_host: Option<String>,
    scopes_supported: Option<Vec<String>>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    prompt_values_supported: Option<Vec<String>>,
    authorization_response_iss_parameter_supported: Option<bool>,
}

/// The issuer as it is published, which may hold `TENANT_PLACEHOLDER`.
#[derive(Debug, Deserialize)]
pub struct Issuer(String);

impl Issuer {
    /// Returns the exact `iss` of a token from this tenant, or `None` if the tenant is not allowed.
    pub fn for_tenant(&self, tenant: Option<&str>, settings: &OidcSettings) -> Option<String> {
        if settings.allowed_tenants.is_empty() {
            return Some(self.0.clone());
        }
        Some(self.0.replace(
            TENANT_PLACEHOLDER,
            tenant.filter(|tenant| settings.allows_tenant(tenant))?,
        ))
    }
}

impl Metadata {
    /// Returns whether `issuer` is this provider's, or that of one of its allowed tenants.
    pub fn can_issue_as(&self, issuer: &str, settings: &OidcSettings) -> bool {
        match self.issuer.0.split_once(TENANT_PLACEHOLDER) {
            Some((start, end)) => issuer
                .strip_prefix(start)
                .and_then(|rest| rest.strip_suffix(end))
                .is_some_and(|tenant| settings.allows_tenant(tenant)),
            None => issuer == self.issuer.0,
        }
    }

    /// Returns the logout endpoint, or `None` unless it is HTTPS or on loopback.
    pub fn end_session_url(&self) -> Option<Url> {
        Url::parse(self.end_session_endpoint.as_ref()?)
            .ok()
            .filter(is_confidential)
    }

    /// Returns Microsoft Graph's base URL: the configured one, or else the published one.
    pub fn graph_url(&self, settings: &OidcSettings) -> Option<String> {
        let published = self
            .msgraph_host
            .as_ref()
            .filter(|host| is_plain_host(host));
        settings
            .graph_url
            .as_ref()
            .map(Url::to_string)
            .or(published.map(|host| format!("https://{host}/v1.0")))
    }

    pub fn lists_scope(&self, scope: &str) -> bool {
        is_listed(self.scopes_supported.as_deref(), scope)
    }

    /// Returns whether the provider may support this scope. Any scope passes for Microsoft, which
    /// lists none of its APIs' scopes.
    pub fn can_support_scope(&self, scope: &str) -> bool {
        self.scopes_supported.is_none() || self.msgraph_host.is_some() || self.lists_scope(scope)
    }

    pub fn trailing_slash_warning(&self, settings: &OidcSettings) -> Option<String> {
        (self.issuer.0.ends_with('/') != settings.issuer.ends_with('/')).then(|| {
            format!(
                "`issuer` differs by a final slash from {}, which tokens must name; set `issuer` to that",
                quoted(&self.issuer.0)
            )
        })
    }

    /// Returns whether the provider promises an `iss` parameter in its callbacks (RFC 9207).
    pub fn sends_iss(&self) -> bool {
        self.authorization_response_iss_parameter_supported == Some(true)
    }

    pub fn offers_account_chooser(&self) -> bool {
        is_listed(self.prompt_values_supported.as_deref(), "select_account")
    }

    /// Basic is the default when the provider lists neither way of sending the secret.
    pub fn accepts_basic_authentication(&self) -> bool {
        let methods = self.token_endpoint_auth_methods_supported.as_deref();
        is_listed(methods, "client_secret_basic") || !is_listed(methods, "client_secret_post")
    }

    /// Checks that the document is the configured issuer's, and that the endpoints for a sign-in
    /// are HTTPS or on loopback.
    fn check(&self, settings: &OidcSettings) -> Result<(), OidcError> {
        let found = self.issuer.0.trim_end_matches('/');
        let configured = settings.issuer.trim_end_matches('/');
        let matches = match (
            found.split_once(TENANT_PLACEHOLDER),
            settings.allowed_tenants.is_empty(),
        ) {
            (None, true) => is_same_issuer(found, configured),
            (Some((start, end)), false) => {
                configured.starts_with(start) && configured.ends_with(end)
            }
            (Some(_), true) => {
                return Err(OidcError::TenantsNotListed);
            }
            (None, false) => {
                return Err(OidcError::SingleTenantIssuer);
            }
        };
        if !matches {
            return Err(OidcError::WrongDiscoveredIssuer {
                issuer: self.issuer.0.clone(),
            });
        }
        // An endpoint that the settings replace is never called, so it is not checked.
        let endpoints = [
            Some(self.authorization_endpoint.url()),
            settings
                .token_endpoint
                .is_none()
                .then(|| self.token_endpoint.url()),
            settings.jwks_uri.is_none().then_some(&self.jwks_uri),
            self.userinfo_endpoint
                .as_ref()
                .filter(|_| settings.userinfo && settings.userinfo_endpoint.is_none()),
        ];
        match endpoints
            .into_iter()
            .flatten()
            .find(|url| !is_confidential(url))
        {
            Some(url) => Err(OidcError::InsecureEndpoint {
                url: url.to_string(),
            }),
            None => Ok(()),
        }
    }

    fn with_configured_endpoints(self, settings: &OidcSettings) -> Self {
        let userinfo = settings
            .userinfo_endpoint
            .clone()
            .or(self.userinfo_endpoint);
        Self {
            public_token_endpoint: self.token_endpoint.to_string(),
            token_endpoint: settings
                .token_endpoint
                .clone()
                .map_or(self.token_endpoint, TokenUrl::from_url),
            jwks_uri: settings.jwks_uri.clone().unwrap_or(self.jwks_uri),
            userinfo_endpoint: userinfo.filter(|_| settings.userinfo),
            ..self
        }
    }
}

fn is_listed(values: Option<&[String]>, wanted: &str) -> bool {
    values
        .unwrap_or_default()
        .iter()
        .any(|value| value == wanted)
}

type FetchResult = Result<Arc<Metadata>, LoginError>;

/// The cache of one provider's discovery document.
#[derive(Default)]
pub struct Discovery {
    last_good: ArcSwapOption<Metadata>,
    /// This lock is held during a fetch, so that other sign-ins wait for its result instead of
    /// starting their own.
    latest: Mutex<Option<(Instant, FetchResult)>>,
}

impl Discovery {
    /// Returns the result of a fetch that is at most a few seconds old, fetching again if
    /// necessary.
    pub async fn fresh(&self, http: &HttpClient, settings: &OidcSettings) -> FetchResult {
        let mut latest = self.latest.lock().await;
        if let Some((at, result)) = &*latest
            && at.elapsed() < cache_lifetime(result)
        {
            return result.clone();
        }
        let result = fetch(http, settings).await;
        if let Ok(metadata) = &result {
            let is_first = self.last_good.swap(Some(Arc::clone(metadata))).is_none();
            if let Some(warning) = metadata
                .trailing_slash_warning(settings)
                .filter(|_| is_first)
            {
                tracing::warn!(warning, "a provider's issuer is misspelled");
            }
        }
        *latest = Some((Instant::now(), result.clone()));
        result
    }

    /// Returns the last good copy, however old, and fetches one if there is none.
    pub async fn last_good_or_fetch(
        &self,
        http: &HttpClient,
        settings: &OidcSettings,
    ) -> FetchResult {
        match self.last_good.load_full() {
            Some(metadata) => Ok(metadata),
            None => self.fresh(http, settings).await,
        }
    }
}

fn cache_lifetime(result: &FetchResult) -> Duration {
    match result {
        Ok(_) => SUCCESS_CACHE_LIFETIME,
        Err(_) => FAILURE_CACHE_LIFETIME,
    }
}

async fn fetch(http: &HttpClient, settings: &OidcSettings) -> FetchResult {
    let call = http.call("discovery document", &settings.discovery_url);
    let metadata: Metadata = call.fetch_json().await.map_err(LoginError::unavailable)?;
    metadata.check(settings).map_err(LoginError::unavailable)?;
    Ok(Arc::new(metadata.with_configured_endpoints(settings)))
}
