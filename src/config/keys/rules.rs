//! Declares the three kinds of rule: those of a policy, of a role mapping and of a ruleset.

use super::conditions::CONDITIONS;
use super::declaration::{Constraint, Key, Shape, TableKeys};
use super::shapes::{DATE, TEXT};

pub const POLICY_RULE: TableKeys = TableKeys::new(
    "One rule of a policy. It has an `action`, and its conditions in either `all` or `any`.",
    &[
        Key::new(
            "action",
            ACTION,
            "What happens if this is the first rule that holds. `approve` lets the user in, \
             `reject` denies them, and `require_approval` makes them wait until an approver \
             grants access.",
        )
        .required(),
        PRIORITY,
    ],
)
.with_groups(&[EVERY_RULE])
.with_constraints(ALL_OR_ANY);

pub const ROLE_RULE: TableKeys = TableKeys::new(
    "One rule of a role mapping. It has a `role`, and its conditions in either `all` or `any`.",
    &[
        Key::new(
            "role",
            TEXT,
            "The role that the user gets if this is the first rule that holds. It is `viewer`, \
             `editor`, `developer`, or the name of a `[roles.NAME]` table.",
        )
        .required(),
        PRIORITY,
    ],
)
.with_groups(&[EVERY_RULE])
.with_constraints(ALL_OR_ANY);

pub const MEMBER_RULE: TableKeys = TableKeys::new(
    "One rule of a ruleset or an attribute, which makes those for whom it holds members. It has \
     its conditions in either `all` or `any`.",
    EVERY_RULE,
)
.with_constraints(ALL_OR_ANY)
.defined_as("member_rule");

pub const ACTION: Shape = Shape::OneOf(&["approve", "reject", "require_approval"]);

const ALL_OR_ANY: &[Constraint] = &[Constraint::ExactlyOneOf(&["all", "any"])];

const PRIORITY: Key = Key::new(
    "priority",
    Shape::Integer,
    "The rule's place in the order of evaluation, lowest first. Either every rule beside it has a \
     priority of its own, or none has.",
)
.with_default("the order in the file");

/// The keys that every kind of rule has.
const EVERY_RULE: &[Key] = &[
    Key::new(
        "name",
        TEXT,
        "The name by which the log and `doorward explain` refer to this rule.",
    )
    .with_default("`rule 1`, `rule 2` and so on"),
    Key::new(
        "description",
        Shape::AnyString,
        "A note on the rule, for those who read the configuration.",
    ),
    Key::new(
        "state",
        Shape::OneOf(&["active", "inactive", "staged"]),
        "An `inactive` rule is skipped. A `staged` rule decides nothing, but doorward logs where \
         it would have changed an outcome or a role, and `doorward preview` shows whom it would \
         affect.",
    )
    .with_default("`active`"),
    Key::new(
        "starts_at",
        DATE,
        "The instant from which the rule is in force, for open sessions too.",
    ),
    Key::new(
        "expires_at",
        DATE,
        "The instant at which the rule is no longer in force, for open sessions too.",
    ),
    Key::new(
        "all",
        CONDITIONS,
        "The rule holds if all of these conditions hold.",
    ),
    Key::new(
        "any",
        CONDITIONS,
        "The rule holds if at least one of these conditions holds.",
    ),
];
