//! Declares `[resources.NAME]`.

use super::common::CA;
use super::declaration::{Key, Shape, TableKeys, TypeKeys};
use super::remote::{BASE, BIND_DN, BIND_PASSWORD, FILTER, PAGE_SIZE, REMOVAL_LIMIT, STARTTLS};
use super::shapes::{DURATION_OR_FALSE, SECRET, TEXT, URL};

pub const RESOURCE: TableKeys = TableKeys::new(
    "A group in another system whose members doorward keeps in step with a ruleset. Only people \
     whom a source lists are added. Each is found there by e-mail address, and doorward creates \
     no accounts.",
    &[
        Key::new(
            "type",
            Shape::OneOf(&[
                LDAP_RESOURCE.name,
                SCIM_RESOURCE.name,
                OKTA_RESOURCE.name,
                GOOGLE_RESOURCE.name,
            ]),
            "The system that holds the group: an `ldap` server, a `scim` server such as Slack or \
             AWS IAM Identity Center, `okta`, or `google` for Google Workspace.",
        )
        .required(),
        Key::new(
            "ruleset",
            TEXT,
            "The name of the ruleset whose members the group should have.",
        )
        .required(),
        Key::new(
            "group",
            TEXT,
            "The group, which must already exist. Give its DN for LDAP, its name or id for SCIM, \
             its id for Okta, and its e-mail address for Google.",
        )
        .required(),
        RESOURCE_URL,
        CA,
        Key::new(
            "authoritative",
            Shape::Boolean,
            "`true` also removes members whom doorward did not add.",
        )
        .with_default("`false`"),
        Key::new(
            "every",
            DURATION_OR_FALSE,
            "How often a running server updates the group. With `false` it is updated only on \
             request, as by `doorward resources apply`.",
        )
        .with_default("`false`"),
        REMOVAL_LIMIT,
    ],
)
.with_types(&[
    &LDAP_RESOURCE,
    &SCIM_RESOURCE,
    &OKTA_RESOURCE,
    &GOOGLE_RESOURCE,
])
.defined_as("resource");

pub const LDAP_RESOURCE: TypeKeys = TypeKeys {
    name: "ldap",
    keys: &[
        RESOURCE_URL.required(),
        STARTTLS,
        BIND_DN,
        BIND_PASSWORD,
        BASE,
        FILTER,
        PAGE_SIZE,
        Key::new(
            "email_attribute",
            TEXT,
            "The LDAP attribute that holds an account's e-mail address.",
        )
        .with_default("`mail`"),
        Key::new(
            "member_attribute",
            TEXT,
            "The group's LDAP attribute that lists its members: `member`, `uniqueMember` or \
             `memberUid`.",
        )
        .with_default("`member`"),
    ],
};

pub const SCIM_RESOURCE: TypeKeys = TypeKeys {
    name: "scim",
    keys: &[RESOURCE_URL.required(), RESOURCE_TOKEN],
};

pub const OKTA_RESOURCE: TypeKeys = TypeKeys {
    name: "okta",
    keys: &[RESOURCE_URL.required(), RESOURCE_TOKEN],
};

pub const GOOGLE_RESOURCE: TypeKeys = TypeKeys {
    name: "google",
    keys: &[
        Key::new(
            "credentials",
            SECRET,
            "The JSON key of a Google service account, which needs the scope \
             `admin.directory.group.member`.",
        )
        .required(),
        Key::new(
            "admin",
            TEXT,
            "The e-mail address of the Google Workspace user whom the service account acts as, if \
             any.",
        ),
    ],
};

const RESOURCE_URL: Key = Key::new(
    "url",
    URL,
    "The server's URL, such as `ldaps://ldap.example.com`, `https://api.slack.com/scim/v2` or \
     `https://example.okta.com`.",
)
.with_default("for `google`, `https://admin.googleapis.com`");

const RESOURCE_TOKEN: Key = Key::new(
    "token",
    SECRET,
    "The API token with which doorward reads accounts and changes the group.",
)
.required();
