//! Declares `[policies.NAME]`, and the lists, rulesets and roles that rules refer to.

use super::common::{CLAIM_NAMES, ENCODING, MANAGED};
use super::declaration::{Key, Shape, TableKeys};
use super::rules::{ACTION, MEMBER_RULE, POLICY_RULE};
use super::shapes::{DURATION, TEXT, TEXTS};

pub const POLICY: TableKeys = TableKeys::new(
    "An ordered list of rules that decides who gets in. A route or a provider uses it by naming \
     it in `policy`.",
    &[
        Key::new(
            "otherwise",
            ACTION,
            "What happens to a user for whom no rule holds.",
        )
        .with_default("`reject`"),
        CLAIM_NAMES,
        Key::new(
            "rules",
            Shape::Array(&Shape::Table(&POLICY_RULE)),
            "The policy's rules. The first one that holds decides.",
        ),
        Key::table("approval", &APPROVAL),
        MANAGED,
    ],
)
.defined_as("policy");

pub const APPROVAL: TableKeys = TableKeys::new(
    "Says who decides the requests for access that this policy's `require_approval` outcome \
     creates, and how long the access lasts.",
    &[
        Key::new(
            "approvers",
            TEXT,
            "The name of a ruleset whose members decide this policy's requests. The administrator \
             can always decide them.",
        )
        .with_default("the administrator"),
        Key::new(
            "providers",
            TEXTS,
            "The names of the providers whose users can be `approvers`.",
        )
        .with_default(
            "the administrator's provider, and those that all of the policy's routes accept",
        ),
        Key::new(
            "quorum",
            Shape::IntegerBetween { min: 1, max: 20 },
            "How many different people must approve a request, up to 20. One rejection decides, \
             whatever the quorum.",
        )
        .with_default("1"),
        Key::new("grant_for", DURATION, "How long approved access lasts.")
            .with_default("until it is revoked"),
        Key::new(
            "ask_reason",
            Shape::Boolean,
            "With `true`, a visit alone creates no request. The user gets a form, and must give a \
             reason.",
        )
        .with_default("`false`"),
        Key::new(
            "lapse_after",
            DURATION,
            "How long a request waits for an answer before it lapses. A request keeps the \
             deadline that it was made or reopened with.",
        )
        .with_default("`14d`"),
        Key::new(
            "ask_again_after",
            DURATION,
            "How long a rejected user must wait before they can ask again.",
        )
        .with_default("`24h`"),
        Key::new(
            "notify",
            TEXTS,
            "Further e-mail addresses that are told of each new request. This gives them no right \
             to decide.",
        ),
    ],
);

pub const LIST: TableKeys = TableKeys::new(
    "A list of values that conditions can refer to by name. Give the values in `values`, or in a \
     `file`.",
    &[
        Key::new(
            "type",
            Shape::OneOf(&["text", "email", "ip", "siret", "insee"]),
            "What the values are; one that does not fit is an error. `text` is exact text of at \
             most 255 characters, `email` is addresses in which letter case does not count, and \
             `ip` is IPv4 and IPv6 addresses and CIDR ranges. `siret` is French establishment \
             numbers of 14 digits, and `insee` is French commune codes of five characters.",
        )
        .with_default("`text`"),
        Key::new(
            "values",
            Shape::Array(&Shape::AnyString),
            "The values themselves.",
        ),
        Key::new(
            "file",
            TEXT,
            "A text or CSV file with the values. A running server picks up a change within a \
             second, and keeps the last good list if the file is then broken, missing or empty. A \
             managed list cannot have a file.",
        ),
        Key::new(
            "column",
            TEXT,
            "The heading of the file's column that holds the values; letter case and spaces do \
             not count. Without it the file has no header, and each line is one value.",
        ),
        ENCODING,
        MANAGED,
    ],
);

pub const RULESET: TableKeys = TableKeys::new(
    "A named set of people, defined by rules. Policies, approvals, resources and other rulesets \
     can refer to it.",
    &[
        Key::new(
            "rules",
            Shape::Array(&Shape::Table(&MEMBER_RULE)),
            "Anyone for whom at least one of these rules holds is a member. They describe people, \
             so they cannot use `client_ip`, `method` or labels. This key is required unless the \
             ruleset is managed.",
        ),
        CLAIM_NAMES,
        Key::new(
            "grace",
            DURATION,
            "How long someone who stops qualifying stays a member. A person whom the directory \
             has deactivated or removed gets no grace period.",
        ),
        MANAGED,
    ],
);

pub const ROLE: TableKeys = TableKeys::new(
    "A custom role, which a provider's `roles` table can give to users. The roles `viewer`, \
     `editor` and `developer` are built in, and have no permissions.",
    &[
        Key::new(
            "permissions",
            Shape::Array(&PERMISSION),
            "What users with this role may do in the console and the API. A permission to change \
             something includes the permission to read it.",
        )
        .with_default("`[]`"),
        Key::new(
            "description",
            Shape::AnyString,
            "A note on what the role is for.",
        ),
        MANAGED,
    ],
);

const PERMISSION: Shape = Shape::OneOf(&[
    "requests.read",
    "requests.decide",
    "users.read",
    "users.manage",
    "audit.read",
    "rules.read",
    "rules.edit",
    "directory.read",
    "directory.manage",
]);
