//! Acts as a SAML 2.0 service provider, for the Web Browser SSO and Single Logout profiles.
//!
//! Here "own" means doorward's, as opposed to the identity provider's. A *ticket* is the store's
//! single-use record of a sign-in in progress, and its *handle* is the secret that names it.

mod attributes;
mod doctor;
mod error;
mod logout;
mod logout_context;
mod messages;
mod metadata_cache;
mod sign_in;
mod transport;
mod urls;
mod user;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

pub use attributes::merged_by_name;
pub use error::SamlLoginError;
pub use logout::{LogoutBinding, LogoutMessage};
pub(super) use metadata_cache::MetadataCache;
pub use sign_in::VerifiedResponse;
pub(super) use urls::Urls;

use super::LoginError;
use crate::base::secret::Secret;
use crate::config::{Config, Provider, SamlSettings};
use crate::saml::binding;
use crate::saml::metadata::Metadata;
use crate::saml::response::Parties;
use crate::saml::{Clock, OwnKey, Trust};
use crate::store::StoreError;
use messages::{OwnMetadata, render};

/// The client of one identity provider.
#[derive(Clone)]
pub struct Saml {
    pub provider: Arc<Provider>,
    pub settings: Arc<SamlSettings>,
    urls: Urls,
    own_key: Arc<OwnKey>,
    /// This is in DER.
    own_certificate: Vec<u8>,
    metadata: Arc<MetadataCache>,
}

/// Derives a request's ID from a ticket handle. The underscore is there because an XML ID may not
/// begin with a digit or a dash.
fn request_id(handle: &Secret) -> String {
    format!("_{}", handle.expose())
}

impl Saml {
    pub(super) fn new(
        config: &Config,
        provider: &Arc<Provider>,
        settings: &Arc<SamlSettings>,
        own_key: Arc<OwnKey>,
        own_certificate: Vec<u8>,
        metadata: MetadataCache,
    ) -> Self {
        let urls = Urls::of(config, provider, settings);
        Self {
            provider: Arc::clone(provider),
            settings: Arc::clone(settings),
            urls,
            own_key,
            own_certificate,
            metadata: metadata.into(),
        }
    }

    /// Copies the client for a `provider` whose rules have changed, sharing the fetched metadata.
    pub(super) fn with_provider(&self, provider: &Arc<Provider>) -> Self {
        Self {
            provider: Arc::clone(provider),
            ..self.clone()
        }
    }

    /// Renders the XML metadata with which doorward is registered at the provider.
    pub fn own_metadata(&self) -> Result<String, LoginError> {
        render(&OwnMetadata {
            urls: &self.urls,
            certificate: binding::encode(&self.own_certificate),
            signs_requests: self.signs_requests(self.metadata.last_good().as_deref()),
            name_id_format: self.settings.name_id_format.as_deref(),
        })
    }

    /// Returns whether the provider's last known metadata has this entity id.
    pub(super) fn has_entity_id(&self, entity_id: &str) -> bool {
        self.metadata
            .last_good()
            .is_some_and(|metadata| metadata.entity_id == entity_id)
    }

    /// Returns whether to sign authentication requests. A configured key pair is assumed to be
    /// registered at the provider. A generated one may be unknown there, and some providers refuse
    /// a signature that they cannot check.
    fn signs_requests(&self, metadata: Option<&Metadata>) -> bool {
        let is_wanted = metadata.is_some_and(|metadata| metadata.wants_signed_requests);
        self.settings
            .sign_requests
            .unwrap_or(is_wanted || self.settings.own_key.is_some())
    }

    fn trust<'a>(&'a self, metadata: &'a Metadata) -> Trust<'a> {
        let SamlSettings {
            allow_sha1,
            allow_cbc,
            ..
        } = *self.settings;
        Trust {
            certificates: &metadata.certificates,
            own_key: Some(&self.own_key),
            allow_sha1,
            allow_cbc,
        }
    }

    fn parties<'a>(&'a self, metadata: &'a Metadata, own_url: &'a str) -> Parties<'a> {
        Parties {
            provider: &metadata.entity_id,
            own_entity_id: &self.urls.entity_id,
            own_url,
        }
    }

    fn clock(&self, now: Timestamp) -> Clock {
        Clock {
            now,
            leeway: self.provider.leeway,
        }
    }

    /// Fetches the provider's metadata, and returns the time until the next refresh.
    pub(super) async fn refresh(&self, now: Timestamp) -> Result<Duration, LoginError> {
        self.metadata
            .refresh(now)
            .await
            .map(|_| self.settings.metadata_refresh)
    }

    pub(super) async fn load_stored_metadata(&self) -> Result<(), StoreError> {
        self.metadata.load_stored_metadata().await
    }
}
