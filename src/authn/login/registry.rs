//! Holds a client for each configured provider, and dispatches calls to the right protocol.
//!
//! A *provider* is an identity provider. A *passthrough* provider is a proxy in front of doorward,
//! which signs users in itself and names them in a signed header. *Saved rules* are those edited in
//! the console, which the store keeps and lays over the configuration file.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

use super::oidc::{self, Oidc};
use super::passthrough::Passthrough;
use super::saml::{self, MetadataCache, Saml};
use super::{Attempt, Finding, Identity, LoginCause, LoginError, Prompt, ProviderRedirect};
use crate::base::secret::Secret;
use crate::config::{Config, Logout, MasterSecretSource, Protocol, Provider, StepUpRequirement};
use crate::keys::{self, KeyError, Sealer};
use crate::net::http_client::HttpClient;
use crate::observe::metrics::METRICS;
use crate::policy::Claims;
use crate::saml::{OwnKey, SamlError};
use crate::store::{Account, Store, StoreError};

#[derive(Debug, thiserror::Error)]
pub enum SetUpError {
    #[error("the provider `{name}` cannot be set up: {cause}")]
    Provider {
        name: String,
        cause: Box<ClientError>,
    },
    #[error(transparent)]
    Key(#[from] KeyError),
}

/// Why the client for one provider cannot be built.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error(transparent)]
    Tls(rustls::Error),
    #[error(transparent)]
    RedirectUrl(url::ParseError),
    #[error(transparent)]
    SamlKey(SamlError),
}

#[derive(Clone)]
pub enum ProviderClient {
    Oidc(Arc<Oidc>),
    Saml(Arc<Saml>),
    Passthrough(Arc<Passthrough>),
}

/// The clients of all configured providers.
pub struct ProviderClients {
    config: Arc<Config>,
    provider_clients: Vec<ProviderClient>,
}

/// Lists the URLs to register at a provider, each with its label.
pub fn addresses(config: &Config, provider: &Provider) -> Vec<(&'static str, String)> {
    match &provider.protocol {
        Protocol::Oidc(settings) => {
            let urls = oidc::Urls::of(config, provider);
            let after_logout = (!matches!(settings.logout, Logout::Off))
                .then_some(("post-logout redirect URI", urls.signed_out));
            let always = [
                ("redirect URI", urls.callback),
                ("back-channel logout URI", urls.back_channel_logout),
            ];
            always.into_iter().chain(after_logout).collect()
        }
        Protocol::Saml(settings) => {
            let urls = saml::Urls::of(config, provider, settings);
            vec![
                ("ACS URL", urls.acs),
                ("entity id", urls.entity_id),
                ("logout URL", urls.slo),
                ("metadata URL", urls.metadata),
            ]
        }
        Protocol::Passthrough(_) | Protocol::ServiceTokens => Vec::new(),
    }
}

impl ProviderClients {
    /// Builds the clients without contacting any provider.
    pub async fn new(
        config: &Arc<Config>,
        store: &Store,
        secret_source: MasterSecretSource<'_>,
        sealer: &Arc<Sealer>,
        now: Timestamp,
    ) -> Result<Self, SetUpError> {
        let mut provider_clients = Vec::new();
        for provider in &config.providers {
            let unusable = |cause| SetUpError::Provider {
                name: provider.name.clone(),
                cause: Box::new(cause),
            };
            let http = HttpClient::new(provider.ca.as_ref(), &config.server.outbound_proxy)
                .map_err(|error| unusable(ClientError::Tls(error)))?;
            provider_clients.push(match &provider.protocol {
                Protocol::Oidc(settings) => ProviderClient::Oidc(
                    Oidc::new(config, provider, settings, http)
                        .map_err(|error| unusable(ClientError::RedirectUrl(error)))?
                        .into(),
                ),
                Protocol::Saml(settings) => {
                    let (own_key, own_certificate) = match &settings.own_key {
                        Some(pair) => pair.clone(),
                        None => {
                            let pair = keys::saml_pair(store, secret_source, now).await?;
                            let key = OwnKey::new(&pair.key)
                                .map_err(|error| unusable(ClientError::SamlKey(error)))?;
                            (Arc::new(key), pair.certificate)
                        }
                    };
                    let metadata = MetadataCache::open(settings, http, store, sealer)
                        .await
                        .map_err(KeyError::from)?;
                    ProviderClient::Saml(
                        Saml::new(
                            config,
                            provider,
                            settings,
                            own_key,
                            own_certificate,
                            metadata,
                        )
                        .into(),
                    )
                }
                Protocol::Passthrough(settings) => {
                    ProviderClient::Passthrough(Passthrough::new(provider, settings, http).into())
                }
                // Service tokens are doorward's own, so there is nobody to call.
                Protocol::ServiceTokens => continue,
            });
        }
        Ok(Self {
            config: Arc::clone(config),
            provider_clients,
        })
    }

