//! Declares every table and key of the configuration file, once.
//!
//! The reader takes the keys that it accepts from here, and `schema.rs` turns the same declarations
//! into the JSON Schema, from which the manual's reference of settings is generated. So the
//! descriptions are written for an administrator.
//!
//! To add a setting, declare its key here and read it in the section's reader. The reader checks
//! the value and applies the default; the shape and the default here only describe what it does.

mod common;
mod conditions;
mod declaration;
mod directory;
mod file;
mod limits;
mod mapping;
mod notify;
mod oauth2_proxy;
mod policies;
mod providers;
mod remote;
mod resources;
mod routes;
mod rules;
mod server;
mod shapes;
mod sources;
mod test_cases;
mod tls;

pub use conditions::{CONDITION, OPERATORS, QUALIFIERS, STANDALONE_CONDITIONS};
pub use declaration::{Constraint, Key, Shape, TableKeys, TypeKeys};
pub use directory::{ATTRIBUTE, DIMENSION, DIRECTORY};
pub use file::FILE;
pub use limits::LIMITS;
pub use mapping::{PROFILE, ROLE_MAPPING, TENANT_MAPPING};
pub use notify::{EMAIL, NOTIFY, SLACK, WEBHOOK};
pub use oauth2_proxy::OAUTH2_PROXY;
pub use policies::{APPROVAL, LIST, POLICY, ROLE, RULESET};
pub use providers::{OIDC_PROVIDER, PASSTHROUGH_PROVIDER, PROVIDER, SAML_PROVIDER};
pub use resources::{GOOGLE_RESOURCE, LDAP_RESOURCE, OKTA_RESOURCE, RESOURCE, SCIM_RESOURCE};
pub use routes::{BEARER, IDENTITY_HEADER, PROTECTED_ROUTE, PROXIED_ROUTE, ROUTE, TIMEOUTS};
pub use rules::{MEMBER_RULE, POLICY_RULE, ROLE_RULE};
pub use server::{ADMIN, AUDIT, HSTS, METRICS, SERVER, SESSION};
pub use shapes::{NAME, SECRET_SOURCE};
pub use sources::{FIELDS, FILE_SOURCE, LDAP_SOURCE, OKTA_SOURCE, SCIM_SOURCE, SOURCE};
pub use test_cases::{TEST_CASE, TEST_DIRECTORY};
pub use tls::{ACME, EXTERNAL_ACCOUNT, KEY_PAIR, TLS};
