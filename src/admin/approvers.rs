//! Finds the addresses of each policy's approvers, so that they can be notified of requests.
//!
//! A policy can make a user wait for approval. Its `approvers` are rules that say who may decide
//! such a request, so the only way to list them is to evaluate those rules for every user.

use std::collections::HashMap;
use std::sync::Arc;

use super::known_users::BATCH;
use super::subjects::Subject;
use super::{Admin, Result};
use crate::base::blocking::run_blocking;
use crate::store::Paging;

impl Admin {
    /// Returns, for each policy's name, the addresses of the users whom its `approvers` include.
    /// Those who may decide only through a permission are left out. It checks no rights, as only
    /// the notifier calls it.
    pub async fn approvers_addresses(&self) -> Result<HashMap<String, Vec<String>>> {
        let mut paging = Paging::first(BATCH);
        let mut addresses = HashMap::<_, Vec<_>>::new();
        loop {
            let page = self.store.users().list(&paging).await?;
            let users = self.load_known_users(page.rows).await?;
            let subjects = self.load_subjects(&users, &self.config).await?;
            let config = Arc::clone(&self.config);
            let now = self.now;
            let address_and_policies = move |subject: Subject| {
                let address = subject.identity.email()?.into_owned();
                Some((address, subject.rights(&config, now).queues))
            };
            let evaluate = move || {
                let found = subjects
                    .into_iter()
                    .flatten()
                    .filter_map(address_and_policies);
                Result::Ok(found.collect::<Vec<_>>())
            };
            for (address, policies) in run_blocking(evaluate).await? {
                for policy in policies {
                    addresses.entry(policy).or_default().push(address.clone());
                }
            }
            paging.after = page.next;
            if paging.after.is_none() {
                return Ok(addresses);
            }
        }
    }
}
