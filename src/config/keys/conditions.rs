//! Declares the keys of a rule's conditions.

use super::declaration::{Constraint, Definition, Key, Shape, TableKeys};
use super::shapes::{DATE, TEXT, TEXT_OR_TEXTS};

pub const CONDITIONS: Shape = Shape::Defined(&Definition {
    name: "conditions",
    title: "list of conditions",
    description: "An array of one or more conditions, such as `[{ claim = \"groups\", equals = \
                  \"staff\" }]`.",
    shape: Shape::NonEmptyArray(&Shape::Table(&CONDITION)),
});

pub const CONDITION: TableKeys = TableKeys::new(
    "One test of a user or a request. It either compares a claim (a fact that the identity \
     provider states about the user) with one operator, as in `{ claim = \"groups\", equals = \
     \"staff\" }`, or has one key that stands alone, as in `{ ruleset = \"engineers\" }`. A claim \
     that is an array has one value for each item.",
    STANDALONE_CONDITIONS,
)
.with_groups(&[OPERATORS, QUALIFIERS])
.with_constraints(&[Constraint::NotEmpty])
.defined_as("condition");

/// The keys that make a whole condition by themselves.
pub const STANDALONE_CONDITIONS: &[Key] = &[
    Key::new(
        "all",
        Shape::Reference("conditions"),
        "Holds if all of these conditions hold.",
    ),
    Key::new(
        "any",
        Shape::Reference("conditions"),
        "Holds if at least one of these conditions holds.",
    ),
    Key::new(
        "not",
        Shape::Reference("condition"),
        "Holds if this condition does not. If it compares a claim that is missing, the result is \
         uncertain: it then counts as holding in a `reject` or `require_approval` rule, and in no \
         other.",
    ),
    Key::new(
        "ruleset",
        TEXT,
        "Holds if the user is a member of the ruleset with this name.",
    ),
    Key::new(
        "user",
        TEXT,
        "Holds for the user with this trusted e-mail address or, if there is no `@`, with this \
         subject (their id at the provider). `SOURCE:ID` names a person in the directory.",
    ),
    Key::new(
        "provider",
        TEXT,
        "Holds if the user signed in at the provider with this name.",
    ),
    Key::new(
        "role",
        TEXT,
        "Holds if the user has this role. It may be used only in a route's policy, or in a \
         ruleset that one uses.",
    ),
    Key::new(
        "tenant",
        TEXT,
        "Holds if the user is in this tenant, or sees across all tenants. It may be used only in \
         a route's policy, or in a ruleset that one uses.",
    ),
    Key::new(
        "client_ip",
        LIST_OR_VALUES,
        "Holds if the request comes from one of these IP addresses or CIDR ranges. A named list \
         must have the type `ip`. It may be used only in a policy.",
    ),
    Key::new(
        "method",
        TEXT_OR_TEXTS,
        "Holds if the request uses one of these HTTP methods, written in capitals. It may be used \
         only in a policy.",
    ),
    Key::new(
        "attribute",
        TEXT,
        "Holds if the directory gives the person this attribute, such as `division/sales`, or its \
         successor.",
    ),
    Key::new(
        "manager",
        TEXT,
        "Holds if the directory says that the person reports to this manager. Name the manager by \
         e-mail address, as `SOURCE:ID`, or by an id of the primary source.",
    ),
];

