//! Turns stored people into the `DirectoryFacts` that rules are evaluated against.
//!
//! A user is an account at an identity provider, and a person is an entry of the directory, with a
//! record from each source that lists them. A user is linked to the person who has the same key,
//! usually the email address. A leaver is a person who is deactivated or removed. A manifest is the
//! stored list of a ruleset's members, and a grace period keeps a member for a while after the
//! rules stop holding.

use std::sync::Arc;

use foldhash::HashMap;
use futures_util::future::BoxFuture;

use super::manifest::Membership;
use super::person::{Person, Record, from_json, identity_of, key_of};
use super::sources::with_normalized_booleans;
use crate::authn::Credential;
use crate::authn::login::Identity;
use crate::authn::session::{DirectoryLink, DirectoryLookup};
use crate::config::Config;
use crate::config::directory::Directory;
use crate::keys::Sealer;
use crate::policy::DirectoryFacts;
use crate::store::{PeopleSelector, PersonRow, PersonState, Store, StoreError};

/// Builds people's facts, and caches the chains of managers that they share.
pub struct FactsBuilder<'d> {
    settings: &'d Directory,
    /// The managers, by their id.
    managers: HashMap<String, Manager>,
    /// Maps a manager's id to those names, of that manager and all above, that some rule mentions.
    chains: HashMap<String, Arc<Vec<String>>>,
}

struct Manager {
    /// The id of this manager's own manager.
    manager_id: Option<String>,
    /// The address and the ids by which a rule may name this manager.
    names: Vec<String>,
}

impl<'d> FactsBuilder<'d> {
    /// `rows` must include the managers of everyone whose facts will be asked for.
    pub fn new<'r>(
        settings: &'d Directory,
        rows: impl Iterator<Item = &'r PersonRow> + Clone,
    ) -> Result<Self, StoreError> {
        let ids: foldhash::HashSet<_> = rows
            .clone()
            .filter_map(|row| row.manager_id.as_ref())
            .collect();
        let manager = |row: &PersonRow| {
            Ok((
                row.id.clone(),
                Manager {
                    manager_id: row.manager_id.clone(),
                    names: from_json(&row.names)?,
                },
            ))
        };
        let managers = rows
            .filter(|row| ids.contains(&row.id))
            .map(manager)
            .collect::<Result<_, StoreError>>()?;
        Ok(Self {
            settings,
            managers,
            chains: HashMap::default(),
        })
    }

    /// `memberships` are the person's stored ones. Only those that can have a grace period become
    /// facts, since the others are decided by their rules alone.
    pub fn facts(
        &mut self,
        person: &Person,
        memberships: &[Membership],
    ) -> Result<DirectoryFacts, StoreError> {
        let row = &person.row;
        let settings = self.settings;
        let active = person.records.iter().filter(|record| record.is_active());
        let with_grace = memberships
            .iter()
            .filter(|each| settings.grace(&each.ruleset).is_some());
        let manager = row.manager_id.as_ref().and_then(|id| self.managers.get(id));
        Ok(DirectoryFacts {
            has_left: row.state.has_left(),
            leaves_at: person.records.first().and_then(|leading| leading.ends_at),
            only_restricts: false,
            has_unread_manager: manager.is_none()
                && person.records.iter().any(Record::has_unread_manager),
            unread_dimensions: person.unread_dimensions(settings),
            names: from_json(&row.names)?,
            email: row
                .email
                .clone()
                .filter(|_| row.state != PersonState::Unlisted),
            records: active
                .map(|record| {
                    (
                        record.source.clone(),
                        with_normalized_booleans(record, settings),
                    )
                })
                .collect(),
            manager: manager
                .map(|manager| manager.names.clone())
                .unwrap_or_default(),
            managers: self.manager_chain(row.manager_id.as_ref()),
            attributes: person
                .attributes(settings)
                .into_iter()
                .map(|(name, _)| name)
                .collect(),
            memberships: with_grace
                .map(|each| (each.ruleset.clone(), each.lapsed_at.map(|at| at.instant())))
                .collect(),
            latest_claims: None,
        })
    }

    /// Returns the names that rules mention in the chain of managers from `manager_id` up. Each
    /// manager's chain is computed once, however long it is.
    fn manager_chain(&mut self, manager_id: Option<&String>) -> Arc<Vec<String>> {
        let mut unknown = Vec::new();
        let mut next = manager_id;
        let mut manager_chain = loop {
            if let Some(known) = next.and_then(|id| self.chains.get(id)) {
                break Arc::clone(known);
            }
            // A sync never stores a manager cycle. The bound ends the loop if the store is damaged.
            match next
                .and_then(|id| self.managers.get_key_value(id))
                .filter(|_| unknown.len() <= self.managers.len())
            {
                Some((id, manager)) => {
                    unknown.push((id, &manager.names));
                    next = manager.manager_id.as_ref();
                }
                None => break Arc::default(),
            }
        };
        for (id, names) in unknown.into_iter().rev() {
            for name in names
                .iter()
                .filter(|name| self.settings.named_managers.contains(*name))
            {
                Arc::make_mut(&mut manager_chain).push(name.clone());
            }
            self.chains.insert(id.clone(), Arc::clone(&manager_chain));
        }
        manager_chain
    }

    fn stored_facts(&mut self, person: &Person) -> Result<DirectoryFacts, StoreError> {
        self.facts(person, &from_json(&person.row.memberships)?)
    }
}

