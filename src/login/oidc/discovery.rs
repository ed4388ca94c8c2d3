//! The provider's discovery document.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use openidconnect::{AuthUrl, JsonWebKeySetUrl, TokenUrl, UserInfoUrl};
use serde::Deserialize;
use tokio::sync::Mutex;

use crate::config::{Provider, is_confidential};
use crate::login::provider_http::ProviderHttp;
use crate::login::{LoginError, quoted};

/// Short, because a fetch is also how we learn that the provider is down before sending anyone there.
const SUCCESS_STANDS_FOR: Duration = Duration::from_secs(5);
const FAILURE_STANDS_FOR: Duration = Duration::from_millis(500);
/// Entra ID's stand-in for the tenant in the issuer of its shared endpoints.
const TENANT: &str = "{tenantid}";

/// Only what we use, so that an oddity elsewhere in the document is harmless.
#[derive(Debug, Deserialize)]
pub struct Metadata {
    pub issuer: Issuer,
    pub authorization_endpoint: AuthUrl,
    pub token_endpoint: TokenUrl,
    pub jwks_uri: JsonWebKeySetUrl,
    pub userinfo_endpoint: Option<UserInfoUrl>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    prompt_values_supported: Option<Vec<String>>,
    authorization_response_iss_parameter_supported: Option<bool>,
}

#[derive(Debug, Deserialize)]
pub struct Issuer(String);

impl Issuer {
    /// The exact `iss` of a token from this tenant, or `None` if the tenant is not allowed.
    pub fn for_tenant(&self, tenant: Option<&str>, provider: &Provider) -> Option<String> {
        if provider.allowed_tenants.is_empty() {
            return Some(self.0.clone());
        }
        Some(self.0.replace(TENANT, tenant.filter(|tenant| provider.allows_tenant(tenant))?))
    }
}

impl Metadata {
    pub fn may_issue_as(&self, issuer: &str, provider: &Provider) -> bool {
        match self.issuer.0.split_once(TENANT) {
            Some((start, end)) => issuer
                .strip_prefix(start)
                .and_then(|rest| rest.strip_suffix(end))
                .is_some_and(|tenant| provider.allows_tenant(tenant)),
            None => issuer == self.issuer.0,
        }
    }

    pub fn sends_iss(&self) -> bool {
        self.authorization_response_iss_parameter_supported == Some(true)
    }

    pub fn offers_account_chooser(&self) -> bool {
        lists(self.prompt_values_supported.as_deref(), "select_account")
    }

    /// Basic is the default when the provider lists neither way of sending the secret.
    pub fn takes_basic_authentication(&self) -> bool {
        let methods = self.token_endpoint_auth_methods_supported.as_deref();
        lists(methods, "client_secret_basic") || !lists(methods, "client_secret_post")
    }

    fn check(&self, provider: &Provider) -> Result<(), String> {
        let (found, configured) = (self.issuer.0.trim_end_matches('/'), provider.issuer.trim_end_matches('/'));
        let matches = match (found.split_once(TENANT), provider.allowed_tenants.is_empty()) {
            (None, true) => found == configured,
            (Some((start, end)), false) => configured.starts_with(start) && configured.ends_with(end),
            (Some(_), true) => return Err("the issuer serves many tenants; list yours in `allowed_tenants`".into()),
            (None, false) => return Err("the issuer serves one tenant; remove `allowed_tenants`".into()),
        };
        if !matches {
            return Err(format!("discovery names the issuer {}; set `issuer` to that", quoted(&self.issuer.0)));
        }
        let required = [self.authorization_endpoint.url(), self.token_endpoint.url(), self.jwks_uri.url()];
        let userinfo = self.userinfo_endpoint.as_ref().map(UserInfoUrl::url);
        match required.into_iter().chain(userinfo).find(|url| !is_confidential(url)) {
            Some(url) => Err(format!("discovery names the endpoint {}, which is not HTTPS", quoted(url.as_str()))),
            None => Ok(()),
        }
    }
}

fn lists(values: Option<&[String]>, wanted: &str) -> bool {
    values.unwrap_or_default().iter().any(|value| value == wanted)
}

type Fetched = Result<Arc<Metadata>, LoginError>;

#[derive(Default)]
pub struct Discovery {
    last_good: ArcSwapOption<Metadata>,
    /// Held during a fetch, so that sign-ins wait for the one under way and start no other.
    latest: Mutex<Option<(Instant, Fetched)>>,
}

impl Discovery {
    /// Metadata from a provider that answered moments ago.
    pub async fn fresh(&self, http: &ProviderHttp, provider: &Provider) -> Fetched {
        let mut latest = self.latest.lock().await;
        if let Some((at, result)) = &*latest
            && at.elapsed() < if result.is_ok() { SUCCESS_STANDS_FOR } else { FAILURE_STANDS_FOR }
        {
            return result.clone();
        }
        let result = fetch(http, provider).await;
        if let Ok(metadata) = &result {
            self.last_good.store(Some(Arc::clone(metadata)));
        }
        *latest = Some((Instant::now(), result.clone()));
        result
    }

    /// The last good copy, however old.
    pub async fn known(&self, http: &ProviderHttp, provider: &Provider) -> Fetched {
        match self.last_good.load_full() {
            Some(metadata) => Ok(metadata),
            None => self.fresh(http, provider).await,
        }
    }
}

async fn fetch(http: &ProviderHttp, provider: &Provider) -> Fetched {
    let url = format!("{}/.well-known/openid-configuration", provider.issuer.trim_end_matches('/'));
    let metadata: Metadata = http.get_json("discovery document", &url, None).await.map_err(LoginError::into_outage)?;
    metadata.check(provider).map_err(LoginError::Unavailable)?;
    Ok(Arc::new(metadata))
}
