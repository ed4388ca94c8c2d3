//! The SCIM attributes that the server knows (RFC 7643), and its discovery documents.

use serde_json::{Value, json};

use super::MAX_RESULTS;
use crate::store::ScimCollection;

pub const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";
const CORE: &str = "urn:ietf:params:scim:schemas:core:2.0";

#[derive(Clone, Copy)]
pub enum AttributeType {
    Text,
    Boolean,
    /// A reference to a resource of one of these types.
    Reference(&'static [&'static str]),
    Complex(&'static [Attribute]),
    /// A multi-valued attribute whose items are complex.
    List(&'static [Attribute]),
}

use AttributeType::{Boolean, Complex, List, Reference, Text};

pub type Attribute = (&'static str, AttributeType);

const MULTI_VALUED: AttributeType = List(&[
    ("value", Text),
    ("display", Text),
    ("type", Text),
    ("primary", Boolean),
]);
const NAME: &[Attribute] = &[
    ("formatted", Text),
    ("familyName", Text),
    ("givenName", Text),
    ("middleName", Text),
    ("honorificPrefix", Text),
    ("honorificSuffix", Text),
];
const ADDRESS: &[Attribute] = &[
    ("formatted", Text),
    ("streetAddress", Text),
    ("locality", Text),
    ("region", Text),
    ("postalCode", Text),
    ("country", Text),
    ("type", Text),
    ("primary", Boolean),
];
const ENTERPRISE_ATTRIBUTES: &[Attribute] = &[
    ("employeeNumber", Text),
    ("costCenter", Text),
    ("organization", Text),
    ("division", Text),
    ("department", Text),
    (
        "manager",
        Complex(&[
            ("value", Text),
            ("$ref", Reference(&["User"])),
            ("displayName", Text),
        ]),
    ),
];

/// A SCIM resource type: users or groups.
pub struct Kind {
    pub name: &'static str,
    pub endpoint: &'static str,
    /// The attribute that every resource must have, and whose value no two may share.
    pub unique: &'static str,
    pub attributes: &'static [Attribute],
    /// The size limit of one resource, as JSON.
    pub max_bytes: usize,
}

pub static USER: Kind = Kind {
    name: "User",
    endpoint: "Users",
    unique: "userName",
    attributes: &[
        ("externalId", Text),
        ("userName", Text),
        ("name", Complex(NAME)),
        ("displayName", Text),
        ("nickName", Text),
        ("profileUrl", Reference(&["external"])),
        ("title", Text),
        ("userType", Text),
        ("preferredLanguage", Text),
        ("locale", Text),
        ("timezone", Text),
        ("active", Boolean),
        ("emails", MULTI_VALUED),
        ("phoneNumbers", MULTI_VALUED),
        ("addresses", List(ADDRESS)),
        ("entitlements", MULTI_VALUED),
        ("roles", MULTI_VALUED),
        (ENTERPRISE, Complex(ENTERPRISE_ATTRIBUTES)),
    ],
    max_bytes: 64 << 10,
};

pub static GROUP: Kind = Kind {
    name: "Group",
    endpoint: "Groups",
    unique: "displayName",
    attributes: &[
        ("externalId", Text),
        ("displayName", Text),
        (
            "members",
            List(&[
                ("value", Text),
                ("$ref", Reference(&["User"])),
                ("type", Text),
                ("display", Text),
            ]),
        ),
    ],
    max_bytes: 16 << 20,
};

pub static KINDS: [&Kind; 2] = [&USER, &GROUP];

pub fn find<'a>(attributes: &'a [Attribute], name: &str) -> Option<&'a Attribute> {
    attributes
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))
}

impl AttributeType {
    /// Returns the sub-attributes, of which a simple type has none.
    pub fn parts(self) -> &'static [Attribute] {
        if let Complex(parts) | List(parts) = self {
            parts
        } else {
            &[]
        }
    }
}

impl Kind {
    /// Returns the URN of this type's core schema.
    pub fn schema(&self) -> String {
        format!("{CORE}:{}", self.name)
    }

