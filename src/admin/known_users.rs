//! Looks up users in the store, and loads their latest claims and grants.
//!
//! A known user is an account at an identity provider that has signed in at least once. A grant is
//! the access that an approved request gave them, under one policy.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::{Admin, Invalid, NotFound, Result};
use crate::base::blocking::run_blocking;
use crate::keys::kinds::CLAIMS;
use crate::policy::Claims;
use crate::store::UserRow;

/// How many users or people are held in memory at once while iterating over all of them.
pub(super) const BATCH: usize = 1000;

pub struct KnownUser {
    pub row: UserRow,
    /// The claims as the provider last sent them.
    pub claims: Claims,
    /// The policies for which a grant is in force.
    pub grants: HashSet<String>,
}

impl Admin {
    /// Decrypts these users' claims and loads their grants, keeping the order of `rows`. It needs
    /// the master secret.
    pub(super) async fn load_known_users(&self, rows: Vec<UserRow>) -> Result<Arc<[KnownUser]>> {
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
            // The search also matches display names, and ignores the case of a subject.
            users.retain(|user| {
                if wanted.contains('@') {
                    user.person.has_email(wanted)
                } else {
                    user.person.subject == wanted
                }
            });
        }
        if users.len() > 1 {
            let ids = users.into_iter().map(|user| user.id).collect();
            return Err(Invalid::AmbiguousUser {
                wanted: wanted.into(),
                ids,
            }
            .into());
        }
        users.pop().ok_or_else(|| {
            NotFound::User {
                wanted: wanted.into(),
            }
            .into()
        })
    }
}
