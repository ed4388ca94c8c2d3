//! Defines the three possible results of a condition: holds, fails and in doubt.
//!
//! A condition is *in doubt* when it cannot be told, as when the provider withheld the claim. A
//! rule in doubt applies if it rejects or requires approval, and never lets anyone in.

/// The order of the variants matters: the greatest of several results is the result of "any of
/// them".
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Truth {
    Fails,
    InDoubt,
    Holds,
}

impl Truth {
    /// Applies negation to `result`, the result of a test, which is `None` if the test's input is
    /// missing. A missing input fails a test, and leaves a negated test in doubt.
    pub fn of(result: Option<bool>, negated: bool) -> Self {
        match result {
            None if negated => Self::InDoubt,
            Some(holds) if holds != negated => Self::Holds,
            _ => Self::Fails,
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Fails => "fails",
            Self::InDoubt => "in doubt",
            Self::Holds => "holds",
        }
    }
}