    /// Copies the clients for a configuration that has the same file but other saved rules. The
    /// copies share the keys and metadata that have been fetched. The same file gives the same
    /// providers in the same order, so they are paired by position.
    pub fn with_config(&self, config: &Arc<Config>) -> Self {
        let provider_client = |(provider_client, provider): (&ProviderClient, &Arc<Provider>)| {
            match provider_client {
                ProviderClient::Oidc(oidc) => {
                    ProviderClient::Oidc(Arc::new(oidc.with_provider(provider)))
                }
                ProviderClient::Saml(saml) => {
                    ProviderClient::Saml(Arc::new(saml.with_provider(provider)))
                }
                ProviderClient::Passthrough(passthrough) => {
                    ProviderClient::Passthrough(Arc::new(passthrough.with_provider(provider)))
                }
            }
        };
        Self {
            config: Arc::clone(config),
            provider_clients: self
                .provider_clients
                .iter()
                .zip(&config.providers)
                .map(provider_client)
                .collect(),
        }
    }

    /// Carries fetched keys and discovery documents over a reload, for each provider whose settings
    /// are unchanged. A provider that is down during the reload thus keeps its keys. SAML metadata
    /// needs no carrying over, because the store keeps it.
    pub fn with_cache_of(mut self, former: Option<&Self>) -> Self {
        let Some(former) = former else { return self };
        for provider_client in &mut self.provider_clients {
            let name = &provider_client.provider().name;
            let is_same = self.config.file.provider(name) == former.config.file.provider(name);
            match (&*provider_client, former.get(name).filter(|_| is_same)) {
                (ProviderClient::Oidc(new), Some(ProviderClient::Oidc(old))) => {
                    *provider_client = ProviderClient::Oidc(new.with_cache_of(old).into())
                }
                (ProviderClient::Passthrough(new), Some(ProviderClient::Passthrough(old))) => {
                    *provider_client = ProviderClient::Passthrough(new.with_cache_of(old).into())
                }
                _ => {}
            }
        }
        self
    }

    /// Loads from the store the SAML metadata that other nodes have fetched.
    pub async fn load_stored_metadata(&self) -> Result<(), StoreError> {
        for provider_client in &self.provider_clients {
            if let ProviderClient::Saml(saml) = provider_client {
                saml.load_stored_metadata().await?;
            }
        }
        Ok(())
    }

    pub fn all(&self) -> &[ProviderClient] {
        &self.provider_clients
    }

    pub fn get(&self, name: &str) -> Option<&ProviderClient> {
        self.provider_clients
            .iter()
            .find(|provider_client| provider_client.provider().name == name)
    }

    /// Rebuilds the identity of a stored session. Returns `None` if its provider is no longer
    /// configured, or now stands for another issuer.
    pub fn resume(&self, person: Account, asserted: Claims) -> Option<Identity> {
        if let Some(ProviderClient::Saml(saml)) = self.get(&person.provider)
            && !saml.has_entity_id(asserted.string("iss")?)
        {
            return None;
        }
        Identity::resume(self.config.provider(&person.provider)?, person, asserted)
    }
}

