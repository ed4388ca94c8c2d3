//! Acts as a SAML 2.0 service provider, for the Web Browser SSO and Single Logout profiles.

mod attributes;
mod logout;
mod messages;
mod source;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub(super) use attributes::fill_well_known;
pub use attributes::merged_by_name;
pub use logout::{LogoutBinding, LogoutMessage};
pub(super) use source::Source;

use super::offload::offload;
use super::{
    Finding, Level, LoginError, Prompt, ProviderRedirect, SingleUse, StoredSignIn, Verified,
    microsoft_code,
};
use crate::base::secret::Secret;
use crate::base::time::{after, by_our_clock};
use crate::config::{Config, Provider, SamlSettings, StepUpRequirement};
use crate::policy::Claims;
use crate::saml::assertion::{Assertion, NameId};
use crate::saml::binding::{self, Envelope, REDIRECT, RELAY_STATE, REQUEST};
use crate::saml::metadata::Metadata;
use crate::saml::response::{Parties, Response, ResponseError};
use crate::saml::{Clock, OwnKey, Trust, UNKNOWN_SIGNER};
use crate::store::{StoreError, Terms};
use messages::{AuthnRequest, Head, OwnMetadata, render};

#[derive(Clone)]
pub struct Saml {
    pub provider: Arc<Provider>,
    pub settings: Arc<SamlSettings>,
    urls: Urls,
    own_key: Arc<OwnKey>,
    own_certificate: Vec<u8>,
    source: Arc<Source>,
}

#[derive(Clone)]
pub(super) struct Urls {
    pub entity_id: String,
    pub metadata: String,
    pub acs: String,
    pub slo: String,
}

impl Urls {
    pub fn of(config: &Config, provider: &Provider, settings: &SamlSettings) -> Self {
        let [metadata, acs, slo] = ["metadata", "acs", "slo"]
            .map(|path| config.public_url(&format!("saml/{}/{path}", provider.name)));
        Self {
            entity_id: settings
                .sp_entity_id
                .clone()
                .unwrap_or_else(|| metadata.clone()),
            metadata,
            acs,
            slo,
        }
    }
}

/// A response that has passed every check except those that need the store.
pub struct Arrival {
    pub verified: Verified,
    /// The ticket handle of the sign-in that the response answers, or `None` if the provider
    /// initiated the sign-in.
    pub answers: Option<Secret>,
    pub assertion: SingleUse,
}

/// The values that a session stores for a later logout request.
#[derive(Serialize, Deserialize)]
struct LogoutContext {
    name_id: Option<NameId>,
    session_index: Option<String>,
}

