//! Declares `[[tests]]`.

use super::declaration::{Definition, Key, Shape, TableKeys};
use super::shapes::{DATE, TEXT, TEXT_OR_TEXTS, TEXTS};

pub const TEST_CASE: TableKeys = TableKeys::new(
    "One test of your rules: a made-up user, and the outcome that they should get. Name a \
     `policy`, a `route` or a `provider` to evaluate.",
    &[
        Key::new(
            "name",
            TEXT,
            "The name by which the report refers to this test.",
        )
        .with_default("`test 1`, `test 2` and so on"),
        Key::new("policy", TEXT, "The name of the policy to evaluate."),
        Key::new(
            "route",
            TEXT,
            "The name of the route to evaluate. That covers the provider's policy, its role and \
             tenant mappings, and the route's policy.",
        ),
        Key::new(
            "provider",
            TEXT,
            "The name of the provider that the user comes from. A route that accepts several \
             providers needs it, if any of them has a policy, a mapping, `claims` or its own \
             settings on e-mail addresses.",
        ),
        Key::new(
            "claims",
            CLAIMS,
            "The user's claims, as their provider would state them.",
        )
        .required(),
        Key::new(
            "labels",
            Shape::Map(&TEXT_OR_TEXTS),
            "The labels that a route would give. Use it only with `policy`.",
        ),
        Key::table("directory", &TEST_DIRECTORY),
        Key::new("at", DATE, "When the request is made.")
            .with_default("the time at which the test runs"),
        Key::new(
            "client_ip",
            TEXT,
            "The IP address that the request comes from. Without it, the address counts as a \
             missing claim does.",
        ),
        Key::new("method", TEXT, "The request's HTTP method.").with_default("`GET`"),
        Key::new(
            "expect",
            Shape::OneOf(&["approve", "reject", "require_approval", "unavailable"]),
            "The outcome that the user should get. `unavailable` means that the provider's \
             mapping gives them no role or no tenant.",
        )
        .required(),
        Key::new(
            "rule",
            TEXT,
            "The name of the rule that should decide, or `otherwise` if no rule should hold.",
        ),
        Key::new("role", TEXT, "The role that the user should get."),
        Key::new(
            "tenants",
            Shape::AnyOf(&[Shape::OneOf(&["all"]), TEXTS]),
            "The tenants that the user should be in, or `all` if they should see across all \
             tenants.",
        ),
    ],
)
.defined_as("test");

pub const TEST_DIRECTORY: TableKeys = TableKeys::new(
    "States what the directory would know about the user, since a test does not read the \
     directory.",
    &[
        Key::new(
            "attributes",
            TEXTS,
            "The person's attributes, such as `division/sales`.",
        ),
        Key::new(
            "managers",
            TEXTS,
            "The person's managers, with the nearest first.",
        ),
        Key::new(
            "records",
            Shape::Map(&CLAIMS),
            "The person's record in each source, by the source's name.",
        ),
    ],
);

const CLAIMS: Shape = Shape::Defined(&Definition {
    name: "claims",
    title: "table or JSON string",
    description: "Names and their values, as a TOML table or as a string that holds a JSON \
                  object.",
    shape: Shape::AnyOf(&[Shape::AnyTable, Shape::AnyString]),
});
