//! Reads an assertion and checks its validity period. `response` calls this only on an element that
//! a verified signature covers.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::xml::{Name, Node};
use super::{ASSERTION, Clock, ISSUER, Result, SamlError, Trust, check_version, encryption};

const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
const NAME_ID: Name = (ASSERTION, "NameID");

#[derive(Debug)]
pub struct Assertion {
    pub id: String,
    pub issuer: String,
    pub issued_at: Timestamp,
    pub name_id: Option<NameId>,
    /// The attributes in document order. A name may repeat.
    pub attributes: Vec<Attribute>,
    pub authentication: Authentication,
    /// Once this time and the leeway have passed, the assertion is refused as expired, so a replay
    /// need no longer be detected.
    pub expires_at: Timestamp,
    /// The audiences of each `AudienceRestriction`. Every restriction must be met.
    pub audiences: Vec<Vec<String>>,
    /// The bearer confirmations that are currently valid.
    pub confirmations: Vec<Confirmation>,
}

/// A NameID with all of its attributes, because a provider expects it back unchanged at logout.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NameId {
    pub value: String,
    pub format: Option<String>,
    pub name_qualifier: Option<String>,
    pub sp_name_qualifier: Option<String>,
    pub sp_provided_id: Option<String>,
}

#[derive(Debug)]
pub struct Attribute {
    pub name: String,
    pub friendly_name: Option<String>,
    pub values: Vec<String>,
}

#[derive(Debug, Default)]
pub struct Authentication {
    /// The assertion has an `AuthnStatement`.
    pub is_stated: bool,
    pub instant: Option<Timestamp>,
    /// The `AuthnContextClassRef`, which says how the user authenticated.
    pub context: Option<String>,
    pub session_index: Option<String>,
    /// The earliest `SessionNotOnOrAfter`.
    pub session_ends: Option<Timestamp>,
}

/// A bearer `SubjectConfirmation`. `recipient` is empty if it names none, and so matches no URL.
#[derive(Debug)]
pub struct Confirmation {
    pub recipient: String,
    pub in_response_to: Option<String>,
}

impl NameId {
    /// Reads the plain or encrypted NameID in `parent`, which a verified signature must cover.
    pub(super) fn find_in(parent: Node<'_>, trust: Trust<'_>) -> Result<Option<Self>> {
        match (
            parent.optional(NAME_ID)?,
            parent.optional((ASSERTION, "EncryptedID"))?,
        ) {
            (None, None) => Ok(None),
            (Some(plain), None) => Self::read(plain).map(Some),
            (None, Some(encrypted)) => {
                // The caller has verified a signature that covers `parent`.
                let is_signed = true;
                encryption::open(encrypted, NAME_ID, is_signed, trust, |node, _| {
                    Self::read(node)
                })
                .map(Some)
            }
            _ => Err(SamlError::Repeated {
                element: parent.name().into(),
                name: "NameID",
            }),
        }
    }

    fn read(node: Node<'_>) -> Result<Self> {
        let attribute = |name| node.attribute(name).map(String::from);
        Ok(Self {
            value: node.text()?,
            format: attribute("Format"),
            name_qualifier: attribute("NameQualifier"),
            sp_name_qualifier: attribute("SPNameQualifier"),
            sp_provided_id: attribute("SPProvidedID"),
        })
    }

    /// Returns the last segment of the format's URN, such as `transient`.
    pub fn kind(&self) -> Option<&str> {
        self.format.as_deref()?.trim().rsplit(':').next()
    }
}

impl Assertion {
    /// Reads an assertion, and refuses one that is expired or not yet valid. The issuer, audiences
    /// and recipient are only read here. `Response::check_parties` checks them.
    pub(crate) fn read(node: Node<'_>, trust: Trust<'_>, clock: Clock) -> Result<Self> {
        check_version(node)?;
        let issued_at = node.issued_at()?;
        clock.check("the assertion", Some(issued_at), None)?;
        let conditions = node.optional((ASSERTION, "Conditions"))?;
        let (audiences, ends) = conditions
            .map(|node| read_conditions(node, clock))
            .transpose()?
            .unwrap_or_default();
        let subject = node.one((ASSERTION, "Subject"))?;
        let (confirmations, last_confirmation_ends) = read_confirmations(subject, clock)?;
        Ok(Self {
            id: node.required("ID")?.into(),
            issuer: node.one(ISSUER)?.trimmed_text()?,
            issued_at,
            name_id: NameId::find_in(subject, trust)?,
            attributes: read_attributes(node)?,
            authentication: read_authentication(node)?,
            expires_at: last_confirmation_ends.min(ends.unwrap_or(Timestamp::MAX)),
            audiences,
            confirmations,
        })
    }
}