/// The keys that compare a `claim` with their value.
pub const OPERATORS: &[Key] = &[
    Key::new(
        "equals",
        SCALAR,
        "Holds if some value of the claim is exactly this.",
    ),
    Key::new(
        "not_equals",
        SCALAR,
        "Means the same as `not` around `equals`.",
    ),
    Key::new(
        "starts_with",
        TEXT,
        "Holds if some value of the claim starts with this text.",
    ),
    Key::new(
        "ends_with",
        TEXT,
        "Holds if some value of the claim ends with this text. For the domain of an e-mail \
         address, use `email_domain`.",
    ),
    Key::new(
        "contains",
        TEXT,
        "Holds if some value of the claim contains this text.",
    ),
    Key::new(
        "not_contains",
        TEXT,
        "Means the same as `not` around `contains`.",
    ),
    Key::new(
        "matches",
        TEXT,
        "Holds if some value of the claim matches this regular expression as a whole. Look-around \
         and back-references are not available.",
    ),
    Key::new(
        "email_domain",
        TEXT_OR_TEXTS,
        "Holds if some value of the claim has exactly one `@`, followed by one of these domains. \
         A subdomain needs its own entry.",
    ),
    Key::new(
        "any_of",
        LIST_OR_VALUES,
        "Holds if some value of the claim is in this list.",
    ),
    Key::new(
        "in_list",
        LIST_OR_VALUES,
        "Holds if the claim has exactly one value, and that value is in this list.",
    ),
    Key::new(
        "not_in_list",
        LIST_OR_VALUES,
        "Means the same as `not` around `in_list`.",
    ),
    Key::new(
        "at_least",
        Shape::AnyOf(&[Shape::Number, DATE]),
        "Holds if some value of the claim is greater than or equal to this number, date or \
         date-time. Empty values are left out.",
    ),
    Key::new(
        "less_than",
        Shape::AnyOf(&[Shape::Number, DATE]),
        "Holds if some value of the claim is less than this number, date or date-time. Empty \
         values are left out.",
    ),
    Key::new(
        "present",
        Shape::Boolean,
        "With `true`, holds if the claim exists, whatever its value. With `false`, holds if it \
         does not exist.",
    ),
    Key::new(
        "empty",
        Shape::Boolean,
        "With `true`, holds if the claim is missing or all its values are empty strings. With \
         `false`, holds in every other case.",
    ),
    Key::new(
        "shares_label",
        TEXT,
        "Holds if some value of the claim is among the values of the route's label with this \
         name.",
    ),
    Key::new(
        "holds_label",
        TEXT,
        "Holds if every value of the route's label with this name is among the claim's values. An \
         empty label restricts nobody.",
    ),
    Key::new(
        "equals_label",
        TEXT,
        "Holds if the claim and the route's label with this name have the same values, and at \
         least one.",
    ),
];

/// The keys that qualify an operator, and `indirect`, which qualifies `manager`.
pub const QUALIFIERS: &[Key] = &[
    Key::new(
        "claim",
        TEXT,
        "The name of the claim that the operator compares. It is looked up as a whole key first, \
         and then as a dotted path such as `address.country`.",
    ),
    Key::new(
        "ignore_case",
        Shape::Boolean,
        "Makes the comparison ignore letter case, as Unicode defines it. Leave it off for a claim \
         that names a user, such as `upn`, since look-alike letters could then match. On `email`, \
         the case of ASCII letters never counts.",
    )
    .with_default("`false`"),
    Key::new(
        "source",
        TEXT,
        "Makes the comparison read `claim` from the person's active record in the directory \
         source with this name, rather than from their sign-in.",
    ),
    Key::new(
        "indirect",
        Shape::Boolean,
        "Makes a `manager` condition hold at any depth of the reporting line, rather than only \
         for direct reports.",
    )
    .with_default("`false`"),
];

const LIST_OR_VALUES: Shape = Shape::Defined(&Definition {
    name: "list",
    title: "list name or list of strings",
    description: "The name of a `[lists.NAME]` table, or the values themselves as an array of \
                  strings.",
    shape: Shape::AnyOf(&[TEXT, Shape::Array(&Shape::AnyString)]),
});

const SCALAR: Shape = Shape::Defined(&Definition {
    name: "scalar",
    title: "string, integer or boolean",
    description: "One value. Claims are compared as text, so `true` matches `\"true\"` and `42` \
                  matches `\"42\"`.",
    shape: Shape::AnyOf(&[Shape::AnyString, Shape::Integer, Shape::Boolean]),
});
