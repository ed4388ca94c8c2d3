//! Defines the three possible results of a condition: holds, fails and in doubt.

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