/// Checks the validity period, and returns the audiences of each restriction and `NotOnOrAfter`.
/// `OneTimeUse` and `ProxyRestriction` need no check: doorward accepts every assertion only once,
/// and issues none of its own.
fn read_conditions(
    conditions: Node<'_>,
    clock: Clock,
) -> Result<(Vec<Vec<String>>, Option<Timestamp>)> {
    let ends = conditions.instant("NotOnOrAfter")?;
    clock.check("the assertion", conditions.instant("NotBefore")?, ends)?;
    let mut audiences = Vec::new();
    for condition in conditions.elements() {
        if condition.is((ASSERTION, "AudienceRestriction")) {
            audiences.push(
                condition
                    .all((ASSERTION, "Audience"))
                    .map(Node::trimmed_text)
                    .collect::<Result<_>>()?,
            );
        } else if !condition.is((ASSERTION, "OneTimeUse"))
            && !condition.is((ASSERTION, "ProxyRestriction"))
        {
            // By SAML Core 2.5.1.1, a condition that is not understood is not met.
            return Err(SamlError::UnknownCondition {
                name: condition.name().into(),
            });
        }
    }
    Ok((audiences, ends))
}

/// Returns the bearer confirmations that are currently valid (SAML Profiles 4.1.4.2), and the
/// latest expiry of any bearer confirmation, including those that are not valid yet. A record
/// against replay must last until then, since one of those could be used later.
fn read_confirmations(subject: Node<'_>, clock: Clock) -> Result<(Vec<Confirmation>, Timestamp)> {
    let mut valid = Vec::new();
    let mut last_end = Timestamp::MIN;
    let mut error = SamlError::NoBearerConfirmation;
    for bearer in subject
        .all((ASSERTION, "SubjectConfirmation"))
        .filter(|node| node.attribute("Method") == Some(BEARER))
    {
        let data = bearer.one((ASSERTION, "SubjectConfirmationData"))?;
        let ends = data
            .instant("NotOnOrAfter")?
            .ok_or_else(|| data.missing("NotOnOrAfter"))?;
        last_end = last_end.max(ends);
        match clock.check(
            "the subject's confirmation",
            data.instant("NotBefore")?,
            Some(ends),
        ) {
            Ok(()) => valid.push(Confirmation {
                recipient: data.attribute("Recipient").unwrap_or_default().into(),
                in_response_to: data.required("InResponseTo").ok().map(String::from),
            }),
            Err(untimely) => error = untimely,
        }
    }
    if valid.is_empty() {
        Err(error)
    } else {
        Ok((valid, last_end))
    }
}

fn read_attributes(assertion: Node<'_>) -> Result<Vec<Attribute>> {
    let statements = || assertion.all((ASSERTION, "AttributeStatement"));
    // Skipping an encrypted attribute could hide a group that a rule rejects.
    if statements().any(|statement| {
        statement
            .all((ASSERTION, "EncryptedAttribute"))
            .next()
            .is_some()
    }) {
        return Err(SamlError::EncryptedAttribute);
    }
    // A value may hold an element, as eduPersonTargetedID holds a NameID.
    let value = |node: Node<'_>| {
        node.text()
            .unwrap_or_else(|_| node.elements().map(Node::all_text).collect())
    };
    let attribute = |node: Node<'_>| {
        Ok(Attribute {
            name: node.required("Name")?.into(),
            friendly_name: node.required("FriendlyName").ok().map(String::from),
            values: node.all((ASSERTION, "AttributeValue")).map(value).collect(),
        })
    };
    statements()
        .flat_map(|statement| statement.all((ASSERTION, "Attribute")))
        .map(attribute)
        .collect()
}

/// Reads the first `AuthnStatement`, but takes the earliest session end of all the statements.
fn read_authentication(assertion: Node<'_>) -> Result<Authentication> {
    let statements = || assertion.all((ASSERTION, "AuthnStatement"));
    let Some(first) = statements().next() else {
        return Ok(Authentication::default());
    };
    let class = first
        .all((ASSERTION, "AuthnContext"))
        .flat_map(|node| node.all((ASSERTION, "AuthnContextClassRef")))
        .next();
    let ends = statements()
        .map(|statement| statement.instant("SessionNotOnOrAfter"))
        .collect::<Result<Vec<_>>>()?;
    Ok(Authentication {
        is_stated: true,
        instant: first.instant("AuthnInstant")?,
        context: class.map(Node::trimmed_text).transpose()?,
        session_index: first.required("SessionIndex").ok().map(String::from),
        session_ends: ends.into_iter().flatten().min(),
    })
}
