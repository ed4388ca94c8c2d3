//! Parses a provider's metadata. Keys and endpoints come only from its `IDPSSODescriptor`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::binding::decode;
use super::xml::{METADATA, Name, Node, Tree};
use super::{Certificate, DSIG, PROTOCOL, Result, Trust, signature};
use crate::base::quoting::quoted;

const MD: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
const ENTITY: Name = (MD, "EntityDescriptor");
const GROUP: Name = (MD, "EntitiesDescriptor");

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Metadata {
    pub entity_id: String,
    pub sso: Vec<Endpoint>,
    pub slo: Vec<Endpoint>,
    pub certificates: Vec<Certificate>,
    pub wants_signed_requests: bool,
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
        let tree = Tree::parse(text, METADATA)?;
        let root = tree.root()?;
        if !root.is(ENTITY) && !root.is(GROUP) {
            return Err(format!(
                "it is {}, not SAML 2.0 metadata",
                quoted(root.name())
            ));
        }
        if let Some(trust) = signed_by {
            signature::verify_outermost(root, trust)
                .map_err(|fault| format!("by `metadata_cert`, {fault}"))?;
        }
        let mut providers = Vec::new();
        collect_providers(root, &mut providers);
        if providers.is_empty() {
            return Err(
                "it describes no SAML 2.0 identity provider: it has no IDPSSODescriptor".into(),
            );
        }
        let some_ids = providers
            .iter()
            .take(5)
            .map(|(id, _)| quoted(id))
            .collect::<Vec<_>>()
            .join(", ");
        providers.retain(|(id, _)| entity_id.is_none_or(|wanted| wanted == *id));
        match (providers.as_slice(), entity_id) {
            ([(id, role)], _) => Self::of_role(id, *role),
            ([], wanted) => Err(format!(
                "it has no provider {}; set `entity_id` to one such as {some_ids}",
                quoted(wanted.unwrap_or_default())
            )),
            (_, Some(wanted)) => Err(format!("it describes {} more than once", quoted(wanted))),
            (all, None) => Err(format!(
                "it holds {} providers; set `entity_id` to one, such as {some_ids}",
                all.len()
            )),
        }
    }

    fn of_role(entity_id: &str, role: Node<'_>) -> Result<Self> {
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
        let endpoints = |name| role.all((MD, name)).map(endpoint).collect::<Result<_>>();
        let certificates = role
            .all((MD, "KeyDescriptor"))
            .filter(|key| {
                key.attribute("use")
                    .is_none_or(|purpose| purpose == "signing")
            })
            .flat_map(|key| key.all((DSIG, "KeyInfo")))
            .flat_map(|info| info.all((DSIG, "X509Data")))
            .flat_map(|data| data.all((DSIG, "X509Certificate")))
            .map(|certificate| Ok(decode(&certificate.text()?)?.into()));
        let limits = role.and_ancestors().map(|node| node.instant("validUntil"));
        Ok(Self {
            entity_id: entity_id.into(),
            sso: endpoints("SingleSignOnService")?,
            slo: endpoints("SingleLogoutService")?,
            certificates: certificates.collect::<Result<_>>()?,
            wants_signed_requests: role.flag("WantAuthnRequestsSigned"),
            valid_until: limits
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
        let speaks_saml2 = |role: &Node<'_>| {
            role.attribute("protocolSupportEnumeration")
                .is_none_or(|all| all.split_whitespace().any(|one| one == PROTOCOL))
        };
        let role = node.all((MD, "IDPSSODescriptor")).find(speaks_saml2);
        found.extend(node.required("entityID").ok().map(str::trim).zip(role));
    }
}
