//! Parses a provider's metadata. Keys and endpoints come only from its `IDPSSODescriptor`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::encoding::decode;
use super::xml::{METADATA_LIMITS, Name, Node, Tree};
use super::{Certificate, DSIG, PROTOCOL, Result, SamlError, Trust, signature};

const MD: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
const ENTITY: Name = (MD, "EntityDescriptor");
const GROUP: Name = (MD, "EntitiesDescriptor");

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Metadata {
    pub entity_id: String,
    /// The `SingleSignOnService` endpoints.
    pub sso: Vec<Endpoint>,
    /// The `SingleLogoutService` endpoints.
    pub slo: Vec<Endpoint>,
    /// The signing certificates, including any whose key cannot be used.
    pub certificates: Vec<Certificate>,
    pub wants_signed_requests: bool,
    /// The earliest `validUntil` of the descriptor and of the elements around it. `read` does not
    /// check it.
    pub valid_until: Option<Timestamp>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Endpoint {
    pub binding: String,
    pub location: String,
    pub response_location: Option<String>,
}

impl Metadata {
    /// Parses metadata. `entity_id` selects one provider among several. If `signed_by` is given,
    /// the document must be signed with one of its certificates.
    pub fn read(text: &str, entity_id: Option<&str>, signed_by: Option<Trust<'_>>) -> Result<Self> {
        let tree = Tree::parse(text, METADATA_LIMITS)?;
        let root = tree.root()?;
        if !root.is(ENTITY) && !root.is(GROUP) {
            return Err(SamlError::NotMetadata {
                found: root.name().into(),
            });
        }
        if let Some(trust) = signed_by {
            signature::verify_outermost(root, trust)
                .map_err(|error| SamlError::MetadataSignature(Box::new(error)))?;
        }
        let mut providers = Vec::new();
        collect_providers(root, &mut providers);
        if providers.is_empty() {
            return Err(SamlError::NoProvider);
        }
        // An error message suggests a few ids, since a federation may have thousands.
        let examples: Vec<String> = providers
            .iter()
            .take(5)
            .map(|(id, _)| String::from(*id))
            .collect();
        providers.retain(|(id, _)| entity_id.is_none_or(|wanted| wanted == *id));
        match (providers.as_slice(), entity_id) {
            ([(id, descriptor)], _) => Self::from_descriptor(id, *descriptor),
            ([], wanted) => Err(SamlError::UnknownEntity {
                wanted: wanted.unwrap_or_default().into(),
                examples,
            }),
            (_, Some(wanted)) => Err(SamlError::RepeatedEntity {
                entity_id: wanted.into(),
            }),
            (all, None) => Err(SamlError::SeveralProviders {
                count: all.len(),
                examples,
            }),
        }
    }

    fn from_descriptor(entity_id: &str, descriptor: Node<'_>) -> Result<Self> {
        let endpoint = |node: Node<'_>| {
            Ok(Endpoint {
                binding: node.required("Binding")?.trim().into(),
                location: node.required("Location")?.trim().into(),
                response_location: node
                    .required("ResponseLocation")
                    .ok()
                    .map(|url| url.trim().into()),
            })
        };
        let endpoints = |name| {
            descriptor
                .all((MD, name))
                .map(endpoint)
                .collect::<Result<_>>()
        };
        let certificates = descriptor
            .all((MD, "KeyDescriptor"))
            .filter(|key| {
                key.attribute("use")
                    .is_none_or(|purpose| purpose == "signing")
            })
            .flat_map(|key| key.all((DSIG, "KeyInfo")))
            .flat_map(|info| info.all((DSIG, "X509Data")))
            .flat_map(|data| data.all((DSIG, "X509Certificate")))
            .map(|certificate| Ok(decode(&certificate.text()?)?.into()));
        let expiries = descriptor
            .self_and_ancestors()
            .map(|node| node.instant("validUntil"));
        Ok(Self {
            entity_id: entity_id.into(),
            sso: endpoints("SingleSignOnService")?,
            slo: endpoints("SingleLogoutService")?,
            certificates: certificates.collect::<Result<_>>()?,
            wants_signed_requests: descriptor.flag("WantAuthnRequestsSigned"),
            valid_until: expiries
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .flatten()
                .min(),
        })
    }
}

/// Collects each entity's id, with its first `IDPSSODescriptor` that supports SAML 2.0.
fn collect_providers<'a>(node: Node<'a>, found: &mut Vec<(&'a str, Node<'a>)>) {
    if node.is(GROUP) {
        node.elements()
            .for_each(|child| collect_providers(child, found));
    } else if node.is(ENTITY) {
        let supports_saml2 = |descriptor: &Node<'_>| {
            descriptor
                .attribute("protocolSupportEnumeration")
                .is_none_or(|all| all.split_whitespace().any(|one| one == PROTOCOL))
        };
        let descriptor = node.all((MD, "IDPSSODescriptor")).find(supports_saml2);
        found.extend(
            node.required("entityID")
                .ok()
                .map(str::trim)
                .zip(descriptor),
        );
    }
}
