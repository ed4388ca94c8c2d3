//! The addresses under which a block finds someone.

use crate::login::Identity;
use crate::policy::DirectoryFacts;

/// Access tokens and SAML assertions often carry the address only under one of the last two.
const ADDRESS_CLAIMS: [&str; 3] = ["email", "preferred_username", "upn"];

/// In lower case. One that is not believed counts too: claiming a blocked address can only shut its claimant out.
pub fn blockable_addresses(identity: &Identity, directory: Option<&DirectoryFacts>) -> Vec<String> {
    let claimed = ADDRESS_CLAIMS.iter().flat_map(|name| identity.claims().find_by(name, true).values);
    let others = identity.unverified_email().into_iter().chain(directory.and_then(|facts| facts.email.as_deref()));
    let mut addresses: Vec<_> = claimed.chain(others.map(Into::into)).map(|text| text.to_ascii_lowercase()).collect();
    addresses.retain(|text| text.contains('@'));
    addresses.sort();
    addresses.dedup();
    addresses
}
