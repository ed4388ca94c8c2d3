//! Lists dimensions, attributes and rulesets, with how many members each has.
//!
//! A dimension is a field of people's profiles in the directory, such as `division`. An attribute
//! is the set of people who share one value of it, such as `division/sales`. A ruleset is a named
//! set of people, defined by rules. The stored members of a ruleset or an attribute are its
//! manifest, but the `RulesetSummary` that is returned here has only their counts.

use std::collections::{BTreeMap, BTreeSet};

use super::views::{AttributeView, DimensionView, RuleCount, RulesetSummary};
use crate::admin::{Admin, NotFound, Result};
use crate::base::secret::Fingerprint;
use crate::base::time::describe;
use crate::config::directory::slug;
use crate::config::{Permission, choose_from};
use crate::directory::AttributeCatalogue;
use crate::policy::State;
use crate::store::MemberCount;

/// Maps the name of each ruleset or attribute to one count for each of its rules that has members.
type Counts = BTreeMap<String, Vec<MemberCount>>;

struct KnownAttributes {
    names: BTreeSet<String>,
    /// The profile fields and values that the sources have, and the values that seem to be renamed.
    catalogue: AttributeCatalogue,
    counts: Counts,
}

/// Derives an id that fits in one segment of a URL, which a name with its slash does not.
fn attribute_id(name: &str) -> String {
    Fingerprint::of(name.as_bytes()).short()
}

fn dimension_of(attribute: &str) -> &str {
    attribute.split('/').next().unwrap_or_default()
}

impl Admin {
    async fn load_member_counts(&self) -> Result<Counts> {
        self.require(Permission::ReadDirectory)?;
        let mut counts = Counts::new();
        self.store
            .directory()
            .member_counts()
            .await?
            .into_iter()
            .for_each(|count| counts.entry(count.ruleset.clone()).or_default().push(count));
        Ok(counts)
    }

    fn build_manifest(&self, name: &str, counts: &Counts) -> RulesetSummary {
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
        RulesetSummary {
            name: name.into(),
            grace: self.config.directory.grace(name).map(describe),
            active: counts.iter().map(|count| count.active).sum(),
            expiring: counts.iter().map(|count| count.expiring).sum(),
            rules,
        }
    }

    /// Lists the manifests of the rulesets. Those of attributes come from `attributes`.
    pub async fn manifests(&self) -> Result<Vec<RulesetSummary>> {
        let counts = self.load_member_counts().await?;
        Ok(self
            .config
            .rulesets
            .iter()
            .map(|ruleset| self.build_manifest(&ruleset.name, &counts))
            .collect())
    }

    pub async fn manifest(&self, wanted: &str) -> Result<RulesetSummary> {
        Ok(self.build_manifest(
            &self.resolve_manifest_name(wanted).await?,
            &self.load_member_counts().await?,
        ))
    }

    /// Loads the attributes that someone has or recently had, and those that the file names.
    async fn known_attributes(&self) -> Result<KnownAttributes> {
        let catalogue = self
            .directory_service(Permission::ReadDirectory)?
            .catalogue()
            .await?;
        let counts = self.load_member_counts().await?;
        let names = catalogue
            .values
            .keys()
            .chain(catalogue.renames.keys())
            .chain(self.config.directory.attributes.keys());
        // Only an attribute's name has a slash, which tells its counts from a ruleset's.
        let names = names
            .chain(counts.keys().filter(|name| name.contains('/')))
            .cloned()
            .collect();
        Ok(KnownAttributes {
            names,
            catalogue,
            counts,
        })
    }

    pub async fn attributes(&self, dimension: Option<&str>) -> Result<Vec<AttributeView>> {
        let KnownAttributes {
            names,
            catalogue,
            counts,
        } = self.known_attributes().await?;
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
                manifest: self.build_manifest(name, &counts),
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
        let KnownAttributes {
            names: attributes,
            catalogue,
            ..
        } = self.known_attributes().await?;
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
    pub(super) async fn resolve_manifest_name(&self, wanted: &str) -> Result<String> {
        self.require(Permission::ReadDirectory)?;
        if self.config.ruleset(wanted).is_some() {
            return Ok(wanted.into());
        }
        let attributes = self.known_attributes().await?.names;
        let normalized = wanted
            .split_once(['/', '.'])
            .map(|(dimension, value)| format!("{}/{}", slug(dimension), slug(value)));
        let known = attributes
            .iter()
            .find(|name| Some(*name) == normalized.as_ref() || attribute_id(name) == wanted)
            .cloned();
        // An attribute that no source reports any more is still accepted, because it has a history
        // of members. That cannot be so in a dimension that `is_own`, which no source supplies.
        known
            .or(normalized.filter(|name| {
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
                NotFound::Ruleset {
                    name: wanted.into(),
                    help: choose_from(wanted, names),
                }
                .into()
            })
    }
}
