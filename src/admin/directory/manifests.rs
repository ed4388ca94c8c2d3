//! Lists dimensions, attributes and rulesets, and their members.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use utoipa::IntoParams;

use super::views::{AttributeView, DimensionView, Manifest, Member, MemberState, RuleCount};
use crate::admin::views::time;
use crate::admin::{Admin, AdminError, Result};
use crate::base::secret::Fingerprint;
use crate::base::time::{describe, rfc3339};
use crate::config::directory::slug;
use crate::config::{Permission, choose_from};
use crate::directory::{Catalogue, Membership, Prospect};
use crate::policy::State;
use crate::store::{
    FormerMember, MemberCount, MembershipFilter, Page, Paging, PeopleFilter, PersonRow,
};

type Counts = BTreeMap<String, Vec<MemberCount>>;

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct MemberQuery {
    /// Only those whom this rule qualified.
    pub rule: Option<String>,
    /// By default, those who are active or expiring.
    #[param(inline)]
    pub state: Option<MemberState>,
}

fn attribute_id(name: &str) -> String {
    Fingerprint::of(name.as_bytes()).short()
}

fn dimension_of(attribute: &str) -> &str {
    attribute.split('/').next().unwrap_or_default()
}

impl Admin {
    async fn counts(&self) -> Result<Counts> {
        self.need(Permission::ReadDirectory)?;
        let mut counts = Counts::new();
        self.store
            .directory()
            .member_counts()
            .await?
            .into_iter()
            .for_each(|count| counts.entry(count.ruleset.clone()).or_default().push(count));
        Ok(counts)
    }

    fn manifest_of(&self, name: &str, counts: &Counts) -> Manifest {
        let mut rules = Vec::<RuleCount>::new();
        let counts = counts.get(name).map_or(&[][..], Vec::as_slice);
        let own = self
            .config
            .ruleset(name)
            .into_iter()
            .flat_map(|ruleset| &ruleset.rules)
            .map(|rule| (&rule.label, rule.schedule.state));
        // A deleted rule may still have members who are in their grace period.
        for (rule, state) in own.chain(counts.iter().map(|count| (&count.rule, State::Active))) {
            let (active, expiring) = counts
                .iter()
                .find(|count| count.rule == *rule)
                .map_or((0, 0), |count| (count.active, count.expiring));
            if rules.iter().all(|known| known.rule != *rule) {
                rules.push(RuleCount {
                    rule: rule.clone(),
                    state: state.as_str(),
                    active,
                    expiring,
                });
            }
        }
        Manifest {
            name: name.into(),
            grace: self.config.directory.grace(name).map(describe),
            active: counts.iter().map(|count| count.active).sum(),
            expiring: counts.iter().map(|count| count.expiring).sum(),
            rules,
        }
    }

    pub async fn manifests(&self) -> Result<Vec<Manifest>> {
        let counts = self.counts().await?;
        Ok(self
            .config
            .rulesets
            .iter()
            .map(|ruleset| self.manifest_of(&ruleset.name, &counts))
            .collect())
    }

    pub async fn manifest(&self, wanted: &str) -> Result<Manifest> {
        Ok(self.manifest_of(&self.manifest_name(wanted).await?, &self.counts().await?))
    }

    /// Returns the attributes that someone has or recently had and those that the file names, with
    /// the catalogue and the member counts.
    async fn known_attributes(&self) -> Result<(BTreeSet<String>, Catalogue, Counts)> {
        let catalogue = self.service(Permission::ReadDirectory)?.catalogue().await?;
        let counts = self.counts().await?;
        let names = catalogue
            .values
            .keys()
            .chain(catalogue.renames.keys())
            .chain(self.config.directory.attributes.keys());
        Ok((
            names
                .chain(counts.keys().filter(|name| name.contains('/')))
                .cloned()
                .collect(),
            catalogue,
            counts,
        ))
    }

    pub async fn attributes(&self, dimension: Option<&str>) -> Result<Vec<AttributeView>> {
        let (names, catalogue, counts) = self.known_attributes().await?;
        let suggestions: BTreeMap<_, _> = catalogue.suggestions(&self.config.directory).collect();
        let view = |name: &String| {
            let own = self.config.directory.attributes.get(name);
            let title = own
                .and_then(|own| own.title.as_ref())
                .or(catalogue.values.get(name));
            AttributeView {
                id: attribute_id(name),
                dimension: dimension_of(name).into(),
                title: title
                    .map_or_else(
                        || name.rsplit('/').next().unwrap_or_default(),
                        String::as_str,
                    )
                    .into(),
                successor: own.and_then(|own| own.successor.clone()),
                suggested_successor: suggestions.get(name).map(|new| new.to_string()),
                manifest: self.manifest_of(name, &counts),
            }
        };
        Ok(names
            .iter()
            .filter(|name| dimension.is_none_or(|wanted| dimension_of(name) == wanted))
            .map(view)
            .collect())
    }

