//! Works out whom a verified assertion signs in, and until when.

use jiff::Timestamp;

use super::logout_context::LogoutContext;
use super::{Saml, SamlLoginError, attributes};
use crate::authn::login::StoredSignIn;
use crate::authn::login::identity::saml_issuer;
use crate::base::time::{after, correct_clock_skew};
use crate::policy::Claims;
use crate::saml::assertion::Assertion;
use crate::store::SignInDetails;

impl Saml {
    /// The assertion's signature, times, issuer and audience must have been checked already.
    pub(super) fn build_sign_in(
        &self,
        assertion: &Assertion,
        now: Timestamp,
    ) -> Result<StoredSignIn, SamlLoginError> {
        let authentication = &assertion.authentication;
        // SAML Profiles 4.1.4.2 requires an AuthnStatement. Without one, an assertion describes a
        // user but does not say that they authenticated.
        if !authentication.is_stated && !self.settings.allow_no_authn_statement {
            return Err(SamlLoginError::NoAuthnStatement);
        }
        if let Some(end) = authentication.session_ends.filter(|end| *end <= now) {
            return Err(SamlLoginError::SessionEnded { ended_at: end });
        }
        let mut asserted = attributes::build_claims(assertion);
        let subject = self.find_subject(assertion, &asserted)?;
        asserted.0.insert("sub".into(), subject.as_str().into());
        let logout_context = LogoutContext {
            name_id: assertion.name_id.clone(),
            session_index: authentication.session_index.clone(),
        };
        // A browser can delay an assertion for as long as it is valid, so the time of arrival is
        // capped at the time of issue plus the leeway.
        let issued_at = now.min(after(assertion.issued_at, self.provider.leeway));
        Ok(StoredSignIn {
            issuer: saml_issuer(&self.provider, &assertion.issuer),
            subject,
            asserted,
            terms: SignInDetails {
                authenticated_at: authentication
                    .instant
                    .map(|then| correct_clock_skew(then, assertion.issued_at, issued_at)),
                ends_at: authentication.session_ends,
                provider_subject: assertion.name_id.as_ref().map(|name| name.value.clone()),
                provider_session: logout_context.session_index.clone(),
                // SAML gives doorward no way to ask later whether the user is still in good
                // standing.
                can_recheck: false,
            },
            tokens: serde_json::to_value(logout_context).unwrap_or_default(),
        })
    }

    /// Returns the value of the first of the `subject_claim` attributes that has one. The NameID is
    /// used only if that setting is absent, and is never a fallback.
    fn find_subject(
        &self,
        assertion: &Assertion,
        claims: &Claims,
    ) -> Result<String, SamlLoginError> {
        let wanted = &self.settings.subject_claims;
        if !wanted.is_empty() {
            let values = wanted
                .iter()
                .map(|name| claims.find(name).values)
                .find(|values| !values.is_empty());
            return match values.as_deref() {
                Some([only]) => Ok(only.to_string()),
                Some(_) => Err(SamlLoginError::SeveralSubjects),
                None => Err(SamlLoginError::NoSubjectClaim {
                    attribute_names: attributes::list_names(assertion),
                }),
            };
        }
        match &assertion.name_id {
            Some(name) if name.kind() == Some("transient") => Err(SamlLoginError::TransientNameId),
            Some(name) => Ok(name.value.clone()),
            None => Err(SamlLoginError::NoNameId),
        }
    }
}
