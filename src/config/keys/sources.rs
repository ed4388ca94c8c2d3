//! Declares `[sources.NAME]`.

use super::common::{CA, ENCODING};
use super::declaration::{Key, Shape, TableKeys, TypeKeys};
use super::remote::{BASE, BIND_DN, BIND_PASSWORD, FILTER, PAGE_SIZE, REMOVAL_LIMIT, STARTTLS};
use super::shapes::{DURATION_OR_FALSE, SECRET, TEXT, TEXT_OR_TEXTS, TEXTS, URL};

pub const SOURCE: TableKeys = TableKeys::new(
    "A file or system that lists your people. doorward syncs its directory from it, so that rules \
     can use what it knows and someone who leaves is signed out.",
    &[
        Key::new(
            "type",
            Shape::OneOf(&[
                FILE_SOURCE.name,
                LDAP_SOURCE.name,
                SCIM_SOURCE.name,
                OKTA_SOURCE.name,
            ]),
            "Where the people come from: a CSV or JSON `file`, an `ldap` server such as Active \
             Directory, a `scim` client that pushes them to doorward, or the API of `okta`.",
        )
        .required(),
        Key::new(
            "primary",
            Shape::Boolean,
            "Set this to `true` on the one source that decides whether a person is active.",
        )
        .with_default("the first source in the file is primary"),
        Key::table("fields", &FIELDS),
        Key::new(
            "active_when",
            TEXT_OR_TEXTS,
            "The values of the `state` field that mean that a person is active. Use either this \
             or `inactive_when`.",
        )
        .with_default(
            "`active`, `enabled`, `true`, `yes`, `y` and `1`; for `okta`, `ACTIVE`, \
             `PROVISIONED`, `RECOVERY`, `PASSWORD_EXPIRED` and `LOCKED_OUT`",
        ),
        Key::new(
            "inactive_when",
            TEXT_OR_TEXTS,
            "The values of the `state` field that mean that a person is not active. Any other \
             value then means active.",
        ),
        Key::new(
            "dimensions",
            TEXTS,
            "The fields whose values become attributes that rules can test. The names are turned \
             into lower-case slugs, so `R&D` in `Cost Centre` becomes `cost-centre/r-d`.",
        )
        .with_default("`[]`"),
        Key::new(
            "providers",
            TEXT_OR_TEXTS,
            "The names of the providers whose users are linked to this source's people. It is \
             required if there are several providers.",
        )
        .with_default("the only provider"),
        Key::new(
            "every",
            DURATION_OR_FALSE,
            "How often a running server syncs this source, or `false` for no schedule. After a \
             failure it tries again within five minutes.",
        )
        .with_default("`1h`"),
        REMOVAL_LIMIT,
    ],
)
.with_types(&[&FILE_SOURCE, &LDAP_SOURCE, &SCIM_SOURCE, &OKTA_SOURCE])
.defined_as("source");

pub const FIELDS: TableKeys = TableKeys::new(
    "Says which fields of a person's record (columns, in a CSV file) hold what doorward needs. \
     Letter case, spaces and underscores in their names do not count.",
    &[
        Key::new(
            "id",
            TEXT,
            "The field that holds the person's id in this source. For Active Directory, use \
             `objectGUID`.",
        )
        .with_default("`id`, or `entryUUID` for `ldap`"),
        Key::new(
            "email",
            TEXT,
            "The field that holds the person's e-mail address.",
        )
        .with_default(
            "`email`, or `mail` for `ldap`; for `scim`, the primary address, else the work one, \
             else the first, else `userName`",
        ),
        Key::new(
            "key",
            TEXT,
            "The field that links the person to a signed-in user, by matching the claim that \
             `key` in `[directory]` names.",
        )
        .with_default(
            "the field with that claim's name, or the `email` field if the claim is `email`",
        ),
        Key::new(
            "manager",
            TEXT,
            "The field that names the person's manager, by an id of the same source or by e-mail \
             address, or in LDAP by DN.",
        )
        .with_default("`manager`, or `managerId` for `okta`"),
        Key::new("name", TEXT, "The field that holds the person's name.").with_default(
            "the first of `displayName`, `name`, `cn` and `name.formatted` that has a value",
        ),
        Key::new(
            "state",
            TEXT,
            "The field that says whether the person is active.",
        )
        .with_default("`active` for `scim`, `status` for `okta`, and otherwise none"),
    ],
);

pub const FILE_SOURCE: TypeKeys = TypeKeys {
    name: "file",
    keys: &[
        Key::new(
            "path",
            TEXT,
            "The file of people. It is CSV as a spreadsheet saves it, or JSON: an array of \
             objects, an object around such an array, or one object on each line.",
        )
        .required(),
        ENCODING,
        Key::new(
            "dates",
            Shape::OneOf(&["day_first", "month_first"]),
            "How to read a date such as `4/1/2027`, where the file itself does not show the \
             order.",
        ),
        Key::new(
            "decimal_mark",
            Shape::OneOf(&[".", ","]),
            "The file's decimal mark, where the file itself does not show whether `1,000` is a \
             thousand or one.",
        ),
    ],
};

pub const LDAP_SOURCE: TypeKeys = TypeKeys {
    name: "ldap",
    keys: &[
        SOURCE_URL,
        STARTTLS,
        CA,
        BIND_DN,
        BIND_PASSWORD,
        BASE,
        FILTER,
        PAGE_SIZE,
        Key::new(
            "attributes",
            TEXTS,
            "The LDAP attributes that a person's record holds, besides those in `fields` and \
             `dimensions`. Passwords and binary values are left out, unless they are a field or a \
             dimension.",
        )
        .with_default("`[\"*\", \"memberOf\"]`"),
    ],
};

pub const SCIM_SOURCE: TypeKeys = TypeKeys {
    name: "scim",
    keys: &[SOURCE_TOKEN],
};

pub const OKTA_SOURCE: TypeKeys = TypeKeys {
    name: "okta",
    keys: &[SOURCE_URL, SOURCE_TOKEN, CA],
};

const SOURCE_URL: Key = Key::new(
    "url",
    URL,
    "The server's URL. For LDAP it is `ldaps://HOST`, or `ldap://HOST`, which uses StartTLS. For \
     Okta it is your organisation's, such as `https://example.okta.com`.",
)
.required();

const SOURCE_TOKEN: Key = Key::new(
    "token",
    SECRET,
    "For SCIM, a token of at least 16 characters that you choose, and that the client presents at \
     `/.doorward/scim/v2/NAME` on the host of `public_url`. For Okta, an API token that may read \
     users.",
)
.required();