    /// Lists the dimensions, starting with those whose values are made attributes.
    pub async fn dimensions(&self) -> Result<Vec<DimensionView>> {
        let (attributes, catalogue, _) = self.known_attributes().await?;
        let settings = &self.config.directory;
        let mut sources: BTreeMap<_, BTreeSet<_>> = settings
            .dimensions
            .keys()
            .map(|name| (name.clone(), BTreeSet::new()))
            .collect();
        catalogue
            .keys
            .into_iter()
            .for_each(|(key, theirs)| sources.entry(slug(&key)).or_default().extend(theirs));
        let view = |(name, sources): (String, BTreeSet<String>)| DimensionView {
            attributes: settings.dimensions.get(&name).map(|_| {
                attributes
                    .iter()
                    .filter(|each| dimension_of(each) == name)
                    .count()
            }),
            grace: settings
                .dimensions
                .get(&name)
                .and_then(|dimension| dimension.grace)
                .map(describe),
            sources: sources.into_iter().collect(),
            name,
        };
        let mut views: Vec<_> = sources.into_iter().map(view).collect();
        views.sort_by_key(|view| view.attributes.is_none());
        Ok(views)
    }

    /// Resolves a ruleset's name, or an attribute's id or name, to the name of its manifest. In an
    /// attribute's name, a dot may stand for the slash.
    async fn manifest_name(&self, wanted: &str) -> Result<String> {
        self.need(Permission::ReadDirectory)?;
        if self.config.ruleset(wanted).is_some() {
            return Ok(wanted.into());
        }
        let (attributes, ..) = self.known_attributes().await?;
        let spelt = wanted
            .split_once(['/', '.'])
            .map(|(dimension, value)| format!("{}/{}", slug(dimension), slug(value)));
        let known = attributes
            .iter()
            .find(|name| Some(*name) == spelt.as_ref() || attribute_id(name) == wanted)
            .cloned();
        // An attribute that no source reports any more is still accepted, because it has a history
        // of members.
        known
            .or(spelt.filter(|name| {
                self.config
                    .directory
                    .dimensions
                    .get(dimension_of(name))
                    .is_some_and(|known| !known.is_own)
            }))
            .ok_or_else(|| {
                let names = self
                    .config
                    .rulesets
                    .iter()
                    .map(|ruleset| &ruleset.name)
                    .chain(&attributes)
                    .map(String::as_str);
                AdminError::NotFound(format!(
                    "there is no ruleset or attribute `{wanted}`; {}",
                    choose_from(wanted, names)
                ))
            })
    }

    pub(super) fn member(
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

    /// Lists members from the stored manifest. Current members are ordered by address.
    pub async fn members(
        &self,
        wanted: &str,
        query: &MemberQuery,
        paging: &Paging,
    ) -> Result<Page<Member>> {
        let name = self.manifest_name(wanted).await?;
        let rule = query.rule.as_deref().filter(|rule| !rule.is_empty());
        if query.state == Some(MemberState::Removed) {
            return Ok(self
                .store
                .directory()
                .former_members(&name, rule, paging)
                .await?
                .map(former));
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
            let member = self.member(membership, &row.id, row.email);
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
    /// the stored manifest up to date.
    pub async fn roster(&self, wanted: &str, with_staged: bool) -> Result<Vec<Member>> {
        let roster = self
            .service(Permission::ReadDirectory)?
            .roster(&self.manifest_name(wanted).await?, with_staged)
            .await?;
        let view = |Prospect {
                        person_id,
                        email,
                        membership,
                        ended_at,
                        staged,
                        ..
                    }| {
            let member = self.member(membership, &person_id, email);
            let state = ended_at.map_or(member.state, |_| MemberState::Removed);
            Member {
                state,
                deleted_at: ended_at.map(rfc3339),
                change: staged,
                ..member
            }
        };
        Ok(roster.into_iter().map(view).collect())
    }

    /// Lists the people whom the staged rules would add or remove.
    pub async fn staged_members(&self, wanted: &str) -> Result<Vec<Member>> {
        Ok(self
            .roster(wanted, true)
            .await?
            .into_iter()
            .filter(|member| member.change.is_some())
            .collect())
    }
}

fn former(
    FormerMember {
        ruleset,
        rule,
        person_id,
        email,
        created_at,
        expires_at,
        deleted_at,
        ..
    }: FormerMember,
) -> Member {
    let created_at = time(created_at);
    let expires_at = expires_at.map(time);
    let deleted_at = Some(time(deleted_at));
    Member {
        ruleset,
        person_id,
        email,
        state: MemberState::Removed,
        rule,
        created_at,
        expires_at,
        deleted_at,
        change: None,
    }
}
