//! How much letter case counts in a comparison.

use std::borrow::Cow;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    Exact,
    IgnoreAscii,
    IgnoreUnicode,
}

impl Case {
    /// On `email`, ASCII case never counts.
    pub fn of(claim: &str, ignore_case: bool) -> Self {
        match (ignore_case, claim) {
            (true, _) => Self::IgnoreUnicode,
            (false, "email") => Self::IgnoreAscii,
            (false, _) => Self::Exact,
        }
    }

    /// Two texts are equal under this setting when their folded forms are.
    pub fn fold(self, text: &str) -> Cow<'_, str> {
        match self {
            Self::Exact => Cow::Borrowed(text),
            Self::IgnoreUnicode if !text.is_ascii() => Cow::Owned(caseless::default_case_fold_str(text)),
            _ if text.bytes().any(|byte| byte.is_ascii_uppercase()) => Cow::Owned(text.to_ascii_lowercase()),
            _ => Cow::Borrowed(text),
        }
    }
}

/// The Kelvin sign and the long s. Unicode folds them onto `k` and `s`, which would let a
/// look-alike address stand in for an ASCII one.
pub const ASCII_LOOK_ALIKES: [char; 2] = ['\u{212a}', '\u{17f}'];
