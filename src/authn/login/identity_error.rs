//! The reasons for which a subject that a provider has verified cannot name a user.

use crate::base::quoting::quoted;

#[derive(Clone, Debug, thiserror::Error)]
pub enum IdentityError {
    #[error(
        "the subject is empty, starts or ends with a space, contains a NUL, or has more than {max_bytes} bytes"
    )]
    InvalidSubject { max_bytes: usize },
    /// Apps know a user by their provider's `user_prefix` and then their subject, so this subject
    /// could pose as a user of the other provider.
    #[error("the subject begins with {}, another provider's `user_prefix`", quoted(.prefix))]
    ForeignPrefix { prefix: String },
}