    /// Names this type's resources in the store. `source` is the configured name of the SCIM
    /// client, each of which has its own users and groups.
    pub fn collection_key<'a>(&self, source: &'a str) -> ScimCollection<'a> {
        ScimCollection {
            source,
            kind: self.name,
        }
    }
}

/// Adds `schemas` and `meta` to a discovery document.
fn document(kind: &str, location: String, mut content: Value) -> Value {
    let frame = [
        ("schemas", json!([format!("{CORE}:{kind}")])),
        ("meta", json!({"resourceType": kind, "location": location})),
    ];
    content
        .as_object_mut()
        .into_iter()
        .for_each(|content| content.extend(frame.clone().map(|(key, value)| (key.into(), value))));
    content
}

/// Returns the `ServiceProviderConfig`. Here and below, `base` is the URL of the SCIM endpoints.
pub fn service_provider(base: &str) -> Value {
    let content = json!({
        "patch": {"supported": true},
        "bulk": {"supported": false, "maxOperations": 0, "maxPayloadSize": 0},
        "filter": {"supported": true, "maxResults": MAX_RESULTS},
        "changePassword": {"supported": false},
        "sort": {"supported": false},
        "etag": {"supported": false},
        "authenticationSchemes": [{"type": "oauthbearertoken", "name": "Bearer token", "description": "The source's `token`"}],
    });
    document(
        "ServiceProviderConfig",
        format!("{base}/ServiceProviderConfig"),
        content,
    )
}

pub fn resource_types(base: &str) -> Vec<Value> {
    let describe = |kind: &&Kind| {
        let extensions: Vec<_> = find(kind.attributes, ENTERPRISE)
            .iter()
            .map(|(urn, _)| json!({"schema": urn, "required": false}))
            .collect();
        let content = json!({
            "id": kind.name, "name": kind.name, "endpoint": format!("/{}", kind.endpoint),
            "schema": kind.schema(), "schemaExtensions": extensions,
        });
        document(
            "ResourceType",
            format!("{base}/ResourceTypes/{}", kind.name),
            content,
        )
    };
    KINDS.iter().map(describe).collect()
}

pub fn schemas(base: &str) -> Vec<Value> {
    let describe = |id: &str, name: &str, attributes: &[Attribute], unique: Option<&str>| {
        // `externalId` is common to all resources (RFC 7643, 3.1), and the extension has a schema
        // of its own.
        let own = attributes
            .iter()
            .filter(|(name, _)| !["externalId", ENTERPRISE].contains(name));
        let attributes: Vec<_> = own.map(|each| attribute(each, unique)).collect();
        document(
            "Schema",
            format!("{base}/Schemas/{id}"),
            json!({"id": id, "name": name, "attributes": attributes}),
        )
    };
    let core = KINDS.iter().map(|kind| {
        describe(
            &kind.schema(),
            kind.name,
            kind.attributes,
            Some(kind.unique),
        )
    });
    let enterprise = describe(ENTERPRISE, "EnterpriseUser", ENTERPRISE_ATTRIBUTES, None);
    core.chain([enterprise]).collect()
}

/// Describes an attribute. `unique` names the one, if any, that is required and unique.
fn attribute((name, attribute_type): &Attribute, unique: Option<&str>) -> Value {
    let is_unique = unique == Some(*name);
    let (type_name, key, more) = match attribute_type {
        Text => ("string", "caseExact", false.into()),
        Boolean => ("boolean", "caseExact", false.into()),
        Reference(types) => ("reference", "referenceTypes", json!(types)),
        Complex(parts) | List(parts) => (
            "complex",
            "subAttributes",
            parts.iter().map(|part| attribute(part, None)).collect(),
        ),
    };
    json!({
        "name": name, "type": type_name, "multiValued": matches!(attribute_type, List(_)), "required": is_unique, key: more,
        "mutability": "readWrite", "returned": "default", "uniqueness": if is_unique { "server" } else { "none" },
    })
}
