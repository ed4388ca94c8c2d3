//! Declares a provider's `roles`, `tenants` and `profile`.

use super::common::{CLAIM_NAMES, MANAGED};
use super::declaration::{Key, Shape, TableKeys};
use super::rules::ROLE_RULE;
use super::shapes::TEXT;

pub const ROLE_MAPPING: TableKeys = TableKeys::new(
    "Gives each user of this provider a role, from their claims. Apps receive the role in a \
     header, and a route's policy can test it.",
    &[
        Key::new(
            "rules",
            Shape::Array(&Shape::Table(&ROLE_RULE)),
            "The first of these rules that holds gives the user their role.",
        ),
        Key::new(
            "fallback",
            TEXT,
            "The role of a user for whom no rule holds. Without it, such a user is not let in.",
        ),
        CLAIM_NAMES,
        MANAGED,
    ],
);

pub const TENANT_MAPPING: TableKeys = TableKeys::new(
    "Puts each user of this provider in tenants, such as customers or departments, from one of \
     their claims. Apps receive the tenants in a header, and a route's policy can test them.",
    &[
        Key::new(
            "claim",
            TEXT,
            "The claim whose values are the names of the user's tenants. A user for whom it is \
             missing or empty is not let in.",
        )
        .required(),
        Key::new(
            "admin_value",
            TEXT,
            "The value of that claim which lets a user see across all tenants. It does not make \
             them doorward's administrator.",
        ),
        MANAGED,
    ],
);

pub const PROFILE: TableKeys = TableKeys::new(
    "Says which claims hold a user's name and picture, which apps receive in headers.",
    &[
        Key::new(
            "name",
            TEXT,
            "The claim that holds the user's display name.",
        )
        .with_default("`name`"),
        Key::new(
            "avatar",
            TEXT,
            "The claim that holds the URL of the user's picture.",
        )
        .with_default("`picture`"),
        MANAGED,
    ],
);
