//! Declares the keys that sources and resources share.

use super::declaration::{Key, Shape};
use super::shapes::{PERCENTAGE, SECRET, TEXT};

pub const REMOVAL_LIMIT: Key = Key::new(
    "removal_limit",
    PERCENTAGE,
    "The share of the people here that one run may remove. A run that would remove more, and more \
     than five, changes nothing until you confirm it.",
)
.with_default("that of `[directory]`");

pub const STARTTLS: Key = Key::new(
    "starttls",
    Shape::Boolean,
    "Whether an `ldap://` connection is upgraded with StartTLS. Plain LDAP is allowed only to a \
     loopback host.",
)
.with_default("`true`, except for a loopback host");

pub const BIND_DN: Key = Key::new(
    "bind_dn",
    TEXT,
    "The DN of the account with which doorward binds to the LDAP server.",
)
.with_default("an anonymous bind");

pub const BIND_PASSWORD: Key = Key::new("password", SECRET, "The password of `bind_dn`.");

pub const BASE: Key = Key::new(
    "base",
    TEXT,
    "The DN under which the entries of people are searched for.",
)
.required();

pub const FILTER: Key = Key::new(
    "filter",
    TEXT,
    "The LDAP filter that selects the entries of people. For Active Directory, use \
     `(&(objectCategory=person)(objectClass=user))`.",
)
.with_default("`(objectClass=person)`");

pub const PAGE_SIZE: Key = Key::new(
    "page_size",
    Shape::IntegerBetween {
        min: 1,
        max: 10_000,
    },
    "The number of entries in each page of the LDAP search. Referrals are not followed.",
)
.with_default("500");
