//! A route's `method_in_body`, for apps that take a request's method from a field in its body.
//!
//! doorward does not look for that field. In forward-auth it never sees the body, and elsewhere its
//! parser would have to agree with the app's on every malformed form.
//!
//! Instead, with `method_in_body = true`, a POST must also be allowed as each of `METHODS_IN_BODY`.
//! *Forward-auth* is the mode in which another proxy forwards the request and only asks doorward.

use std::sync::Arc;

use super::reader::Table;
use crate::policy::{Fact, LeafCollector, Policy};

/// The methods for which a form can ask, beside its own POST.
pub const METHODS_IN_BODY: [&str; 3] = ["PUT", "PATCH", "DELETE"];

/// Warns if a form's `_method` field could get around a rule of the route's or a provider's policy,
/// and the route does not say whether its app reads that field.
pub(super) fn warn_if_unset<'a>(
    route: &Table<'_>,
    mut policies: impl Iterator<Item = &'a Arc<Policy>>,
) {
    if route.get("method_in_body").is_none()
        && let Some(policy) = policies.find(|policy| tells_post_from_other_writes(policy))
    {
        route.at.warn(
            format!(
                "the policy `{}` treats POST differently from PUT, PATCH or DELETE, but some \
                 apps handle a POST as one of those if its body has a `_method` field",
                policy.name
            ),
            "set `method_in_body = true` on this route if its app does, as Rails and Laravel do, and `false` if not",
        );
    }
}

fn tells_post_from_other_writes(policy: &Policy) -> bool {
    let mut collector = LeafCollector::default();
    collector.add_policy(policy);
    collector.leaves.iter().any(|leaf| {
        let Some(Fact::Method(methods)) = leaf.fact() else {
            return false;
        };
        let has = |wanted: &str| methods.iter().any(|method| method == wanted);
        METHODS_IN_BODY
            .iter()
            .any(|other| has(other) != has("POST"))
    })
}
