//! Logs and counts what staged rules would have changed, once for each session and route.

use std::sync::atomic::Ordering::Relaxed;

use jiff::Timestamp;

use super::{Access, SignedIn};
use crate::config::Route;
use crate::policy::Judgement;
use crate::store::StoreError;

impl Access {
    pub(super) async fn report_staged(
        &self,
        who: &SignedIn,
        route: &Route,
        actual: &Judgement<'_>,
        staged: &Judgement<'_>,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        if who.holder.staged_effects.get(&route.index, now).is_some() {
            return Ok(());
        }
        let (outcome, _) = self.outcome(who, actual, now).await?;
        let (would_be, by) = self.outcome(who, staged, now).await?;
        if (outcome, &actual.placement) != (would_be, &staged.placement) {
            who.holder
                .staged_effects
                .put(route.index, now..Timestamp::MAX, ());
            let count = self.staged_effects.fetch_add(1, Relaxed) + 1;
            tracing::info!(
                route = route.name,
                subject = who.holder.caller.identity.subject(),
                email = who.holder.caller.identity.email().as_deref(),
                outcome = outcome.as_str(),
                would_be = would_be.as_str(),
                would_have_role = staged.placement.role,
                by = by.map(|ruling| ruling.describe()),
                count,
                "a staged rule would change this"
            );
        }
        Ok(())
    }
}
