//! Lists and looks up the directory's people and their identities in each source, and forgets
//! removed people.
//!
//! A source, such as LDAP or a file, lists people. An identity here is one source's record of
//! someone, and a person is joined from all of theirs. A leaver is a person who is deactivated or
//! removed.

use std::sync::Arc;

use super::views::{DirectoryPerson, SourceIdentity};
use crate::admin::{Admin, Invalid, NotFound, Result};
use crate::config::Permission;
use crate::directory::{Membership, Record, SyncRequest, no_progress};
use crate::store::{
    Page, Paging, PeopleFilter, PeopleSelector, PersonRow, PersonState, SourceFilter,
};

impl Admin {
    /// Lists identities. `paging` counts people, each of whom may have several identities. `search`
    /// matches the start of an address.
    pub async fn identities(
        &self,
        source: Option<&str>,
        search: Option<&str>,
        paging: &Paging,
    ) -> Result<Page<SourceIdentity>> {
        self.require(Permission::ReadDirectory)?;
        let wanted = PeopleFilter {
            address_start: search,
            source: source.map_or(SourceFilter::ListedByAny, SourceFilter::ListedBy),
            member_of: None,
        };
        let page = self.store.directory().list_people(wanted, paging).await?;
        let mut rows = Vec::new();
        for row in &page.rows {
            rows.extend(
                self.decrypt_identities(row)?
                    .into_iter()
                    .filter(|identity| source.is_none_or(|source| identity.source == source)),
            );
        }
        Ok(Page {
            rows,
            next: page.next,
        })
    }

    fn decrypt_identities(&self, row: &PersonRow) -> Result<Vec<SourceIdentity>> {
        let view = |record: Record| SourceIdentity {
            source: record.source,
            id: record.id,
            person_id: row.id.clone(),
            state: record.state,
            email: record.email,
            name: record.name,
            profile: Arc::unwrap_or_clone(record.profile),
        };
        Ok(Record::open_all(row, self.sealer()?)?
            .into_iter()
            .map(view)
            .collect())
    }

    /// Finds the one person with this id or address. An unlisted person, which is a user whom no
    /// source lists, is found only by id. It checks no rights.
    pub(in crate::admin) async fn find_person(&self, wanted: &str) -> Result<PersonRow> {
        let mut rows = match wanted.contains('@') {
            true => {
                self.store
                    .directory()
                    .list_people(
                        PeopleFilter {
                            // The store matches the start of "ADDRESS ID", so the space makes this
                            // match the whole address.
                            address_start: Some(&format!("{wanted} ")),
                            ..PeopleFilter::default()
                        },
                        &Paging::ALL,
                    )
                    .await?
                    .rows
            }
            false => {
                self.store
                    .directory()
                    .people_with_managers(PeopleSelector {
                        ids: &[wanted],
                        ..PeopleSelector::default()
                    })
                    .await?
            }
        };
        // A lookup by id returns the person's managers too.
        rows.retain(|row| {
            row.id == wanted || (wanted.contains('@') && row.state != PersonState::Unlisted)
        });
        if rows.len() > 1 {
            let ids = rows.into_iter().map(|row| row.id).collect();
            return Err(Invalid::AmbiguousPerson {
                wanted: wanted.into(),
                ids,
            }
            .into());
        }
        rows.pop().ok_or_else(|| {
            NotFound::Person {
                wanted: wanted.into(),
            }
            .into()
        })
    }

    pub async fn person(&self, wanted: &str) -> Result<DirectoryPerson> {
        self.require(Permission::ReadDirectory)?;
        let row = self.find_person(wanted).await?;
        let manager = match &row.manager_id {
            Some(id) => self.find_person(id).await.ok(),
            None => None,
        };
        let identities = self.decrypt_identities(&row)?;
        let mut memberships = Membership::all_of(&row)?;
        memberships.sort_by(|one, other| one.ruleset.cmp(&other.ruleset));
        Ok(DirectoryPerson {
            name: identities.iter().find_map(|identity| identity.name.clone()),
            memberships: memberships
                .into_iter()
                .map(|membership| self.describe_member(membership, &row.id, row.email.clone()))
                .collect(),
            manager_email: manager.and_then(|manager| manager.email),
            identities,
            id: row.id,
            email: row.email,
            state: row.state,
            manager_id: row.manager_id,
            user_id: row.user_id,
        })
    }

    /// Deletes the record of someone whom a source has removed, and returns the person as they
    /// were. That record is what denies them access as a leaver.
    pub async fn forget(&self, wanted: &str) -> Result<DirectoryPerson> {
        let service = self.directory_service(Permission::ManageDirectory)?;
        let person = self.person(wanted).await?;
        if person
            .identities
            .iter()
            .all(|identity| identity.state != PersonState::Removed)
        {
            return Err(Invalid::NotRemoved {
                person: wanted.into(),
            }
            .into());
        }
        // This sync names no source, so it reads none.
        service
            .sync(
                SyncRequest {
                    person_to_forget: Some(person.id.clone()),
                    ..SyncRequest::default()
                },
                &no_progress(),
            )
            .await?;
        Ok(person)
    }
}
