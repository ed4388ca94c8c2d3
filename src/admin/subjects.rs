//! Gathers what the rules need to judge someone outside a request: a user who has signed in, or a
//! person in the directory who has not.
//!
//! The directory is doorward's copy of the organization's list of people. A user is linked to the
//! person whose key, the value of one configured claim, they have. `Subject` here means the one who
//! is judged, and not the `sub` claim.

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::Value;

use super::known_users::KnownUser;
use super::{Admin, Result};
use crate::authn::login::{Identity, normalize_claims};
use crate::authn::session::{DirectoryLink, blockable_names};
use crate::authz::{Facts, Rights};
use crate::base::blocking::run_blocking;
use crate::config::{Config, Provider};
use crate::directory::{facts_of_people, facts_of_users};
use crate::policy::{Claims, DirectoryFacts, RequestFacts};
use crate::store::PersonRow;

/// A user or a person, with the facts about them under one configuration.
pub struct Subject {
    pub identity: Identity,
    /// What the directory says of them, if it has anything to say.
    pub directory: Option<Box<DirectoryFacts>>,
    /// The id of the person in the directory to whom they are linked, if any.
    pub person_id: Option<String>,
    pub is_administrator: bool,
    /// When the last block on them ends. `None` means that they are not blocked, and
    /// `Timestamp::MAX` that a block lasts until it is lifted.
    pub blocked_until: Option<Timestamp>,
    /// The names of the policies for which they have an approved request in force.
    pub grants: HashSet<String>,
    /// The provider at which the administrator last signed in. By default, its users can be
    /// approvers under any policy.
    administrators_provider: Option<String>,
}

impl Subject {
    pub fn facts(&self) -> Facts<'_> {
        Facts {
            is_administrator: self.is_administrator,
            directory: self.directory.as_deref(),
            blocked_until: self.blocked_until,
            grants: self.grants.clone(),
        }
    }

    /// Returns the rights in the console and the API that they would have for a POST, since every
    /// right that changes something is used with that method.
    pub fn rights(&self, config: &Config, now: Timestamp) -> Rights {
        let request = RequestFacts {
            method: Some("POST"),
            client_ip: None,
        };
        let administrators_provider = self.administrators_provider.as_deref();
        Rights::of(
            config,
            &self.identity,
            request,
            &self.facts(),
            administrators_provider,
            now,
        )
    }
}

impl Admin {
    /// Returns one subject for each user, in order. An entry is `None` if the providers of `config`
    /// would not sign that user in.
    pub(super) async fn load_subjects(
        &self,
        users: &Arc<[KnownUser]>,
        config: &Arc<Config>,
    ) -> Result<Vec<Option<Subject>>> {
        let identify = {
            let users = Arc::clone(users);
            let config = Arc::clone(config);
            move || {
                let identities = users
                    .iter()
                    .map(|user| Identity::of_user(&config, &user.row.person, &user.claims));
                Result::Ok(identities.collect::<Vec<_>>())
            }
        };
        let identities = run_blocking(identify).await?;
        let lookups: Vec<_> = users
            .iter()
            .zip(&identities)
            .map(|(user, identity)| (user.row.id.as_str(), identity.as_ref()))
            .collect();
        let links =
            facts_of_users(&self.store, self.sealer()?, &config.directory, &lookups).await?;
        let blocks = self.load_block_list().await?;
        let administrators_provider = self.store.users().administrators_provider().await?;
        let build_subject = |user: &KnownUser, identity: Option<Identity>, link: DirectoryLink| {
            let identity = identity?;
            Some(Subject {
                blocked_until: blocks
                    .blocked_until(&user.row.id, &blockable_names(&identity, &link.names)),
                administrators_provider: administrators_provider.clone(),
                identity,
                directory: link.facts,
                person_id: link.person_id,
                is_administrator: user.row.is_administrator,
                grants: user.grants.clone(),
            })
        };
        Ok(users
            .iter()
            .zip(identities)
            .zip(links)
            .map(|((user, identity), link)| build_subject(user, identity, link))
            .collect())
    }

    /// Does what `load_subjects` does, for a slice of one user and the configuration in force.
    pub(super) async fn load_subject(&self, user: &Arc<[KnownUser]>) -> Result<Option<Subject>> {
        Ok(self
            .load_subjects(user, &self.config)
            .await?
            .pop()
            .flatten())
    }

    /// Returns these people, in order, as they would be after signing in at their source's first
    /// provider, with no claims but their address and their key. An entry is `None` if the person
    /// has no key, or no provider to sign in at.
    pub(super) async fn load_expected_subjects(
        &self,
        people: &[PersonRow],
        config: &Config,
    ) -> Result<Vec<Option<Subject>>> {
        let ids: Vec<_> = people.iter().map(|row| row.id.as_str()).collect();
        let mut known =
            facts_of_people(&self.store, self.sealer()?, &config.directory, &ids).await?;
        let blocks = self.load_block_list().await?;
        let administrators_provider = self.store.users().administrators_provider().await?;
        let subject = |row: &PersonRow| {
            let (providers, facts) = known.remove(&row.id)?;
            let claims = [
                ("email", row.email.as_deref()),
                (
                    config.directory.key.as_str(),
                    Some(row.link_key.as_deref()?),
                ),
            ];
            // The order is reversed so that the address wins if the key's claim is `email` too.
            let claims = Claims(
                claims
                    .into_iter()
                    .rev()
                    .filter_map(|(name, value)| Some((name.into(), Value::from(value?))))
                    .collect(),
            );
            let identity = Identity::expected(config.provider(providers.first()?)?, claims);
            Some(Subject {
                blocked_until: blocks.blocked_until(&row.id, &blockable_names(&identity, &[])),
                administrators_provider: administrators_provider.clone(),
                identity,
                directory: Some(facts.into()),
                person_id: Some(row.id.clone()),
                is_administrator: false,
                grants: HashSet::new(),
            })
        };
        Ok(people.iter().map(subject).collect())
    }

    /// Returns the directory's facts about the person to whom a sign-in with these claims would be
    /// linked. It checks no rights, as only the command line calls it.
    pub async fn directory_facts_for_claims(
        &self,
        provider: &Arc<Provider>,
        mut claims: Claims,
    ) -> Result<Option<Box<DirectoryFacts>>> {
        normalize_claims(Some(provider), &mut claims);
        // These claims belong to no stored user, so the user id is left empty.
        let lookups = [("", Some(&Identity::expected(provider, claims)))];
        Ok(facts_of_users(
            &self.store,
            self.sealer()?,
            &self.config.directory,
            &lookups,
        )
        .await?
        .pop()
        .and_then(|known| known.facts))
    }
}
