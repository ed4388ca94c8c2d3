//! Lists the members of a ruleset or an attribute.
//!
//! A ruleset is a named set of people, defined by rules. An attribute is the set of people who
//! share a value in the directory, such as `division/sales`. The stored members of either are its
//! manifest. A member who stops qualifying is expiring until the grace period ends, if there is
//! one. A staged rule is written but has no effect yet.

use serde::Deserialize;
use utoipa::IntoParams;

use super::views::{Member, MemberState};
use crate::admin::views::time;
use crate::admin::{Admin, Result};
use crate::base::time::rfc3339;
use crate::config::Permission;
use crate::directory::{Membership, RulesetMember};
use crate::store::{FormerMember, MembershipFilter, Page, Paging, PeopleFilter, PersonRow};

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct MemberQuery {
    /// Only members who qualified through the rule with this name.
    pub rule: Option<String>,
    /// Only members in this state. By default, active and expiring members are listed.
    #[param(inline)]
    pub state: Option<MemberState>,
}

/// Whether a list of members also shows what the staged rules would change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StagedRules {
    Ignored,
    Compared,
}

impl Admin {
    pub(super) fn describe_member(
        &self,
        membership: Membership,
        person_id: &str,
        email: Option<String>,
    ) -> Member {
        let grace = self.config.directory.grace(&membership.ruleset);
        let expires_at = membership.expires_at(grace).filter(|_| grace.is_some());
        Member {
            state: if expires_at.is_some() {
                MemberState::Expiring
            } else {
                MemberState::Active
            },
            created_at: time(membership.created_at),
            expires_at: expires_at.map(rfc3339),
            ruleset: membership.ruleset,
            rule: membership.rule,
            person_id: person_id.into(),
            email,
            deleted_at: None,
            change: None,
        }
    }

    /// Lists members from the stored manifest. `wanted` is a ruleset's name, or an attribute's name
    /// or id. Current members are ordered by address.
    pub async fn members(
        &self,
        wanted: &str,
        query: &MemberQuery,
        paging: &Paging,
    ) -> Result<Page<Member>> {
        let name = self.resolve_manifest_name(wanted).await?;
        let rule = query.rule.as_deref().filter(|rule| !rule.is_empty());
        if query.state == Some(MemberState::Removed) {
            return Ok(self
                .store
                .directory()
                .former_members(&name, rule, paging)
                .await?
                .map(describe_former_member));
        }
        let membership_filter = MembershipFilter {
            ruleset: &name,
            rule,
        };
        let member = |row: PersonRow| {
            let membership = Membership::all_of(&row)
                .ok()?
                .into_iter()
                .find(|each| each.ruleset == name)?;
            let member = self.describe_member(membership, &row.id, row.email);
            (rule.is_none_or(|rule| member.rule == rule)
                && query.state.is_none_or(|state| member.state == state))
            .then_some(member)
        };
        let mut found = Page {
            rows: Vec::new(),
            next: None,
        };
        let mut rest = paging.clone();
        // The store cannot filter by membership state, so filling one page may take several
        // queries.
        loop {
            let page = self
                .store
                .directory()
                .list_people(
                    PeopleFilter {
                        member_of: Some(membership_filter),
                        ..PeopleFilter::default()
                    },
                    &rest,
                )
                .await?
                .filter_map(member);
            found.rows.extend(page.rows);
            rest.limit = paging.limit - found.rows.len();
            rest.after = page.next;
            if rest.limit == 0 || rest.after.is_none() {
                return Ok(Page {
                    next: rest.after,
                    ..found
                });
            }
        }
    }

    /// Computes a ruleset's members as of now, so the result is right even if no server has kept
    /// the stored manifest up to date. Someone who is still in that manifest, but whose membership
    /// has ended, is returned as removed.
    pub async fn compute_members(&self, wanted: &str, staged: StagedRules) -> Result<Vec<Member>> {
        let with_staged = staged == StagedRules::Compared;
        let current_members = self
            .directory_service(Permission::ReadDirectory)?
            .current_members(&self.resolve_manifest_name(wanted).await?, with_staged)
            .await?;
        let view = |computed: RulesetMember| {
            let member =
                self.describe_member(computed.membership, &computed.person_id, computed.email);
            let ended_at = computed.ended_at;
            Member {
                state: ended_at.map_or(member.state, |_| MemberState::Removed),
                deleted_at: ended_at.map(rfc3339),
                change: computed.staged,
                ..member
            }
        };
        Ok(current_members.into_iter().map(view).collect())
    }

    /// Lists the people whom the staged rules would add or remove.
    pub async fn staged_members(&self, wanted: &str) -> Result<Vec<Member>> {
        Ok(self
            .compute_members(wanted, StagedRules::Compared)
            .await?
            .into_iter()
            .filter(|member| member.change.is_some())
            .collect())
    }
}

fn describe_former_member(former: FormerMember) -> Member {
    Member {
        ruleset: former.ruleset,
        person_id: former.person_id,
        email: former.email,
        state: MemberState::Removed,
        rule: former.rule,
        created_at: time(former.created_at),
        expires_at: former.expires_at.map(time),
        deleted_at: Some(time(former.deleted_at)),
        change: None,
    }
}
