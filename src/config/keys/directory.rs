//! Declares `[directory]`, `[dimensions.NAME]` and `[attributes.DIMENSION.VALUE]`.

use super::common::{CLAIM_NAMES, MANAGED};
use super::declaration::{Key, Shape, TableKeys};
use super::rules::MEMBER_RULE;
use super::shapes::{DURATION, PERCENTAGE, TEXT, TEXTS};

pub const DIRECTORY: TableKeys = TableKeys::new(
    "Holds the settings that all sources and resources share. The directory is doorward's own \
     list of your people, which it syncs from the sources.",
    &[
        Key::new(
            "key",
            TEXT,
            "The claim that links a signed-in user to a person in the directory. A source has it \
             under the same name, or under its `fields.key`. Choose one that users cannot change.",
        )
        .with_default("`email`"),
        Key::new(
            "removal_limit",
            PERCENTAGE,
            "The share of a source's active people, or of a group's members, that one run may \
             remove. A run that would remove more, and more than five, changes nothing until you \
             confirm it.",
        )
        .with_default("`20%`"),
        Key::new(
            "notify",
            TEXTS,
            "E-mail addresses that are told, besides the administrator, when a run is held or \
             fails.",
        )
        .with_default("`[]`"),
    ],
);

pub const DIMENSION: TableKeys = TableKeys::new(
    "A way of grouping people, such as `division`, each of whose values is an attribute. Define \
     one to give it a grace period, or to make a dimension of your own that no source supplies.",
    &[Key::new(
        "grace",
        DURATION,
        "How long someone who stops qualifying keeps an attribute of this dimension. A person \
             whom the directory has deactivated or removed gets no grace period.",
    )],
);

pub const ATTRIBUTE: TableKeys = TableKeys::new(
    "One value of a dimension, such as `division/sales`. Its members are the people to whom a \
     source gives that value, and those whom this table adds.",
    &[
        Key::new(
            "title",
            TEXT,
            "The name that the console shows for this attribute.",
        ),
        Key::new(
            "rules",
            Shape::Array(&Shape::Table(&MEMBER_RULE)),
            "Anyone for whom at least one of these rules holds has the attribute too.",
        ),
        CLAIM_NAMES,
        Key::new(
            "grace",
            DURATION,
            "How long someone who stops qualifying keeps the attribute.",
        )
        .with_default("that of the dimension"),
        Key::new(
            "successor",
            TEXT,
            "Another attribute, whose members have this one too. Set it after a value is renamed, \
             so that rules on the old name go on working. A value with no dimension is in the \
             same dimension.",
        ),
        MANAGED,
    ],
);
