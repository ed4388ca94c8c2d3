//! The reasons for which a subject that a provider has verified cannot name a user.

use crate::base::quoting::quoted;

#[derive(Clone, Debug, thiserror::Error)]
pub enum IdentityError {
    #[error(
        "the subject is empty, starts or ends with a space, contains a NUL, or has more than {max_bytes} bytes"
    )]
    InvalidSubject { max_bytes: usize },
    #[error("the subject begins with {}, another provider's `user_prefix`", quoted(.prefix))]
    ForeignPrefix { prefix: String },
}
