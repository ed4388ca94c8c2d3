//! Reads `[policies.NAME.approval]`, which says who approves a policy's requests and on what terms.
//!
//! When a policy's outcome is `require_approval`, the user makes a *request* for access. Once
//! enough approvers agree, it becomes a *grant*, which lets the user in. A *ruleset* is a named set
//! of people.

use std::time::Duration;

use lettre::message::Mailbox;

use super::keys;
use super::notify::mailbox;
use super::provider_names;
use super::reader::{Item, Table};
use super::scope::Scope;
use crate::policy::{Action, Condition, Fact, Policy, Rule, Schedule};

#[derive(Debug)]
pub struct Approval {
    /// A policy that approves exactly the members of the `approvers` ruleset, and has that
    /// ruleset's name. `None` leaves approval to the administrator.
    pub approvers: Option<Policy>,
    /// The providers whose users can be approvers. With `None` they are derived from the routes;
    /// see `Config::takes_approvers_from`.
    pub providers: Option<Vec<String>>,
    /// How many different people must approve. One rejection decides, whatever this is.
    pub quorum: usize,
    /// How long a grant lasts. `None` means until it is revoked.
    pub grant_for: Option<Duration>,
    /// Whether the user must give a reason in a form. Otherwise a visit alone makes the request.
    pub ask_reason: bool,
    /// How long a request waits for an answer.
    pub lapse_after: Duration,
    /// How long a rejected user must wait before making another request.
    pub ask_again_after: Duration,
    /// Addresses that are mailed in addition to the approvers who have signed in.
    pub notify: Vec<Mailbox>,
}

/// Reads the approval settings of the policy called `name`, or gives the defaults if it has none.
pub fn read(name: &str, policy: &Table<'_>, scope: &Scope<'_>) -> Approval {
    let table = policy.optional("approval", |item| {
        item.table(format!("[policies.{name}.approval]"), &keys::APPROVAL)
    });
    let get = |key| table.as_ref()?.get(key);
    let quorum = get("quorum")
        .and_then(|item| item.count(1..=20))
        .unwrap_or(1);
    if let (Some(item), None, 2..) = (get("quorum"), get("approvers"), quorum) {
        item.at.warn(
            "without `approvers`, only the administrator can approve, and one person cannot reach this quorum",
            "name a ruleset in `approvers`",
        );
    }
    if let (Some(item), None) = (get("providers"), get("approvers")) {
        item.at.warn(
            "`providers` has no effect without `approvers`",
            "name a ruleset in `approvers`, or remove it",
        );
    }
    Approval {
        providers: get("providers")
            .and_then(|item| provider_names::read_list(item, &scope.providers)),
        approvers: get("approvers").and_then(|item| approvers(item, scope)),
        quorum,
        grant_for: get("grant_for").and_then(Item::duration),
        ask_reason: get("ask_reason").and_then(Item::flag).unwrap_or(false),
        lapse_after: get("lapse_after")
            .and_then(Item::duration)
            .unwrap_or(Duration::from_hours(14 * 24)),
        ask_again_after: get("ask_again_after")
            .and_then(Item::duration)
            .unwrap_or(Duration::from_hours(24)),
        notify: get("notify")
            .and_then(|item| item.each(mailbox))
            .unwrap_or_default(),
    }
}

fn approvers(item: Item<'_>, scope: &Scope<'_>) -> Option<Policy> {
    let ruleset = scope.ruleset(item)?.ruleset;
    let name = ruleset.name.clone();
    let condition = Condition::Fact {
        written: format!("ruleset {name}"),
        fact: Fact::Ruleset(ruleset),
        negated: false,
    };
    let rule = Rule {
        id: item.at.id(),
        label: "approvers".into(),
        schedule: Schedule::default(),
        condition,
        gives: Action::Approve,
    };
    Some(Policy {
        name,
        rules: vec![rule],
        otherwise: Action::Reject,
        labels: Default::default(),
    })
}
