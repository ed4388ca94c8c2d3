//! Explains how the rules judge a user, or a person in the directory.
//!
//! A user has signed in at a provider. A person is an entry of the directory, doorward's copy of
//! the organization's list of people, and may never have signed in. The explanation has a trace:
//! every rule and condition that was evaluated, with its result.

use jiff::Timestamp;

use super::{Admin, AdminError, Evaluation, Finding, Invalid, NotFound, Result};
use crate::config::{Permission, Target};
use crate::policy::RequestFacts;

impl Admin {
    /// Returns whether the caller may see traces, which reveal both a user's claims and the rules.
    pub fn can_explain(&self) -> bool {
        self.rights.may(Permission::ReadUsers) && self.rights.may(Permission::ReadRules)
    }

    /// Explains how the rules judge a user, or a person in the directory who has never signed in.
    /// `user` is an id, an address or a subject. `target` is the route, policy or provider to
    /// check, and the provider is the user's own unless it names one. The rules are evaluated as of
    /// `at`, but with the grants (approved requests for access) and the directory as they are now.
    pub async fn explain(
        &self,
        user: &str,
        mut target: Target,
        request: RequestFacts<'_>,
        at: Timestamp,
    ) -> Result<Finding> {
        self.require(Permission::ReadUsers)?;
        self.require(Permission::ReadRules)?;
        // This hides the directory's values in the trace, and does not change the outcome.
        let hides_directory = !self.config.directory.sources.is_empty()
            && !self.rights.may(Permission::ReadDirectory);
        // `subject` is an identity with the facts that the store has about it. For someone who has
        // never signed in, it is the identity that their first sign-in would give them. It is
        // `None` if no provider in the configuration could give one.
        let (subject, claims) = match self.find_user(user).await {
            Ok(row) => {
                let known_users = self.load_known_users(vec![row]).await?;
                (
                    self.load_subject(&known_users).await?,
                    known_users.first().map(|user| user.claims.clone()),
                )
            }
            Err(AdminError::NotFound(_))
                if !self.config.directory.sources.is_empty() && !hides_directory =>
            {
                let person = self.find_person(user).await.map_err(|error| match error {
                    AdminError::NotFound(_) => NotFound::UserOrPerson {
                        wanted: user.into(),
                    }
                    .into(),
                    other => other,
                })?;
                let mut subjects = self.load_expected_subjects(&[person], &self.config).await?;
                (subjects.pop().flatten(), None)
            }
            Err(error) => return Err(error),
        };
        let subject = subject.ok_or(Invalid::NoProviderForUser)?;
        let identity = &subject.identity;
        target.provider = target
            .provider
            .or(self.config.provider(&identity.provider().name).cloned());
        let note = claims
            .is_none()
            .then(|| "they have never signed in, so their provider's claims are not known".into());
        let claims = claims.unwrap_or_else(|| {
            // Without this, the evaluation could drop the directory's address as unverified.
            let mut expected = identity.claims().clone();
            expected.0.insert("email_verified".into(), true.into());
            expected
        });
        let mut finding = Evaluation {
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
        self.require(Permission::ReadRules)?;
        let route = self
            .config
            .route(route)
            .ok_or_else(|| NotFound::Route { name: route.into() })?;
        let client_ip = client_ip.map(|text| {
            text.parse()
                .map_err(|_| Invalid::MalformedIpAddress { text: text.into() })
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
