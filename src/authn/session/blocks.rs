//! Lists the names by which a block can match a user.
//!
//! A *block* is an administrator's order to keep someone out, whatever the rules say. The
//! *directory* is doorward's synced list of people, and may know a user by further names.

use crate::authn::login::Identity;

/// The claims that may hold an email address. Access tokens and SAML assertions often carry it only
/// in `preferred_username` or `upn`.
const ADDRESS_CLAIMS: [&str; 3] = ["email", "preferred_username", "upn"];

/// Returns the user's email addresses in lower case, and the directory's names for them. An
/// untrusted address counts too, because claiming a blocked address can only lock out the claimant.
pub fn blockable_names(identity: &Identity, in_directory: &[String]) -> Vec<String> {
    let claimed = ADDRESS_CLAIMS
        .iter()
        .flat_map(|name| identity.claims().find_in_any_case(name).values);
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
