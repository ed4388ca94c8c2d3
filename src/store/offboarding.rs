//! Ends the grants, requests, votes and tokens of people who have left or are blocked, so that
//! nothing lets them back in without approval or acts on their behalf.
//!
//! A *request* asks for access, approvers *vote* on it, and an approved request makes a *grant*. A
//! *user* is an account at a provider, and a *person* is an entry of the directory, who may have
//! several. Browser sessions are not ended here.

use jiff::Timestamp;

use super::audit::Actor;
use super::events::Event;
use super::sql::sql;
use super::{Result, Transaction, decisions, grants, session_ending};

/// The most names in one statement, as the databases limit the number of parameters.
const NAMES_AT_ONCE: usize = 1000;

/// Every id and address by which the store may know a set of people.
#[derive(Clone, Debug, Default)]
pub struct KnownNames {
    pub user_ids: Vec<String>,
    /// The people's ids in the directory.
    pub person_ids: Vec<String>,
    /// The people's email addresses, in lower case.
    pub addresses: Vec<String>,
}

impl KnownNames {
    pub fn is_empty(&self) -> bool {
        self.names().is_empty()
    }

    /// Returns all the ids and addresses in one list.
    pub fn names(&self) -> Vec<&str> {
        self.user_ids
            .iter()
            .chain(&self.person_ids)
            .chain(&self.addresses)
            .map(String::as_str)
            .collect()
    }
}

/// Adds the users who were last linked to one of these people or have one of their addresses, even
/// if they are not linked now.
async fn with_other_accounts(
    transaction: &mut Transaction,
    people: &KnownNames,
) -> Result<KnownNames> {
    let mut people = people.clone();
    for (column, names) in [
        ("person_id", &people.person_ids),
        ("lower(email)", &people.addresses),
    ] {
        for names in names.chunks(NAMES_AT_ONCE) {
            let mut query = sql("SELECT id FROM users WHERE ");
            query.push(column).push(" IN ").push_list(names);
            people
                .user_ids
                .extend(query.values::<String>(&mut *transaction).await?);
        }
    }
    people.user_ids.sort();
    people.user_ids.dedup();
    Ok(people)
}

/// Revokes these people's grants and the tokens that they own, closes their pending requests, and
/// withdraws their votes.
pub(super) async fn end_entitlements(
    transaction: &mut Transaction,
    people: &KnownNames,
    cause: &str,
    actor: &Actor,
    now: Timestamp,
) -> Result<()> {
    let people = &with_other_accounts(transaction, people).await?;
    for user_ids in people.user_ids.chunks(NAMES_AT_ONCE) {
        let mut in_force = sql("SELECT id FROM grants WHERE revoked_at IS NULL AND user_id IN ");
        in_force.push_list(user_ids);
        for id in in_force.values::<String>(&mut *transaction).await? {
            grants::revoke(transaction, &id, Some(cause), actor, now).await?;
        }
        // The `|| ''` keeps the planner off the indexes on `state`, as the user is more selective.
        let mut pending =
            sql("SELECT id FROM requests WHERE state || '' = 'pending' AND user_id IN ");
        pending.push_list(user_ids);
        for id in pending.values::<String>(&mut *transaction).await? {
            decisions::close_request(transaction, &id, cause, actor, now).await?;
        }
    }
    for names in people.names().chunks(NAMES_AT_ONCE) {
        decisions::withdraw_votes(transaction, None, names, cause, actor, now).await?;
        let mut owned = sql("SELECT DISTINCT session_id FROM token_owners WHERE name IN ");
        owned.push_list(names);
        for id in owned.values::<String>(&mut *transaction).await? {
            let cause = format!("it ends with its owner, and {cause}");
            session_ending::end(
                transaction,
                &id,
                Event::TokenRevoked,
                Some(&cause),
                actor,
                now,
            )
            .await?;
        }
    }
    Ok(())
}
