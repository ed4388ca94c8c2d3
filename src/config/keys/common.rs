//! Declares the keys that several unrelated tables have.

use super::declaration::{Key, Shape};
use super::shapes::{DURATION, TEXT, TEXT_OR_TEXTS};

pub const CA: Key = Key::new(
    "ca",
    TEXT,
    "A PEM file with the only certificate authorities to trust when doorward connects to this \
     server.",
)
.with_default("the system's authorities");

pub const MANAGED: Key = Key::new(
    "managed",
    Shape::Boolean,
    "Lets this table be edited in the console, doorward's web interface. A version that is saved \
     there overrides the file.",
)
.with_default("`false`");

pub const CLAIM_NAMES: Key = Key::new(
    "claim_names",
    Shape::OneOf(&["exact", "ignore_case"]),
    "Whether letter case counts in the names of claims, for the rules of this table. With \
     `ignore_case`, names that differ only in case are one claim.",
)
.with_default("`exact`");

pub const ENCODING: Key = Key::new(
    "encoding",
    TEXT,
    "The file's character encoding, such as `windows-1252`, if it is neither UTF-8 nor UTF-16.",
)
.with_default("a guess, with a warning");

pub const MAX_AGE: Key = Key::new(
    "max_age",
    DURATION,
    "The user must have authenticated at their identity provider within this time, or is sent \
     back there to do it again. The provider must send the `auth_time` claim, and a service token \
     never meets this requirement.",
);

pub const ACR: Key = Key::new(
    "acr",
    TEXT_OR_TEXTS,
    "The authentication context (the `acr` claim) that the sign-in must have, such as the \
     provider's name for a sign-in with two factors. Of an array, any one will do. A user whose \
     session has none of them is sent back to their provider.",
);
