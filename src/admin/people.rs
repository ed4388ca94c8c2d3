//! Lists users, sessions and tenants, ends sessions, transfers the administrator's seat, and
//! explains a user's access.

use jiff::Timestamp;

use super::subjects::Subject;
use super::views::{self, Session, Tenant, User};
use super::{Admin, AdminError, Finding, KnownUser, Result, Trial};
use crate::authz::{Facts, Policies, Requester, decide};
use crate::config::{Permission, Target};
use crate::policy::{Gate, Placement, RequestFacts};
use crate::store::{Event, Page, Paging, UserRow};

impl Admin {
    /// Lists users. `search` matches the start of an address, a name or a subject, and gives only
    /// one page.
    pub async fn users(&self, search: Option<&str>, paging: &Paging) -> Result<Page<User>> {
        self.need(Permission::ReadUsers)?;
        let Page { mut rows, next } = match search {
            Some(text) => Page {
                rows: self.store.users().search(text, false, paging.limit).await?,
                next: None,
            },
            None => self.store.users().list(paging).await?,
        };
        rows.truncate(paging.limit);
        Ok(Page {
            rows: self.describe_users(rows).await?,
            next,
        })
    }

    /// Finds a user by id, address or subject.
    pub async fn user(&self, wanted: &str) -> Result<User> {
        self.need(Permission::ReadUsers)?;
        let described = self
            .describe_users(vec![self.find_user(wanted).await?])
            .await?
            .pop();
        described.ok_or_else(|| AdminError::NotFound(wanted.into()))
    }