/// Builds a link that has no `person_id`, which the caller sets if the user is really linked.
fn build_link(person: &Person, facts: DirectoryFacts, key: Option<String>) -> DirectoryLink {
    let email = facts.email.as_ref().map(|email| email.to_ascii_lowercase());
    let names = [person.row.id.clone()]
        .into_iter()
        .chain(email)
        .chain(person.addresses())
        .collect();
    DirectoryLink {
        key,
        names,
        facts: Some(facts.into()),
        ..DirectoryLink::default()
    }
}

/// Looks up the directory link of each user, given by id and identity. The results are in the order
/// of `users`. A user gets the facts of the first of these that exists:
///
/// 1. the person with their key;
/// 2. the person to whom they were last linked, if that is a leaver;
/// 3. their former person, or one who has their key as a further address, whose facts can then only
///    restrict access;
/// 4. the row that is kept under the user's own id for someone whom no source lists.
pub async fn facts_of_users(
    store: &Store,
    sealer: &Sealer,
    settings: &Directory,
    users: &[(&str, Option<&Identity>)],
) -> Result<Vec<DirectoryLink>, StoreError> {
    if !settings.is_consulted() {
        return Ok(users.iter().map(|_| DirectoryLink::default()).collect());
    }
    let keys: Vec<_> = users
        .iter()
        .map(|(_, identity)| key_of((*identity)?, settings))
        .collect();
    let ids: Vec<_> = users.iter().map(|(id, _)| *id).collect();
    let known_keys: Vec<_> = keys.iter().flatten().map(String::as_str).collect();
    let last_links: HashMap<_, _> = store.users().last_links(&ids).await?.into_iter().collect();
    let aliases = if settings.links_by_address() {
        store.directory().alias_owners(&known_keys).await?
    } else {
        Vec::new()
    };
    let others = last_links
        .values()
        .chain(aliases.iter().map(|(_, person_id)| person_id));
    let ids: Vec<_> = ids.into_iter().chain(others.map(String::as_str)).collect();
    let rows = store
        .directory()
        .people_with_managers(PeopleSelector {
            ids: &ids,
            keys: &known_keys,
            user_ids: &[],
        })
        .await?;
    let mut facts_builder = FactsBuilder::new(settings, rows.iter())?;
    let by_key: HashMap<_, _> = rows
        .iter()
        .filter_map(|row| Some((row.link_key.as_ref()?, row)))
        .collect();
    let by_id: HashMap<_, _> = rows.iter().map(|row| (row.id.as_str(), row)).collect();
    let open = |row: Option<&&PersonRow>| {
        row.map(|row| Person::open(PersonRow::clone(row), sealer))
            .transpose()
    };
    let find_link = |(&(id, identity), key): (&(&str, Option<&Identity>), Option<String>)| {
        let linked = open(key.as_ref().and_then(|key| by_key.get(key)))?.filter(|person| {
            identity.is_some_and(|identity| person.can_link_to(identity, settings))
        });
        let former = last_links.get(id).and_then(|id| by_id.get(id.as_str()));
        let linked = if linked.is_some() {
            linked
        } else {
            open(former.filter(|row| row.state.has_left()))?
        };
        if let (None, Some(identity)) = (&linked, identity) {
            let holders = aliases
                .iter()
                .filter(|(address, _)| Some(address) == key.as_ref());
            // If an address has changed at only the provider or only the source, whatever denies
            // the person must still deny the user.
            let mut holders = former
                .into_iter()
                .chain(holders.filter_map(|(_, id)| by_id.get(id.as_str())))
                .map(|row| Person::open(PersonRow::clone(row), sealer))
                .collect::<Result<Vec<_>, _>>()?;
            holders.retain(|person| {
                !person.records.is_empty() && person.can_link_to(identity, settings)
            });
            // If several people match, a leaver is preferred.
            if let Some(holder) = holders
                .iter()
                .min_by_key(|person| !person.row.state.has_left())
            {
                let facts = DirectoryFacts {
                    only_restricts: true,
                    ..facts_builder.stored_facts(holder)?
                };
                let former_key = former.map(|row| row.link_key.clone().unwrap_or(row.id.clone()));
                return Ok(DirectoryLink {
                    former_key,
                    ..build_link(holder, facts, key)
                });
            }
        }
        let person_id = linked.as_ref().map(|person| person.row.id.clone());
        let Some(person) = (if linked.is_some() {
            linked
        } else {
            open(by_id.get(id))?
        }) else {
            return Ok(DirectoryLink {
                key,
                ..DirectoryLink::default()
            });
        };
        let mut facts = facts_builder.stored_facts(&person)?;
        // The manifest is computed from another user's claims, so a change in this user's claims
        // would never start a grace period.
        if person.row.user_id.as_deref() != Some(id) {
            facts.keep_begun_graces();
        }
        Ok(DirectoryLink {
            person_id,
            ..build_link(&person, facts, key)
        })
    };
    users.iter().zip(keys).map(find_link).collect()
}

