//! The names under which a block finds someone.

use crate::authn::login::Identity;

/// Access tokens and SAML assertions often carry the address only under one of the last two.
const ADDRESS_CLAIMS: [&str; 3] = ["email", "preferred_username", "upn"];

/// Their addresses in lower case, and the names that the directory has for them. An address that is not believed
/// counts too: claiming a blocked address can only shut its claimant out.
pub fn blockable_names(identity: &Identity, in_directory: &[String]) -> Vec<String> {
    let claimed = ADDRESS_CLAIMS
        .iter()
        .flat_map(|name| identity.claims().find_by(name, true).values);
    let addresses = claimed
        .chain(identity.unverified_email().map(Into::into))
        .filter(|text| text.contains('@'));
    let mut names: Vec<_> = addresses
        .map(|text| text.to_ascii_lowercase())
        .chain(in_directory.iter().cloned())
        .collect();
    names.sort();
    names.dedup();
    names
}