    /// Builds the views of these users. Role and tenants come from applying the current mapping to
    /// the latest claims.
    async fn describe_users(&self, rows: Vec<UserRow>) -> Result<Vec<User>> {
        let administrator = self.store.users().administrator().await?;
        let describe = |(KnownUser { row, claims, .. }, subject): (&KnownUser, Option<Subject>)| {
            let place = |subject: Subject| {
                // The provider's policy may depend on the request, so it is skipped for a user who
                // has already been admitted.
                let gate = subject.identity.provider().gate();
                let gate = Gate {
                    provider_policy: gate.provider_policy.filter(|_| row.admitted_at.is_none()),
                    ..gate
                };
                let facts = Facts {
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
                .placement
            };
            let person_id = subject
                .as_ref()
                .and_then(|subject| subject.person_id.clone());
            let blocked = subject
                .as_ref()
                .is_some_and(|subject| subject.blocked_until.is_some());
            let Placement { role, tenants } = subject.map(place).unwrap_or_default();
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
        let users = self.open_users(rows).await?;
        Ok(users
            .iter()
            .zip(self.subjects(&users, &self.config).await?)
            .map(describe)
            .collect())
    }

    /// Makes this user the administrator. It checks no rights, as only the command line calls it. A
    /// user who does not pass their provider's policy must be named by id.
    pub async fn transfer_administration(&self, wanted: &str) -> Result<UserRow> {
        let heir = self.find_user(wanted).await?;
        let passes = |subject: Subject| {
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
        let UserRow { id, person, .. } = &heir;
        if id != wanted
            && !self
                .subject(&self.open_users(vec![heir.clone()]).await?)
                .await?
                .is_some_and(passes)
        {
            return Err(AdminError::Invalid(format!(
                "{} of the provider {} does not pass that provider's policy; to seat them even so, give their id, {id}",
                person.label(),
                person.provider
            )));
        }
        self.store
            .users()
            .transfer_administration(id, &self.actor, self.now)
            .await?;
        Ok(heir)
    }

    /// Lists the open sessions, including service tokens.
    pub async fn sessions(&self, user_id: Option<&str>, paging: &Paging) -> Result<Page<Session>> {
        self.need(Permission::ReadUsers)?;
        Ok(self
            .store
            .sessions()
            .list(user_id, paging, self.now)
            .await?
            .map(Session::from))
    }

    pub async fn revoke_sessions(&self, sessions: &[Session]) -> Result<()> {
        self.need(Permission::ManageUsers)?;
        let event = |session: &Session| {
            if session.service_token {
                Event::TokenRevoked
            } else {
                Event::SessionRevoked
            }
        };
        let ended: Vec<_> = sessions
            .iter()
            .map(|session| (session.id.as_str(), event(session)))
            .collect();
        Ok(self
            .store
            .sessions()
            .end(&ended, &self.actor, self.now)
            .await?)
    }

    pub async fn revoke_session(&self, id: &str) -> Result<Session> {
        self.need(Permission::ManageUsers)?;
        let found = self.store.sessions().get(id, self.now).await?;
        let session = found
            .ok_or_else(|| AdminError::NotFound(format!("no open session has the id {id:?}")))?
            .into();
        self.revoke_sessions(std::slice::from_ref(&session))
            .await
            .map(|()| session)
    }

    pub async fn sign_out_everywhere(&self, user: &str) -> Result<Vec<Session>> {
        self.need(Permission::ManageUsers)?;
        let sessions = self
            .sessions(Some(&self.find_user(user).await?.id), &Paging::ALL)
            .await?
            .rows;
        self.revoke_sessions(&sessions).await.map(|()| sessions)
    }

    pub async fn tenants(&self, paging: &Paging) -> Result<Page<Tenant>> {
        self.need(Permission::ReadUsers)?;
        Ok(self.store.users().tenants(paging).await?.map(|row| Tenant {
            name: row.name,
            created_at: views::time(row.created_at),
        }))
    }

    /// Returns whether the caller may see traces, which reveal both a user's claims and the rules.
    pub fn may_explain(&self) -> bool {
        self.rights.may(Permission::ReadUsers) && self.rights.may(Permission::ReadRules)
    }

    /// Explains how the rules judge a user, or a person in the directory who has never signed in.
    /// The provider is the user's own unless `target` names one.
    pub async fn explain(
        &self,
        user: &str,
        mut target: Target,
        request: RequestFacts<'_>,
        at: Timestamp,
    ) -> Result<Finding> {
        self.need(Permission::ReadUsers)
            .and(self.need(Permission::ReadRules))?;
        let hides_directory = !self.config.directory.sources.is_empty()
            && !self.rights.may(Permission::ReadDirectory);
        let (subject, claims) = match self.find_user(user).await {
            Ok(row) => {
                let opened = self.open_users(vec![row]).await?;
                (
                    self.subject(&opened).await?,
                    opened.first().map(|user| user.claims.clone()),
                )
            }
            Err(AdminError::NotFound(_))
                if !self.config.directory.sources.is_empty() && !hides_directory =>
            {
                (
                    self.expected_subjects(&[self.find_person(user).await?], &self.config)
                        .await?
                        .pop()
                        .flatten(),
                    None,
                )
            }
            Err(error) => return Err(error),
        };
        let subject = subject.ok_or_else(|| {
            AdminError::Invalid("no provider, as configured now, would sign this user in".into())
        })?;
        let identity = &subject.identity;
        target.provider = target
            .provider
            .or(self.config.provider(&identity.provider().name).cloned());
        let note = claims
            .is_none()
            .then(|| "they have never signed in, so their provider's claims are not known".into());
        let claims = claims.unwrap_or_else(|| {
            let mut expected = identity.claims().clone();
            expected.0.insert("email_verified".into(), true.into());
            expected
        });
        let mut finding = Trial {
            target: &target,
            claims,
            request,
            at,
            facts: subject.facts(),
            hides_directory,
        }
        .run();
        finding.notes.extend(note);
        Ok(finding)
    }

    /// Explains a user's access to a route. `client_ip` and `method` are raw user input, and the
    /// method defaults to GET.
    pub async fn explain_route(
        &self,
        user: &str,
        route: &str,
        client_ip: Option<&str>,
        method: Option<&str>,
    ) -> Result<Finding> {
        self.need(Permission::ReadRules)?;
        let route = self
            .config
            .route(route)
            .ok_or_else(|| AdminError::NotFound(format!("there is no route {route:?}")))?;
        let client_ip = client_ip.map(|text| {
            text.parse()
                .map_err(|_| AdminError::Invalid(format!("{text:?} is not an IP address")))
        });
        let request = RequestFacts {
            client_ip: client_ip.transpose()?,
            method: method.or(Some("GET")),
        };
        self.explain(
            user,
            Target {
                route: Some(route.clone()),
                ..Target::default()
            },
            request,
            self.now,
        )
        .await
    }
}
