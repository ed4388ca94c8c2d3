//! Declares the top level of the configuration file.

use super::declaration::{Key, Shape, TableKeys};
use super::directory::{ATTRIBUTE, DIMENSION, DIRECTORY};
use super::limits::LIMITS;
use super::notify::NOTIFY;
use super::oauth2_proxy::OAUTH2_PROXY;
use super::policies::{LIST, POLICY, ROLE, RULESET};
use super::providers::PROVIDER;
use super::resources::RESOURCE;
use super::routes::ROUTE;
use super::server::{ADMIN, AUDIT, METRICS, SERVER, SESSION};
use super::sources::SOURCE;
use super::test_cases::TEST_CASE;
use super::tls::TLS;

pub const FILE: TableKeys = TableKeys::new(
    "The configuration of doorward, an identity-aware reverse proxy. An unknown key is an error. \
     `doorward check` also finds what a schema cannot, such as a name that refers to nothing.",
    &[
        Key::table("server", &SERVER),
        Key::table("metrics", &METRICS),
        Key::table("tls", &TLS),
        Key::table("session", &SESSION),
        Key::table("limits", &LIMITS),
        Key::table("admin", &ADMIN),
        Key::table("audit", &AUDIT),
        Key::table("notify", &NOTIFY),
        Key::new(
            "providers",
            Shape::Named(&Shape::Table(&PROVIDER)),
            "The identity providers at which users sign in, each in a `[providers.NAME]` table.",
        ),
        Key::new(
            "routes",
            Shape::Named(&Shape::Table(&ROUTE)),
            "The apps behind doorward and who may reach them, each in a `[routes.NAME]` table. A \
             server needs at least one.",
        ),
        Key::new(
            "policies",
            Shape::Named(&Shape::Table(&POLICY)),
            "The lists of rules that decide who gets in, each in a `[policies.NAME]` table.",
        ),
        Key::new(
            "lists",
            Shape::Named(&Shape::Table(&LIST)),
            "The lists of values that conditions refer to, each in a `[lists.NAME]` table.",
        ),
        Key::new(
            "rulesets",
            Shape::Named(&Shape::Table(&RULESET)),
            "The sets of people that rules define, each in a `[rulesets.NAME]` table.",
        ),
        Key::new(
            "roles",
            Shape::Named(&Shape::Table(&ROLE)),
            "The custom roles, each in a `[roles.NAME]` table.",
        ),
        Key::new(
            "tests",
            Shape::Array(&Shape::Table(&TEST_CASE)),
            "The tests of your rules that `doorward test` runs, each in a `[[tests]]` table.",
        ),
        Key::table("oauth2_proxy", &OAUTH2_PROXY),
        Key::table("directory", &DIRECTORY),
        Key::new(
            "sources",
            Shape::Named(&Shape::Table(&SOURCE)),
            "The files and systems that list your people, each in a `[sources.NAME]` table.",
        ),
        Key::new(
            "dimensions",
            Shape::Named(&Shape::Table(&DIMENSION)),
            "The ways of grouping people, each in a `[dimensions.NAME]` table. The name is a \
             lower-case slug, such as `cost-centre`.",
        ),
        Key::new(
            "attributes",
            Shape::Named(&Shape::Named(&Shape::Table(&ATTRIBUTE))),
            "The values of dimensions that have settings of their own, each in an \
             `[attributes.DIMENSION.VALUE]` table. Both names are lower-case slugs.",
        ),
        Key::new(
            "resources",
            Shape::Named(&Shape::Table(&RESOURCE)),
            "The groups in other systems that follow a ruleset, each in a `[resources.NAME]` \
             table.",
        ),
    ],
);
