//! Verifies a provider's sign-in response, which must hold exactly one assertion, covered by a
//! valid signature.

use super::assertion::Assertion;
use super::xml::{MESSAGE_LIMITS, Name, Node, Tree};
use super::{
    ASSERTION, Clock, FailedStatus, ISSUER, PROTOCOL, Result, SamlError, Trust, check_same,
    check_version, encryption, failed_status, signature,
};
use crate::base::quoting::quoted;

const PLAIN: Name = (ASSERTION, "Assertion");
const ENCRYPTED: Name = (ASSERTION, "EncryptedAssertion");

/// A response whose assertion is covered by a valid signature. Only [`Response::verify`] can
/// construct one.
#[derive(Debug)]
pub struct Response {
    assertion: Assertion,
    /// Whether the response element itself is signed, and not only its assertion.
    is_signed: bool,
    destination: Option<String>,
    in_response_to: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum ResponseError {
    /// The provider reported a failure. It is unverified, because providers seldom sign a refusal.
    #[error("the provider's status is {codes}{}", .message.as_ref().map(|text| format!(": {}", quoted(text))).unwrap_or_default())]
    Status {
        codes: String,
        message: Option<String>,
    },
    #[error(transparent)]
    Invalid(#[from] SamlError),
}

/// The expected sender and recipient of a message.
pub struct Parties<'a> {
    /// The identity provider's entity id.
    pub provider: &'a str,
    pub own_entity_id: &'a str,
    /// doorward's URL at which the message arrived.
    pub own_url: &'a str,
}

impl Response {
    /// Checks the signatures and the times. The response is not known to be meant for doorward
    /// until `check_parties` has passed too.
    pub fn verify(
        xml: &str,
        trust: Trust<'_>,
        clock: Clock,
    ) -> std::result::Result<Self, ResponseError> {
        let tree = Tree::parse(xml, MESSAGE_LIMITS)?;
        let root = tree.root_named((PROTOCOL, "Response"))?;
        check_version(root)?;
        if let Some(FailedStatus { codes, message }) = failed_status(root)? {
            return Err(ResponseError::Status { codes, message });
        }
        let (assertion, is_signed) = signed_assertion(root, trust, clock)?;
        if let Some(issuer) = root.optional(ISSUER)? {
            check_same(
                "the response's issuer",
                &issuer.trimmed_text()?,
                &assertion.issuer,
            )?;
        }
        let attribute = |name| root.required(name).ok().map(String::from);
        Ok(Self {
            assertion,
            is_signed,
            destination: attribute("Destination"),
            in_response_to: attribute("InResponseTo"),
        })
    }

    pub fn assertion(&self) -> &Assertion {
        &self.assertion
    }

    /// Checks the issuer, audience, destination and recipient. Returns the ID of the request that
    /// the response answers, or `None` if the provider initiated the sign-in.
    pub fn check_parties(&self, parties: &Parties<'_>) -> Result<Option<&str>> {
        let assertion = &self.assertion;
        check_same(
            "the assertion's issuer",
            &assertion.issuer,
            parties.provider,
        )?;
        let is_for_us = |audiences: &&Vec<String>| {
            audiences
                .iter()
                .any(|audience| audience == parties.own_entity_id)
        };
        if assertion.audiences.is_empty() {
            return Err(SamlError::NoAudience);
        }
        if let Some(others) = assertion
            .audiences
            .iter()
            .find(|audiences| !is_for_us(audiences))
        {
            return Err(SamlError::WrongAudience {
                found: others.join(" "),
                expected: parties.own_entity_id.into(),
            });
        }
        if let Some(destination) = &self.destination {
            check_same("the response's destination", destination, parties.own_url)?;
        }
        let ours = assertion
            .confirmations
            .iter()
            .find(|confirmation| confirmation.recipient == parties.own_url);
        // If none is ours, the first is taken only so that the error below can quote its recipient.
        let confirmation = ours
            .or(assertion.confirmations.first())
            .ok_or(SamlError::NoRecipient)?;
        check_same(
            "the assertion's recipient",
            &confirmation.recipient,
            parties.own_url,
        )?;
        match (
            confirmation.in_response_to.as_deref(),
            self.in_response_to.as_deref(),
        ) {
            (Some(inner), Some(outer)) => {
                check_same("the response's InResponseTo", outer, inner).map(|()| Some(inner))
            }
            // Anyone could have added an unsigned `InResponseTo`, to pass off an unsolicited
            // assertion as an answer.
            (None, Some(_)) if !self.is_signed => Err(SamlError::UnsignedInResponseTo),
            (inner, outer) => Ok(inner.or(outer)),
        }
    }
}

fn assertions_under(node: Node<'_>) -> Vec<Node<'_>> {
    node.descendants()
        .filter(|node| node.is(PLAIN) || node.is(ENCRYPTED))
        .collect()
}

/// Returns the one assertion, which a valid signature must cover, and whether the response itself
/// is signed.
fn signed_assertion(root: Node<'_>, trust: Trust<'_>, clock: Clock) -> Result<(Assertion, bool)> {
    // The whole tree is searched, so that no second assertion can hide in it, as in a signature
    // wrapping attack.
    let child = match assertions_under(root).as_slice() {
        [only] if only.parent().is_some_and(|parent| parent.id == root.id) => *only,
        _ => return Err(SamlError::NotOneAssertion),
    };
    if child.is(PLAIN) {
        return match signature::verify(root, [root, child], trust)? {
            [false, false] => Err(SamlError::UnsignedAssertion),
            [is_signed, _] => Ok((Assertion::read(child, trust, clock)?, is_signed)),
        };
    }
    let [is_signed] = signature::verify(root, [root], trust)?;
    encryption::open(child, PLAIN, is_signed, trust, |plain, is_covered| {
        if !assertions_under(plain).is_empty() {
            return Err(SamlError::NotOneAssertion);
        }
        // Anyone can encrypt to our public key, so a signature is still required.
        match signature::verify(plain, [plain], trust)? {
            [false] if !is_signed => Err(SamlError::UnsignedAssertion),
            [false] if !is_covered => Err(SamlError::UnsignedNamespace),
            _ => Ok((Assertion::read(plain, trust, clock)?, is_signed)),
        }
    })
}