impl ProviderClient {
    pub fn provider(&self) -> &Arc<Provider> {
        match self {
            Self::Oidc(oidc) => &oidc.provider,
            Self::Saml(saml) => &saml.provider,
            Self::Passthrough(passthrough) => &passthrough.provider,
        }
    }

    /// Begins a sign-in. Returns where to send the browser, and the state to store until it is
    /// back.
    pub async fn begin(
        &self,
        state: &Secret,
        prompt: Prompt,
        requirement: &StepUpRequirement,
        now: Timestamp,
    ) -> Result<(ProviderRedirect, Attempt), LoginError> {
        match self {
            Self::Oidc(oidc) => {
                let begun = oidc.begin(state, prompt, requirement).await;
                METRICS.set_provider_up(&oidc.provider.name, begun.is_ok());
                let (url, attempt) = begun?;
                Ok((
                    ProviderRedirect::Redirect(url.into()),
                    Attempt::Oidc(attempt),
                ))
            }
            Self::Saml(saml) => Ok((
                saml.begin(state, prompt, requirement, now).await?,
                Attempt::Saml,
            )),
            Self::Passthrough(_) => Err(LoginError::refused(LoginCause::NoSignIn)),
        }
    }

    /// Returns where to send the browser to sign out at the provider too, or `None` if there is no
    /// such step. The provider sends `state` back with the browser. `tokens` is what the session
    /// stored for its protocol at sign-in.
    pub async fn sign_out(
        &self,
        tokens: Value,
        state: &Secret,
        now: Timestamp,
    ) -> Result<Option<ProviderRedirect>, LoginError> {
        match self {
            Self::Oidc(oidc) => Ok(oidc
                .sign_out(tokens, state)
                .await?
                .map(ProviderRedirect::Redirect)),
            Self::Saml(saml) => saml.sign_out(tokens, state, now).await,
            Self::Passthrough(_) => Ok(None),
        }
    }

    /// Fetches the provider's keys or metadata, and returns the time until the next refresh.
    pub async fn refresh(&self, now: Timestamp) -> Result<Duration, LoginError> {
        match self {
            Self::Oidc(oidc) => oidc.refresh().await,
            Self::Saml(saml) => saml.refresh(now).await,
            Self::Passthrough(passthrough) => passthrough.refresh().await,
        }
    }

    /// Refreshes the provider's keys or metadata in a loop, until the future is dropped. A failing
    /// provider is thus logged at once, rather than at the first sign-in.
    pub async fn keep_fresh(self) {
        const MIN_RETRY_DELAY: Duration = Duration::from_secs(1);
        const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);
        let provider = &self.provider().name;
        let mut retry_in = MIN_RETRY_DELAY;
        let mut last_result = None;
        loop {
            let result = self
                .refresh(Timestamp::now())
                .await
                .map_err(|error| error.into_cause().to_string());
            METRICS.set_provider_up(provider, result.is_ok());
            match &result {
                // Only a change is logged.
                _ if last_result.as_ref() == Some(&result) => {}
                Ok(_) => tracing::info!(provider, "provider ready"),
                Err(cause) => tracing::warn!(
                    provider,
                    cause,
                    "provider not ready; retrying, and using its last good keys meanwhile if there are any"
                ),
            }
            tokio::time::sleep(*result.as_ref().unwrap_or(&retry_in)).await;
            retry_in = if result.is_ok() {
                MIN_RETRY_DELAY
            } else {
                MAX_RETRY_DELAY.min(retry_in * 2)
            };
            last_result = Some(result);
        }
    }

    /// Runs the checks of `doorward doctor` on this provider.
    pub async fn diagnose(&self, now: Timestamp) -> Vec<Finding> {
        let mut findings = Vec::new();
        let result = match self {
            Self::Oidc(oidc) => oidc.diagnose(&mut findings).await,
            Self::Saml(saml) => saml.diagnose(&mut findings, now).await,
            Self::Passthrough(passthrough) => passthrough.diagnose(&mut findings).await,
        };
        findings.extend(
            result
                .err()
                .map(|error| Finding::error(error.into_cause().to_string())),
        );
        findings
    }
}
