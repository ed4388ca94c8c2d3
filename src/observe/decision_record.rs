//! Carries the decision on a request to the metrics and the access log.
//!
//! The decision is the access rules' answer to whether the request may reach its app. A policy is a
//! named list of such rules.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The decision on a request, as it is logged and counted. All fields but `user` and `email` come
/// from the configuration or from doorward itself, so they are safe as metric labels.
#[derive(Default, serde::Serialize)]
pub struct DecisionRecord {
    pub route: String,
    /// This is `approve`, `reject`, `require_approval` or `unavailable` for a known user, and
    /// otherwise `public`, `sign_in` or `error`.
    pub outcome: &'static str,
    /// The policy that settled the outcome, if one did.
    pub policy: Option<String>,
    /// The rule that settled it. It is `None` also where the policy's `otherwise` applied.
    pub rule: Option<String>,
    /// The user's name as apps see it.
    pub user: Option<String>,
    pub email: Option<String>,
}

/// A request extension in which the decision is recorded, for the metrics and the access log.
#[derive(Clone, Default)]
pub struct DecisionRecorder(Arc<Mutex<Option<DecisionRecord>>>);

impl DecisionRecorder {
    /// Keeps the first decision about a request, and ignores any later one.
    pub fn record(&self, record: DecisionRecord) {
        self.slot().get_or_insert(record);
    }

    /// Changes the outcome, for a request that the rules approved and something else then refused.
    pub fn override_outcome(&self, outcome: &'static str) {
        if let Some(record) = self.slot().as_mut() {
            record.outcome = outcome;
            record.policy = None;
            record.rule = None;
        }
    }

    pub(super) fn take(&self) -> Option<DecisionRecord> {
        self.slot().take()
    }

    fn slot(&self) -> MutexGuard<'_, Option<DecisionRecord>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
