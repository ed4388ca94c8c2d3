//! The labels for each kind of sealed value. A value can be opened only with the label that it was
//! sealed with, so these strings must never change.

pub const CLAIMS: &str = "set of claims";
pub const TOKENS: &str = "set of tokens";
pub const SIGN_IN: &str = "sign-in";
pub const SIGN_OUT: &str = "sign-out";
pub const HAND_OFF: &str = "hand-off";
pub const SAML_ANSWER: &str = "SAML answer";
pub const METADATA: &str = "copy of metadata";
pub const RECORDS: &str = "set of directory records";
pub const CATALOGUE: &str = "catalogue of the directory";
pub const SCIM_RESOURCE: &str = "SCIM resource";
pub const PROBE: &str = "probe of a front proxy";
pub const ACME: &str = "ACME account or certificate";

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
