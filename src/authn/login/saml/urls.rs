//! Builds the URLs and the entity id by which a SAML provider knows doorward.

use crate::config::{Config, Provider, SamlSettings};

#[derive(Clone)]
pub struct Urls {
    pub entity_id: String,
    pub metadata: String,
    /// The assertion consumer service, which receives sign-in responses.
    pub acs: String,
    /// The single logout service.
    pub slo: String,
}

impl Urls {
    pub fn of(config: &Config, provider: &Provider, settings: &SamlSettings) -> Self {
        let own_url = |path: &str| config.public_url(&format!("saml/{}/{path}", provider.name));
        let metadata = own_url("metadata");
        Self {
            entity_id: settings
                .sp_entity_id
                .clone()
                .unwrap_or_else(|| metadata.clone()),
            metadata,
            acs: own_url("acs"),
            slo: own_url("slo"),
        }
    }
}
