//! Looks up users in the store, and loads their latest claims and grants.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::subjects::Subject;
use super::{Admin, AdminError, Result, run_blocking};
use crate::keys::kinds::CLAIMS;
use crate::policy::Claims;
use crate::store::{Paging, UserRow};

/// How many users are held in memory at once while iterating over all of them.
pub(super) const BATCH: usize = 1000;

pub struct KnownUser {
    pub row: UserRow,
    /// The claims as the provider last sent them.
    pub claims: Claims,
    /// The policies for which a grant is in force.
    pub grants: HashSet<String>,
}

impl Admin {
    /// Decrypts these users' claims and loads their grants.
    pub(super) async fn open_users(&self, rows: Vec<UserRow>) -> Result<Arc<[KnownUser]>> {
        let mut grants: HashMap<_, HashSet<_>> = HashMap::new();
        for batch in rows.chunks(BATCH) {
            let ids: Vec<_> = batch.iter().map(|row| row.id.as_str()).collect();
            for (user_id, policy) in self.store.grants().policies_of(&ids, self.now).await? {
                grants.entry(user_id).or_default().insert(policy);
            }
        }
        let sealer = self.sealer()?.clone();
        let open = move |row: UserRow| {
            Ok(KnownUser {
                claims: sealer.open(CLAIMS, &row.sealed_claims)?,
                grants: grants.remove(&row.id).unwrap_or_default(),
                row,
            })
        };
        run_blocking(move || rows.into_iter().map(open).collect()).await
    }

    /// Finds the one user with this id, address or subject. It fails if several match.
    pub(super) async fn find_user(&self, wanted: &str) -> Result<UserRow> {
        // Try the id first: doorward assigns it, so no provider can make it ambiguous. Text with an
        // `@` is matched only against addresses, so a subject cannot pose as one.
        let mut users = self.store.users().find_by_ids(&[wanted]).await?;
        if users.is_empty() {
            users = self.store.users().search(wanted, true, BATCH).await?;
            users.retain(|user| {
                if wanted.contains('@') {
                    user.person.has_email(wanted)
                } else {
                    user.person.subject == wanted
                }
            });
        }
        if users.len() > 1 {
            return Err(AdminError::Invalid(format!(
                "several users match {wanted:?}; give an id from the list of users"
            )));
        }
        users.pop().ok_or_else(|| {
            AdminError::NotFound(format!("nobody who has signed in matches {wanted:?}"))
        })
    }

    /// Returns, for each policy, the addresses of the users whom its `approvers` include.
    pub async fn approvers_addresses(&self) -> Result<HashMap<String, Vec<String>>> {
        let mut paging = Paging::first(BATCH);
        let mut addresses = HashMap::<_, Vec<_>>::new();
        loop {
            let page = self.store.users().list(&paging).await?;
            let subjects = self
                .subjects(&self.open_users(page.rows).await?, &self.config)
                .await?;
            let config = Arc::clone(&self.config);
            let now = self.now;
            let queues = move |subject: Subject| {
                Some((
                    subject.identity.email()?.into_owned(),
                    subject.rights(&config, now).queues,
                ))
            };
            for (address, policies) in run_blocking(move || {
                Result::Ok(
                    subjects
                        .into_iter()
                        .flatten()
                        .filter_map(queues)
                        .collect::<Vec<_>>(),
                )
            })
            .await?
            {
                policies
                    .into_iter()
                    .for_each(|policy| addresses.entry(policy).or_default().push(address.clone()));
            }
            paging.after = page.next;
            if paging.after.is_none() {
                return Ok(addresses);
            }
        }
    }
}
