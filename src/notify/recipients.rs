//! Finds the e-mail addresses to notify about a request or an alert.
//!
//! A request is a user's plea for access under a policy that requires approval. The policy may name
//! a ruleset of approvers, and a quorum of how many must agree. An alert says that a directory job
//! has failed or waits for confirmation. `Admin` is doorward's admin API, used here for its
//! queries.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Instant;

use crate::admin::{Admin, AdminError};
use crate::config::Config;
use crate::store::{OutboxPayload, RequestEvent, RequestRow, StoreError};

/// At most this many approvers are mailed, in case the approvers' ruleset includes everyone.
const MAX_APPROVERS: usize = 50;
/// Finding the approvers evaluates every user, so the result is cached for this many times as long
/// as that took. It is thus barely stale in a small store, and costs a bounded share of the machine
/// in a large one.
const CACHE_TIME_FACTOR: u32 = 20;

#[derive(Default)]
pub struct Recipients {
    /// The approvers' addresses, by the name of the policy.
    approvers: HashMap<String, Vec<String>>,
    /// The configuration under which `approvers` was found. A new one makes the cache stale.
    cached_for: Weak<Config>,
    fresh_until: Option<Instant>,
}

impl Recipients {
    pub async fn find(
        &mut self,
        payload: OutboxPayload<'_>,
        admin: &Admin,
    ) -> Result<Vec<String>, AdminError> {
        let mut addresses = match payload {
            OutboxPayload::Request(id, event) => {
                let request = admin
                    .store
                    .requests()
                    .get(id)
                    .await?
                    .ok_or(StoreError::Damaged("request"))?;
                self.find_for_request(event, &request, admin).await?
            }
            OutboxPayload::Alert(_) => {
                let listed = admin
                    .config
                    .directory
                    .notify
                    .iter()
                    .map(|mailbox| mailbox.email.to_string());
                administrator_address(admin)
                    .await?
                    .into_iter()
                    .chain(listed)
                    .collect()
            }
        };
        addresses.sort_by_key(|address| address.to_ascii_lowercase());
        addresses.dedup_by(|one, other| one.eq_ignore_ascii_case(other));
        Ok(addresses)
    }

    /// A new request goes to those who can decide it, or to nobody if its policy no longer requires
    /// approval. Any later event goes to the requester.
    async fn find_for_request(
        &mut self,
        event: RequestEvent,
        request: &RequestRow,
        admin: &Admin,
    ) -> Result<Vec<String>, AdminError> {
        let Some(approval) = admin
            .config
            .approvals
            .get(&request.policy)
            .filter(|_| event == RequestEvent::Requested)
        else {
            return Ok(request
                .person
                .email
                .iter()
                .filter(|_| event != RequestEvent::Requested)
                .cloned()
                .collect());
        };
        let mut addresses = match approval.approvers {
            Some(_) => self
                .approvers(admin)
                .await?
                .get(&request.policy)
                .cloned()
                .unwrap_or_default(),
            None => Vec::new(),
        };
        addresses.retain(|address| !request.person.has_email(address));
        addresses.truncate(MAX_APPROVERS);
        // These approvers are too few to reach the quorum, so the administrator is told as well.
        if addresses.len() < approval.quorum {
            addresses.extend(administrator_address(admin).await?);
        }
        addresses.extend(
            approval
                .notify
                .iter()
                .map(|mailbox| mailbox.email.to_string()),
        );
        if addresses.is_empty() {
            tracing::warn!(
                request = request.id,
                "no approver's address is known; list some in the policy's `approval.notify`"
            );
        }
        Ok(addresses)
    }

    async fn approvers(
        &mut self,
        admin: &Admin,
    ) -> Result<&HashMap<String, Vec<String>>, AdminError> {
        let started = Instant::now();
        let config = Arc::downgrade(&admin.config);
        if !self.cached_for.ptr_eq(&config) || self.fresh_until.is_none_or(|end| end <= started) {
            let approvers = admin.approvers_addresses().await?;
            *self = Self {
                approvers,
                cached_for: config,
                fresh_until: Some(started + started.elapsed() * CACHE_TIME_FACTOR),
            };
        }
        Ok(&self.approvers)
    }
}

/// Returns the administrator's address, or the configured owner's while there is no administrator.
async fn administrator_address(admin: &Admin) -> Result<Option<String>, AdminError> {
    Ok(match admin.store.users().administrator().await? {
        Some(id) => admin
            .store
            .users()
            .find_by_ids(&[&id])
            .await?
            .pop()
            .and_then(|user| user.person.email),
        None => admin
            .config
            .admin
            .owner
            .as_ref()
            .and_then(|owner| owner.email.clone()),
    })
}
