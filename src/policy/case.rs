//! Defines how a comparison treats letter case.

use std::borrow::Cow;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    Exact,
    IgnoreAscii,
    /// Uses Unicode case folding, except that no non-ASCII letter equals an ASCII one. Otherwise a
    /// look-alike address, such as one with the Kelvin sign for `k` or `ß` for `ss`, would match
    /// someone else's.
    IgnoreInAddress,
    /// Uses full Unicode case folding, in which `ß` equals `ss`.
    IgnoreUnicode,
}

impl Case {
    /// Chooses the case handling for a claim. ASCII case is always ignored in `email`.
    /// `ignore_case` is the setting of that name on the rule's condition.
    pub fn of(claim: &str, ignore_case: bool) -> Self {
        match (ignore_case, claim) {
            (true, "email") => Self::IgnoreInAddress,
            (true, _) => Self::IgnoreUnicode,
            (false, "email") => Self::IgnoreAscii,
            (false, _) => Self::Exact,
        }
    }

    /// Folds `text`, so that two texts are equal under this setting when their folded forms are.
    pub fn fold(self, text: &str) -> Cow<'_, str> {
        match self {
            Self::Exact => Cow::Borrowed(text),
            Self::IgnoreUnicode if !text.is_ascii() => {
                Cow::Owned(caseless::default_case_fold_str(text))
            }
            Self::IgnoreInAddress if !text.is_ascii() => {
                Cow::Owned(text.chars().map(fold_in_address).collect())
            }
            _ if text.bytes().any(|byte| byte.is_ascii_uppercase()) => {
                Cow::Owned(text.to_ascii_lowercase())
            }
            _ => Cow::Borrowed(text),
        }
    }

    /// Returns whether non-ASCII letters must stay distinct from ASCII ones, although case is
    /// ignored.
    pub(super) fn keeps_ascii_distinct(self) -> bool {
        matches!(self, Self::IgnoreAscii | Self::IgnoreInAddress)
    }
}

/// Folds one letter. A non-ASCII letter takes its case-folded form, or else its lower case,
/// whichever first has no ASCII in it; failing both, it stays as it is.
fn fold_in_address(letter: char) -> String {
    if letter.is_ascii() {
        return letter.to_ascii_lowercase().into();
    }
    let spellings = [
        caseless::default_case_fold_str(&letter.to_string()),
        letter.to_lowercase().collect(),
    ];
    let outside_ascii = spellings
        .into_iter()
        .find(|spelling| !spelling.bytes().any(|byte| byte.is_ascii()));
    outside_ascii.unwrap_or_else(|| letter.into())
}

/// A case-insensitive regular expression matches these two, the Kelvin sign and the long s, as `k`
/// and `s`.
pub const ASCII_LOOK_ALIKES: [char; 2] = ['\u{212a}', '\u{17f}'];

#[cfg(test)]
mod tests {
    use super::Case;

    #[test]
    fn in_an_address_no_letter_outside_ascii_folds_into_it() {
        for letter in ('\u{80}'..='\u{ffff}').map(String::from) {
            let folded = Case::IgnoreInAddress.fold(&letter);
            assert!(
                !folded.bytes().any(|byte| byte.is_ascii()),
                "{letter} folds to {folded}"
            );
        }
        assert_eq!(
            Case::IgnoreInAddress.fold("ZOË.STRAẞE@Example.com"),
            "zoë.straße@example.com"
        );
    }
}