/// Maps each of `ids` that is in the directory to the providers at which that person could sign in,
/// and to their facts.
pub async fn facts_of_people<'d>(
    store: &Store,
    sealer: &Sealer,
    settings: &'d Directory,
    ids: &[&str],
) -> Result<HashMap<String, (&'d [String], DirectoryFacts)>, StoreError> {
    let rows = store
        .directory()
        .people_with_managers(PeopleSelector {
            ids,
            ..PeopleSelector::default()
        })
        .await?;
    let mut facts_builder = FactsBuilder::new(settings, rows.iter())?;
    let wanted: foldhash::HashSet<_> = ids.iter().copied().collect();
    let describe = |row| {
        let person = Person::open(row, sealer)?;
        Ok((
            person.row.id.clone(),
            (
                person.providers(settings),
                facts_builder.stored_facts(&person)?,
            ),
        ))
    };
    rows.into_iter()
        .filter(|row| wanted.contains(row.id.as_str()))
        .map(describe)
        .collect()
}

/// Looks up sessions' users in the directory, under one version of the configuration.
pub struct SessionLookup {
    pub store: Store,
    pub sealer: Arc<Sealer>,
    pub config: Arc<Config>,
}

impl DirectoryLookup for SessionLookup {
    fn find<'a>(
        &'a self,
        user_id: &'a str,
        identity: &'a Identity,
        credential: &'static dyn Credential,
    ) -> BoxFuture<'a, Result<DirectoryLink, StoreError>> {
        Box::pin(facts_of_session(self, user_id, identity, credential))
    }
}

/// Looks up a session's user. If the user has signed in again since the session began, rulesets
/// read the claims of that later sign-in, as the manifests do.
async fn facts_of_session(
    SessionLookup {
        store,
        sealer,
        config,
    }: &SessionLookup,
    user_id: &str,
    identity: &Identity,
    credential: &'static dyn Credential,
) -> Result<DirectoryLink, StoreError> {
    let mut known = facts_of_users(
        store,
        sealer,
        &config.directory,
        &[(user_id, Some(identity))],
    )
    .await?
    .pop()
    .unwrap_or_default();
    // An access token's claims are not stored, so no manifest is computed from them.
    known
        .facts
        .iter_mut()
        .filter(|_| !credential.updates_stored_claims())
        .for_each(|facts| facts.keep_begun_graces());
    if let Some(facts) = known
        .facts
        .as_mut()
        .filter(|_| credential.is_browser_sign_in() && known.person_id.is_some())
        && let Some(user) = store.users().get(user_id).await?
    {
        let latest = identity_of(&user, config, sealer)?
            .filter(|latest| key_of(latest, &config.directory) == known.key);
        facts.latest_claims = latest
            .map(|latest| latest.claims().clone())
            .filter(|latest| latest != identity.claims());
    }
    Ok(known)
}
