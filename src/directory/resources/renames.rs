//! Keeps track of a member whom doorward added when their id changes, and the server updates the
//! group to match.
//!
//! The group is in another system. In LDAP, for example, the id is a DN, which changes when the
//! entry is moved. Without this, the member would look like someone else's addition and might never
//! be removed.

use foldhash::{HashMap, HashSet};

use super::connector::{Account, GroupConnector};
use crate::directory::members::RulesetMember;
use crate::directory::remote::RemoteError;
use crate::store::Provisioned;

/// Finds the claims (records of added members) whose account no longer exists, and pairs each with
/// the key of the unclaimed member who has the same address. `wanted` are the people who belong in
/// the group, `members` the accounts that are in it, `accounts` those that the system listed, and
/// `added` all the claims. Nothing is changed here; the caller updates the claims.
pub(super) async fn find<'a>(
    connector: &mut impl GroupConnector,
    wanted: &[RulesetMember],
    members: &[Account],
    accounts: &[Account],
    added: &'a mut [Provisioned],
) -> Result<Vec<(&'a mut Provisioned, String)>, RemoteError> {
    let listed: HashMap<_, _> = accounts
        .iter()
        .map(|account| (&account.key, account))
        .collect();
    let present: HashSet<_> = members.iter().map(|member| &member.key).collect();
    let (lost, intact): (Vec<_>, Vec<_>) = added.iter_mut().partition(|claim| {
        !present.contains(&claim.account) && !listed.contains_key(&claim.account)
    });
    if lost.is_empty() {
        return Ok(Vec::new());
    }
    let claimed: HashSet<_> = intact.iter().map(|claim| &claim.account).collect();
    let mut by_email = HashMap::default();
    for member in members
        .iter()
        .filter(|member| !claimed.contains(&member.key))
    {
        let account = connector
            .resolve_for_rename(member, listed.get(&member.key).copied())
            .await?;
        by_email.extend(
            account
                .into_iter()
                .flat_map(|account| account.emails)
                .map(|email| (email, &member.key)),
        );
    }
    // A rename often changes the address too, so the person's current address is also tried.
    let addresses: HashMap<_, _> = wanted
        .iter()
        .filter_map(|each| Some((&each.person_id, each.email.as_ref()?)))
        .collect();
    let follow = |claim: &'a mut Provisioned| {
        let member_with = |email: &String| by_email.get(&email.to_ascii_lowercase());
        let key = member_with(&claim.email)
            .or_else(|| member_with(addresses.get(&claim.person_id)?))?
            .to_string();
        Some((claim, key))
    };
    Ok(lost.into_iter().filter_map(follow).collect())
}
