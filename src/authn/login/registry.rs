//! Holds a client for each configured provider, and dispatches calls to the right protocol.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

use super::oidc::{self, Oidc};
use super::passthrough::Passthrough;
use super::saml::{self, Saml, Source};
use super::{Attempt, Finding, Identity, LoginError, Prompt, ProviderRedirect};
use crate::base::secret::Secret;
use crate::config::MasterSecretSource;
use crate::config::{Config, Logout, Protocol, Provider, StepUpRequirement};
use crate::keys::{self, KeyError, Sealer};
use crate::net::http_client::HttpClient;
use crate::observe::metrics::METRICS;
use crate::policy::Claims;
use crate::saml::OwnKey;
use crate::store::{Person, Store, StoreError};

#[derive(Debug, thiserror::Error)]
pub enum SetUpError {
    #[error("the provider `{0}` cannot be set up: {1}")]
    Provider(String, String),
    #[error(transparent)]
    Key(#[from] KeyError),
}

#[derive(Clone)]
pub enum ProviderClient {
    Oidc(Arc<Oidc>),
    Saml(Arc<Saml>),
    Passthrough(Arc<Passthrough>),
}

/// The clients of all configured providers.
pub struct Logins {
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

impl Logins {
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
            let unusable = |cause| SetUpError::Provider(provider.name.clone(), cause);
            let http = HttpClient::new(provider.ca.as_ref(), &config.server.outbound_proxy)
                .map_err(|error| unusable(error.to_string()))?;
            provider_clients.push(match &provider.protocol {
                Protocol::Oidc(settings) => ProviderClient::Oidc(
                    Oidc::new(config, provider, settings, http)
                        .map_err(unusable)?
                        .into(),
                ),
                Protocol::Saml(settings) => {
                    let own_pair = match &settings.own_key {
                        Some(pair) => pair.clone(),
                        None => {
                            let pair = keys::saml_pair(store, secret_source, now).await?;
                            (
                                OwnKey::new(&pair.key).map_err(unusable)?.into(),
                                pair.certificate,
                            )
                        }
                    };
                    let source = Source::open(settings, http, store, sealer)
                        .await
                        .map_err(KeyError::from)?;
                    ProviderClient::Saml(
                        Saml::new(config, provider, settings, own_pair, source).into(),
                    )
                }
                Protocol::Passthrough(settings) => {
                    ProviderClient::Passthrough(Passthrough::new(provider, settings, http).into())
                }
                Protocol::ServiceTokens => continue,
            });
        }
        Ok(Self {
            config: Arc::clone(config),
            provider_clients,
        })
    }

    /// Copies the clients for a configuration that has the same file but other saved rules. The
    /// copies share the keys and metadata that have been fetched.
    pub fn under(&self, config: &Arc<Config>) -> Self {
        let provider_client = |(provider_client, provider): (&ProviderClient, &Arc<Provider>)| {
            match provider_client {
                ProviderClient::Oidc(oidc) => ProviderClient::Oidc(Arc::new(oidc.under(provider))),
                ProviderClient::Saml(saml) => ProviderClient::Saml(Arc::new(saml.under(provider))),
                ProviderClient::Passthrough(passthrough) => {
                    ProviderClient::Passthrough(Arc::new(passthrough.under(provider)))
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
    /// are unchanged. A provider that is down during the reload thus keeps its keys.
    pub fn knowing(mut self, former: Option<&Self>) -> Self {
        let Some(former) = former else { return self };
        for provider_client in &mut self.provider_clients {
            let name = &provider_client.provider().name;
            let is_same = self.config.file.provider(name) == former.config.file.provider(name);
            match (&*provider_client, former.get(name).filter(|_| is_same)) {
                (ProviderClient::Oidc(new), Some(ProviderClient::Oidc(old))) => {
                    *provider_client = ProviderClient::Oidc(new.knowing(old).into())
                }
                (ProviderClient::Passthrough(new), Some(ProviderClient::Passthrough(old))) => {
                    *provider_client = ProviderClient::Passthrough(new.knowing(old).into())
                }
                _ => {}
            }
        }
        self
    }

    /// Loads from the store the SAML metadata that other nodes have fetched.
    pub async fn take_up(&self) -> Result<(), StoreError> {
        for provider_client in &self.provider_clients {
            if let ProviderClient::Saml(saml) = provider_client {
                saml.take_up().await?;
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
    pub fn resume(&self, person: Person, asserted: Claims) -> Option<Identity> {
        if let Some(ProviderClient::Saml(saml)) = self.get(&person.provider)
            && !saml.is_entity(asserted.string("iss")?)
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
        demand: &StepUpRequirement,
        now: Timestamp,
    ) -> Result<(ProviderRedirect, Attempt), LoginError> {
        match self {
            Self::Oidc(oidc) => {
                let begun = oidc.begin(state, prompt, demand).await;
                METRICS.note_provider(&oidc.provider.name, begun.is_ok());
                let (url, attempt) = begun?;
                Ok((
                    ProviderRedirect::Redirect(url.into()),
                    Attempt::Oidc(attempt),
                ))
            }
            Self::Saml(saml) => Ok((saml.begin(state, prompt, demand, now).await?, Attempt::Saml)),
            Self::Passthrough(_) => Err(LoginError::Refused(
                "a passthrough provider has no sign-in of its own".into(),
            )),
        }
    }

    /// Returns where to send the browser to sign out at the provider too, or `None` if there is no
    /// such step. The provider sends `state` back with the browser.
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

    /// Refreshes the provider's keys or metadata in a loop, until the future is dropped. A faulty
    /// provider is thus logged at once, rather than at the first sign-in.
    pub async fn keep_fresh(self) {
        const FIRST_RETRY: Duration = Duration::from_secs(1);
        const SLOWEST_RETRY: Duration = Duration::from_secs(60);
        let provider = &self.provider().name;
        let mut retry_in = FIRST_RETRY;
        let mut last_result = None;
        loop {
            let result = self
                .refresh(Timestamp::now())
                .await
                .map_err(LoginError::into_cause);
            METRICS.note_provider(provider, result.is_ok());
            match &result {
                _ if last_result.as_ref() == Some(&result) => {}
                Ok(_) => tracing::info!(provider, "provider ready"),
                Err(cause) => tracing::warn!(
                    provider,
                    cause,
                    "provider not ready; trying again, with the last good keys if there are any"
                ),
            }
            tokio::time::sleep(*result.as_ref().unwrap_or(&retry_in)).await;
            retry_in = if result.is_ok() {
                FIRST_RETRY
            } else {
                SLOWEST_RETRY.min(retry_in * 2)
            };
            last_result = Some(result);
        }
    }

    /// Runs the checks of `doorward doctor` on this provider.
    pub async fn examine(&self, now: Timestamp) -> Vec<Finding> {
        let mut findings = Vec::new();
        let result = match self {
            Self::Oidc(oidc) => oidc.examine(&mut findings).await,
            Self::Saml(saml) => saml.examine(&mut findings, now).await,
            Self::Passthrough(passthrough) => passthrough.examine(&mut findings).await,
        };
        findings.extend(result.err().map(|error| Finding::error(error.into_cause())));
        findings
    }
}
