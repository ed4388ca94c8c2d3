//! The labels for each kind of sealed value. A value can be opened only with the label that it was
//! sealed with, so these strings must never change.
//!
//! To *seal* a value is to encrypt and authenticate it for the store. Messages about a damaged
//! value also use these labels as nouns.

pub const CLAIMS: &str = "set of claims";
pub const TOKENS: &str = "set of tokens";
pub const SIGN_IN: &str = "sign-in";
pub const SIGN_OUT: &str = "sign-out";
/// A step of the redirects that carry a session from doorward's own host to an app's.
pub const HAND_OFF: &str = "hand-off";
/// A verified SAML response, kept until the browser comes back to start its session.
pub const SAML_ANSWER: &str = "SAML answer";
pub const METADATA: &str = "copy of metadata";
pub const RECORDS: &str = "set of directory records";
/// The profile keys and attribute values that the directory's sources have.
pub const CATALOGUE: &str = "catalogue of the directory";
pub const SCIM_RESOURCE: &str = "SCIM resource";
/// Lets one request from `doorward doctor` test whether a front proxy removes forged headers.
pub const PROBE: &str = "probe of a front proxy";
pub const ACME: &str = "ACME account or certificate";

/// Every label. Resealing tries each of these, so a value of a kind that is missing here would make
/// `doorward keys retire` fail.
pub const ALL: [&str; 12] = [
    CLAIMS,
    TOKENS,
    SIGN_IN,
    SIGN_OUT,
    HAND_OFF,
    SAML_ANSWER,
    METADATA,
    RECORDS,
    CATALOGUE,
    SCIM_RESOURCE,
    PROBE,
    ACME,
];

#[cfg(test)]
mod tests {
    #[test]
    fn the_labels_are_those_that_released_stores_hold() {
        let released = [
            "set of claims",
            "set of tokens",
            "sign-in",
            "sign-out",
            "hand-off",
            "SAML answer",
            "copy of metadata",
            "set of directory records",
            "catalogue of the directory",
            "SCIM resource",
            "probe of a front proxy",
            "ACME account or certificate",
        ];
        assert_eq!(super::ALL, released);
    }
}
