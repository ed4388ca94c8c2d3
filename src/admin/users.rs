//! Lists users and tenants, and changes who the administrator is.
//!
//! A user is an account at a provider that has signed in, and is admitted once the rules have first
//! let them in. A provider's mapping gives each user a role and tenants (organizations) from their
//! claims. The administrator is the one user who has every right.

use super::known_users::KnownUser;
use super::subjects::Subject;
use super::views::{self, Tenant, User};
use super::{Admin, Invalid, NotFound, Result};
use crate::authz::{Facts, Policies, Requester, decide};
use crate::config::Permission;
use crate::policy::{Assignment, Gate, RequestFacts};
use crate::store::{Page, Paging, UserRow};

impl Admin {
    /// Lists users. `search` matches the start of an address, a name or a subject, and gives only
    /// one page.
    pub async fn users(&self, search: Option<&str>, paging: &Paging) -> Result<Page<User>> {
        self.require(Permission::ReadUsers)?;
        let Page { mut rows, next } = match search {
            Some(text) => Page {
                rows: self.store.users().search(text, false, paging.limit).await?,
                next: None,
            },
            None => self.store.users().list(paging).await?,
        };
        // The search applies its limit to each column, so it can return more.
        rows.truncate(paging.limit);
        Ok(Page {
            rows: self.describe_users(rows).await?,
            next,
        })
    }

    /// Finds a user by id, address or subject.
    pub async fn user(&self, wanted: &str) -> Result<User> {
        self.require(Permission::ReadUsers)?;
        let described = self
            .describe_users(vec![self.find_user(wanted).await?])
            .await?
            .pop();
        described.ok_or_else(|| {
            NotFound::User {
                wanted: wanted.into(),
            }
            .into()
        })
    }

    /// Builds the views of these users. Role and tenants come from applying the current mapping to
    /// the latest claims.
    async fn describe_users(&self, rows: Vec<UserRow>) -> Result<Vec<User>> {
        let administrator = self.store.users().administrator().await?;
        let describe = |user: &KnownUser, subject: Option<Subject>| {
            let KnownUser { row, claims, .. } = user;
            let assignment_of = |subject: Subject| {
                // The provider's policy may depend on the request, so it is skipped for a user who
                // has already been admitted.
                let gate = subject.identity.provider().gate();
                let gate = Gate {
                    provider_policy: gate.provider_policy.filter(|_| row.admitted_at.is_none()),
                    ..gate
                };
                let facts = Facts {
                    // A block would end the decision before the mapping, and hide the role and
                    // tenants.
                    blocked_until: None,
                    ..subject.facts()
                };
                let requester = Requester::Known(&subject.identity);
                let request = RequestFacts::default();
                decide(
                    requester,
                    Policies::of_gate(gate),
                    request,
                    &facts,
                    self.now,
                )
                .assignment
            };
            let person_id = subject
                .as_ref()
                .and_then(|subject| subject.person_id.clone());
            let blocked = subject
                .as_ref()
                .is_some_and(|subject| subject.blocked_until.is_some());
            let Assignment { role, tenants } = subject.map(assignment_of).unwrap_or_default();
            User {
                id: row.id.clone(),
                person: row.person.clone(),
                person_id,
                role,
                tenants: tenants.map(|tenants| tenants.names()).unwrap_or_default(),
                administrator: row.is_administrator,
                blocked,
                member_of: administrator
                    .clone()
                    .filter(|_| row.admitted_at.is_some() && !row.is_administrator),
                admitted_at: row.admitted_at.map(views::time),
                signed_in_at: views::time(row.signed_in_at),
                claims: claims.clone(),
            }
        };
        let users = self.load_known_users(rows).await?;
        Ok(users
            .iter()
            .zip(self.load_subjects(&users, &self.config).await?)
            .map(|(user, subject)| describe(user, subject))
            .collect())
    }

    /// Makes this user the administrator, and returns their row as it was before. It checks no
    /// rights, as only the command line calls it. A user who does not pass their provider's policy
    /// must be named by id.
    pub async fn transfer_administration(&self, wanted: &str) -> Result<UserRow> {
        let successor = self.find_user(wanted).await?;
        let passes_provider_policy = |subject: Subject| {
            let facts = Facts {
                is_administrator: true,
                ..subject.facts()
            };
            let requester = Requester::Known(&subject.identity);
            let policies = Policies::of_provider(subject.identity.provider());
            decide(
                requester,
                policies,
                RequestFacts::default(),
                &facts,
                self.now,
            )
            .admits()
        };
        let UserRow { id, person, .. } = &successor;
        if id != wanted
            && !self
                .load_subject(&self.load_known_users(vec![successor.clone()]).await?)
                .await?
                .is_some_and(passes_provider_policy)
        {
            return Err(Invalid::AdministratorNotAdmitted {
                user: person.label().into(),
                provider: person.provider.clone(),
                id: id.clone(),
            }
            .into());
        }
        self.store
            .users()
            .transfer_administration(id, &self.actor, self.now)
            .await?;
        Ok(successor)
    }

    /// Lists every tenant that has been seen, whether or not a user still belongs to it.
    pub async fn tenants(&self, paging: &Paging) -> Result<Page<Tenant>> {
        self.require(Permission::ReadUsers)?;
        Ok(self.store.users().tenants(paging).await?.map(|row| Tenant {
            name: row.name,
            created_at: views::time(row.created_at),
        }))
    }
}
