//! Defines what a SAML session keeps in place of an OIDC session's tokens.

use serde::{Deserialize, Serialize};

use crate::saml::assertion::NameId;

/// The values that a session stores for a later logout request.
#[derive(Serialize, Deserialize)]
pub struct LogoutContext {
    pub name_id: Option<NameId>,
    pub session_index: Option<String>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn a_logout_context_keeps_its_stored_form() {
        assert_round_trip::<LogoutContext>(
            r#"{
                "name_id": {
                    "value": "ann",
                    "format": "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
                    "name_qualifier": "idp",
                    "sp_name_qualifier": "sp",
                    "sp_provided_id": "id"
                },
                "session_index": "s1"
            }"#,
        );
    }
}
