//! Verifies a provider's logout requests and responses. Both must be signed (SAML Profiles 4.4.4).

use std::time::Duration;

use jiff::Timestamp;

use super::assertion::NameId;
use super::binding::Envelope;
use super::response::Parties;
use super::xml::{MESSAGE_LIMITS, Node, Tree};
use super::{
    Clock, ISSUER, PROTOCOL, Result, SamlError, Trust, check_same, check_version, failed_status,
    signature,
};

/// How long after its `IssueInstant` a request is accepted, unless its `NotOnOrAfter` is sooner.
const LIFETIME: Duration = Duration::from_mins(10);

#[derive(Debug)]
pub struct LogoutRequest {
    pub id: String,
    pub name_id: NameId,
    /// The sessions to end. An empty list means all of the user's sessions.
    pub session_indexes: Vec<String>,
    /// Once this time and the leeway have passed, the request is refused as expired. Until then,
    /// the caller must detect a replay by `id`.
    pub expires_at: Timestamp,
}

impl LogoutRequest {
    pub fn verify(
        envelope: &Envelope,
        parties: &Parties<'_>,
        trust: Trust<'_>,
        clock: Clock,
    ) -> Result<Self> {
        let tree = Tree::parse(&envelope.xml, MESSAGE_LIMITS)?;
        let root = tree.root_named((PROTOCOL, "LogoutRequest"))?;
        check_origin(root, envelope, parties, trust)?;
        Self::read(root, trust, clock)
    }

    /// Reads a request and checks its times, but not its signature. Only `verify` and the fuzzer
    /// should call it.
    pub(crate) fn read(root: Node<'_>, trust: Trust<'_>, clock: Clock) -> Result<Self> {
        let issued_at = root.issued_at()?;
        let expires_at = issued_at.checked_add(LIFETIME).unwrap_or(Timestamp::MAX);
        let expires_at = expires_at.min(root.instant("NotOnOrAfter")?.unwrap_or(Timestamp::MAX));
        clock.check("the logout request", Some(issued_at), Some(expires_at))?;
        Ok(Self {
            id: root.required("ID")?.into(),
            name_id: NameId::find_in(root, trust)?.ok_or_else(|| root.missing("NameID"))?,
            session_indexes: root
                .all((PROTOCOL, "SessionIndex"))
                .map(Node::trimmed_text)
                .collect::<Result<_>>()?,
            expires_at,
        })
    }
}

/// Verifies a logout response, which must report success for the request with this ID.
pub fn verify_response(
    envelope: &Envelope,
    request_id: &str,
    parties: &Parties<'_>,
    trust: Trust<'_>,
) -> Result<()> {
    let tree = Tree::parse(&envelope.xml, MESSAGE_LIMITS)?;
    let root = tree.root_named((PROTOCOL, "LogoutResponse"))?;
    check_origin(root, envelope, parties, trust)?;
    if root.attribute("InResponseTo") != Some(request_id) {
        return Err(SamlError::AnswersAnotherRequest);
    }
    match failed_status(root)? {
        Some(status) => Err(SamlError::LogoutFailed {
            codes: status.codes,
        }),
        None => Ok(()),
    }
}

/// Checks that the provider signed the message, in the query or in the XML, and sent it to us.
fn check_origin(
    root: Node<'_>,
    envelope: &Envelope,
    parties: &Parties<'_>,
    trust: Trust<'_>,
) -> Result<()> {
    check_version(root)?;
    if !envelope.verify_query(trust)? && signature::verify(root, [root], trust)? == [false] {
        return Err(SamlError::UnsignedLogout);
    }
    check_same(
        "the issuer",
        &root.one(ISSUER)?.trimmed_text()?,
        parties.provider,
    )?;
    // SAML Bindings 3.4.5.2 requires this check. It alone keeps a message meant for another service
    // provider from being accepted here.
    check_same(
        "the destination",
        root.required("Destination")?,
        parties.own_url,
    )
}