/// Builds the issuer under which a SAML user is stored. It includes the provider's name, because
/// metadata declares its own entity id, and could otherwise claim another provider's id and inherit
/// its users.
pub(super) fn issuer_of(provider: &Provider, entity_id: &str) -> String {
    format!("saml:{}:{entity_id}", provider.name)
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
        (own_key, own_certificate): (Arc<OwnKey>, Vec<u8>),
        source: Source,
    ) -> Self {
        let urls = Urls::of(config, provider, settings);
        Self {
            provider: Arc::clone(provider),
            settings: Arc::clone(settings),
            urls,
            own_key,
            own_certificate,
            source: source.into(),
        }
    }

    /// Copies the client for a recompiled `provider`, sharing the fetched metadata.
    pub(super) fn under(&self, provider: &Arc<Provider>) -> Self {
        Self {
            provider: Arc::clone(provider),
            ..self.clone()
        }
    }

    pub fn own_metadata(&self) -> Result<String, LoginError> {
        render(&OwnMetadata {
            urls: &self.urls,
            certificate: binding::encode(&self.own_certificate),
            signs_requests: self.signs_requests(self.source.known().as_deref()),
            name_id_format: self.settings.name_id_format.as_deref(),
        })
    }

    /// Returns whether the provider's last known metadata has this entity id.
    pub(super) fn is_entity(&self, entity_id: &str) -> bool {
        self.source
            .known()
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

    pub(super) async fn refresh(&self, now: Timestamp) -> Result<Duration, LoginError> {
        self.source
            .refresh(now)
            .await
            .map(|_| self.settings.metadata_refresh)
    }

    pub(super) async fn begin(
        self: &Arc<Self>,
        state: &Secret,
        prompt: Prompt,
        demand: &StepUpRequirement,
        now: Timestamp,
    ) -> Result<ProviderRedirect, LoginError> {
        let metadata = self.source.current(now).await?;
        let endpoint = self
            .settings
            .endpoint(&metadata.sso)
            .map_err(LoginError::Unavailable)?;
        let head = Head::new(request_id(state), &endpoint.location, &self.urls, now);
        let xml = render(&AuthnRequest {
            head: &head,
            acs: &self.urls.acs,
            // SAML has no `max_age`, so the only way to get a recent sign-in is to force one.
            force: prompt != Prompt::Nothing || demand.max_age.is_some(),
            name_id_format: self.settings.name_id_format.as_deref(),
            contexts: &demand.acr,
        })?;
        let is_signed = self.signs_requests(Some(&metadata));
        self.dispatch(
            head,
            REQUEST,
            xml,
            &endpoint.binding,
            Some(state.expose().into()),
            is_signed,
        )
        .await
    }

    async fn dispatch(
        self: &Arc<Self>,
        head: Head,
        field: &'static str,
        xml: String,
        binding: &str,
        relay_state: Option<String>,
        is_signed: bool,
    ) -> Result<ProviderRedirect, LoginError> {
        let saml = Arc::clone(self);
        let is_redirect = binding == REDIRECT;
        let pack = move || {
            let url = head.destination;
            let signer = is_signed.then_some(&*saml.own_key);
            if is_redirect {
                let query = binding::query(field, &xml, relay_state.as_deref(), signer)?;
                return Ok(ProviderRedirect::Redirect(format!(
                    "{url}{}{query}",
                    if url.contains('?') { '&' } else { '?' }
                )));
            }
            let signed = signer
                .map(|key| key.sign_enveloped(&xml, &head.id, &saml.own_certificate))
                .transpose()?;
            let fields = [(field, binding::encode(signed.unwrap_or(xml)))].into_iter();
            Ok(ProviderRedirect::Post {
                url,
                fields: fields
                    .chain(relay_state.map(|state| (RELAY_STATE, state)))
                    .collect(),
            })
        };
        offload(move || pack().map_err(LoginError::Unavailable)).await
    }

    /// Verifies a provider's response. `form` is the body of a POST to the assertion consumer
    /// service (ACS).
    pub async fn receive(
        self: &Arc<Self>,
        form: Bytes,
        now: Timestamp,
    ) -> Result<Arrival, LoginError> {
        self.read_message(now, move |saml, metadata| saml.verify(&form, metadata, now))
            .await
    }

    pub(super) async fn take_up(&self) -> Result<(), StoreError> {
        self.source.take_up().await
    }

    /// Runs `read` off the threads that serve requests. If the message's signer is unknown,
    /// refreshes the metadata and runs `read` again, because the key may have been published since.
    async fn read_message<T: Send + 'static>(
        self: &Arc<Self>,
        now: Timestamp,
        read: impl FnOnce(&Self, &Metadata) -> Result<T, LoginError> + Clone + Send + 'static,
    ) -> Result<T, LoginError> {
        let saml = Arc::clone(self);
        let metadata = self.source.current(now).await?;
        let first = read.clone();
        let tried = Arc::clone(&metadata);
        match offload(move || first(&saml, &metadata)).await {
            Err(LoginError::Invalid(cause)) if cause.contains(UNKNOWN_SIGNER) => {
                let newer = self
                    .source
                    .refresh_on_doubt(now)
                    .await
                    .filter(|newer| !Arc::ptr_eq(newer, &tried));
                let saml = Arc::clone(self);
                let metadata = newer.ok_or(LoginError::Invalid(cause))?;
                offload(move || read(&saml, &metadata)).await
            }
            result => result,
        }
    }

    fn verify(
        &self,
        form: &[u8],
        metadata: &Metadata,
        now: Timestamp,
    ) -> Result<Arrival, LoginError> {
        let envelope = Envelope::from_form(form).map_err(LoginError::Invalid)?;
        let response = Response::verify(&envelope.xml, self.trust(metadata), self.clock(now))
            .map_err(|error| match error {
                ResponseError::Status { codes, message } => {
                    LoginError::Refused(codes + &microsoft_code(message.as_deref()))
                }
                ResponseError::Invalid(cause) => LoginError::Invalid(cause),
            })?;
        let answers = response
            .check_parties(&self.parties(metadata, &self.urls.acs))
            .map_err(LoginError::Invalid)?;
        let assertion = response.assertion();
        Ok(Arrival {
            verified: self
                .identify(assertion, now)
                .map_err(LoginError::Invalid)?
                .into_verified(&self.provider)?,
            answers: answers.map(|id| Secret::new(id.strip_prefix('_').unwrap_or_default())),
            assertion: SingleUse::new(
                "assertion",
                &assertion.issuer,
                &assertion.id,
                assertion.expires_at,
            ),
        })
    }

    fn identify(&self, assertion: &Assertion, now: Timestamp) -> Result<StoredSignIn, String> {
        let authentication = &assertion.authentication;
        // SAML Profiles 4.1.4.2 requires an AuthnStatement. Without one, an assertion describes a
        // user but does not say that they authenticated.
        if !authentication.is_stated && !self.settings.allow_no_authn_statement {
            return Err(
                "it has no AuthnStatement; if this provider never sends one, set `allow_no_authn_statement = true`"
                    .into(),
            );
        }
        if let Some(end) = authentication.session_ends.filter(|end| *end <= now) {
            return Err(format!(
                "the session that it grants ended at {end:.0} (SessionNotOnOrAfter); check both clocks"
            ));
        }
        let mut asserted = attributes::claims(assertion);
        let subject = self.subject(assertion, &asserted)?;
        asserted.0.insert("sub".into(), subject.as_str().into());
        let keepsake = LogoutContext {
            name_id: assertion.name_id.clone(),
            session_index: authentication.session_index.clone(),
        };
        // A browser can delay an assertion for as long as it is valid, so the time of arrival is
        // capped at the time of issue plus the leeway.
        let issued_at = now.min(after(assertion.issued_at, self.provider.leeway));
        Ok(StoredSignIn {
            issuer: issuer_of(&self.provider, &assertion.issuer),
            subject,
            asserted,
            terms: Terms {
                authenticated_at: authentication
                    .instant
                    .map(|then| by_our_clock(then, assertion.issued_at, issued_at)),
                ends_at: authentication.session_ends,
                provider_subject: assertion.name_id.as_ref().map(|name| name.value.clone()),
                provider_session: keepsake.session_index.clone(),
                can_recheck: false,
            },
            tokens: serde_json::to_value(keepsake).unwrap_or_default(),
        })
    }

    fn subject(&self, assertion: &Assertion, claims: &Claims) -> Result<String, String> {
        const CURE: &str = "set `subject_claim` to an attribute that never changes, or have the provider send a persistent NameID";
        let wanted = &self.settings.subject_claims;
        if !wanted.is_empty() {
            let values = wanted
                .iter()
                .map(|name| claims.find(name).values)
                .find(|values| !values.is_empty());
            return match values.as_deref() {
                Some([only]) => Ok(only.to_string()),
                Some(_) => {
                    Err("the attribute that `subject_claim` names has several values".into())
                }
                None => Err(format!(
                    "the assertion lacks the `subject_claim`; it has {}",
                    attributes::names(assertion)
                )),
            };
        }
        match &assertion.name_id {
            Some(name) if name.kind() == Some("transient") => Err(format!(
                "the NameID is transient, so each sign-in would be a new user; {CURE}"
            )),
            Some(name) => Ok(name.value.clone()),
            None => Err(format!("the assertion has no NameID; {CURE}")),
        }
    }

    pub(super) async fn examine(
        &self,
        findings: &mut Vec<Finding>,
        now: Timestamp,
    ) -> Result<(), LoginError> {
        let metadata = self.source.refresh(now).await?;
        let sso = self
            .settings
            .endpoint(&metadata.sso)
            .map_err(LoginError::Unavailable)?;
        findings.push(Finding::ok(format!(
            "it is {}, and signs people in at {}",
            metadata.entity_id, sso.location
        )));
        findings.extend(
            metadata
                .valid_until
                .map(|end| Finding::of_expiry("its metadata", end, now, Level::Warning)),
        );
        for certificate in &metadata.certificates {
            let name = format!("its signing certificate {:.16}", certificate.sha256());
            findings.extend(match certificate.fault() {
                Some(fault) => Some(Finding::warning(format!("{name} {fault}"))),
                None => certificate
                    .expires_at()
                    .map(|end| Finding::of_expiry(&name, end, now, Level::Warning)),
            });
        }
        if metadata.wants_signed_requests && !self.signs_requests(Some(&metadata)) {
            findings.push(Finding::error(
                "it wants signed requests; remove `sign_requests = false`",
            ));
        }
        findings.push(match self.source.reach(&sso.location).await {
            Ok(()) => Finding::ok("its sign-in page answers"),
            Err(cause) => Finding::warning(format!(
                "its sign-in page does not answer from here, and browsers must reach it: {cause}"
            )),
        });
        Ok(())
    }
}
