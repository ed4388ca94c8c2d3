//! Plans the additions and removals that bring a group into step with a manifest.
//!
//! The group is in another system, such as LDAP or Okta, and a resource is its configuration. The
//! manifest lists the people who belong in it, and they are matched to accounts by address. A claim
//! here is no OIDC claim, but the stored record that doorward added a member. Only claimed members
//! are removed, unless the resource is authoritative.

use foldhash::{HashMap, HashSet};
use serde::Serialize;
use utoipa::ToSchema;

use super::connector::Account;
use crate::config::directory::Resource;
use crate::directory::members::RulesetMember;
use crate::store::Provisioned;

#[derive(Default, Serialize, ToSchema)]
pub struct Plan {
    pub resource: String,
    pub group: String,
    pub add: Vec<PlannedMember>,
    pub remove: Vec<PlannedMember>,
    /// The number of members who are in the manifest.
    pub in_step: usize,
    /// The number of members who are not in the manifest, but stay because doorward did not add
    /// them.
    pub others: usize,
    /// People of the manifest who cannot be added, each with the cause.
    pub unmatched: Vec<String>,
    /// The code that an apply needs, if the removals exceed `removal_limit`.
    pub confirm: Option<String>,
    /// The keys of those whom doorward added and someone else has removed.
    #[serde(skip)]
    pub(super) stale_keys: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct PlannedMember {
    pub email: Option<String>,
    /// The identifier by which the group lists this member.
    pub account: String,
    pub person_id: Option<String>,
    // The canonical form of `account`, under which the claim is stored.
    #[serde(skip)]
    pub(super) key: String,
}

impl PlannedMember {
    /// Returns how messages name this member.
    pub fn label(&self) -> &str {
        self.email.as_ref().unwrap_or(&self.account)
    }
}

impl Plan {
    /// `wanted` are the people who belong in the group, `members` the accounts that are in it,
    /// `accounts` those among which people's addresses are looked up, and `added` the claims.
    pub(super) fn new(
        resource: &Resource,
        wanted: &[RulesetMember],
        members: &[Account],
        accounts: &[Account],
        added: &[Provisioned],
    ) -> Self {
        let mut plan = Self {
            resource: resource.name.clone(),
            group: resource.group.clone(),
            ..Self::default()
        };
        let mut by_email: HashMap<&str, HashMap<&str, &Account>> = HashMap::default();
        for account in accounts {
            for email in &account.emails {
                by_email
                    .entry(email)
                    .or_default()
                    .insert(&account.key, account);
            }
        }
        let present: HashSet<_> = members.iter().map(|member| member.key.as_str()).collect();
        let mut kept = HashSet::default();
        let mut unmatched = HashSet::default();
        for RulesetMember {
            person_id, email, ..
        } in wanted
        {
            let theirs = email
                .as_ref()
                .and_then(|email| by_email.get(email.to_ascii_lowercase().as_str()));
            let cause = match (
                email,
                theirs
                    .into_iter()
                    .flat_map(HashMap::values)
                    .collect::<Vec<_>>()
                    .as_slice(),
            ) {
                (_, [account]) => {
                    if kept.insert(account.key.as_str()) && !present.contains(account.key.as_str())
                    {
                        let key = account.key.clone();
                        let account = account.id.clone();
                        plan.add.push(PlannedMember {
                            email: email.clone(),
                            account,
                            key,
                            person_id: Some(person_id.clone()),
                        });
                    }
                    continue;
                }
                (None, _) => format!("the person {person_id} has no address"),
                (Some(email), []) => format!("{email} has no account there"),
                (Some(email), several) => {
                    // It is unknown which is theirs, so none is added and none is removed.
                    kept.extend(several.iter().map(|account| account.key.as_str()));
                    format!("{email} is the address of several accounts there")
                }
            };
            plan.unmatched.push(cause);
            unmatched.insert(person_id);
        }
        // A person's address may change in the directory before it does in the other system, so the
        // member who was added for an unmatched person stays.
        kept.extend(
            added
                .iter()
                .filter(|claim| unmatched.contains(&claim.person_id))
                .map(|claim| claim.account.as_str()),
        );
        let mut claims: HashMap<_, _> = added
            .iter()
            .map(|claim| (claim.account.as_str(), claim))
            .collect();
        let known: HashMap<_, _> = accounts
            .iter()
            .chain(members)
            .filter_map(|account| Some((&account.key, account.emails.first()?)))
            .collect();
        for member in members {
            // A claim (the record that doorward added a member) is stored before the addition, when
            // only the address may be known. So its `account` is the key, or else the id in lower case.
            match claims
                .remove(member.key.as_str())
                .or_else(|| claims.remove(member.id.to_ascii_lowercase().as_str()))
            {
                _ if kept.contains(member.key.as_str()) => plan.in_step += 1,
                None if !resource.is_authoritative => plan.others += 1,
                claim => plan.remove.push(PlannedMember {
                    email: claim
                        .map(|claim| &claim.email)
                        .or(known.get(&member.key).copied())
                        .cloned(),
                    account: member.id.clone(),
                    key: member.key.clone(),
                    person_id: claim.map(|claim| claim.person_id.clone()),
                }),
            }
        }
        plan.remove
            .sort_by(|one, other| one.label().cmp(other.label()));
        plan.stale_keys = claims.into_keys().map(String::from).collect();
        plan
    }

    /// Summarises the plan in the past tense, for use after it has been carried out.
    pub fn summary(&self) -> String {
        let unmatched = if self.unmatched.is_empty() {
            String::new()
        } else {
            format!("; {} without an account", self.unmatched.len())
        };
        format!(
            "{} added, {} removed, {} in step already{unmatched}",
            self.add.len(),
            self.remove.len(),
            self.in_step
        )
    }
}
