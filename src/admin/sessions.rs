//! Lists and ends sessions. A service token is stored as a session, so this covers tokens too.

use super::views::Session;
use super::{Admin, NotFound, Result};
use crate::config::Permission;
use crate::store::{Event, Page, Paging};

impl Admin {
    /// Lists the open sessions of one user, or with `None` of everyone, including service tokens.
    pub async fn sessions(&self, user_id: Option<&str>, paging: &Paging) -> Result<Page<Session>> {
        self.require(Permission::ReadUsers)?;
        Ok(self
            .store
            .sessions()
            .list(user_id, paging, self.now)
            .await?
            .map(Session::from))
    }

    pub async fn revoke_sessions(&self, sessions: &[Session]) -> Result<()> {
        self.require(Permission::ManageUsers)?;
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

    /// Ends the open session with this id, and returns it as it was.
    pub async fn revoke_session(&self, id: &str) -> Result<Session> {
        self.require(Permission::ManageUsers)?;
        let found = self.store.sessions().get(id, self.now).await?;
        let row = found.ok_or_else(|| NotFound::Session { id: id.into() })?;
        let session = Session::from(row);
        self.revoke_sessions(std::slice::from_ref(&session))
            .await
            .map(|()| session)
    }

    /// Ends every session of the user with this id, address or subject, and returns those sessions.
    /// The user can sign in again.
    pub async fn sign_out_everywhere(&self, user: &str) -> Result<Vec<Session>> {
        self.require(Permission::ManageUsers)?;
        let sessions = self
            .sessions(Some(&self.find_user(user).await?.id), &Paging::ALL)
            .await?
            .rows;
        self.revoke_sessions(&sessions).await.map(|()| sessions)
    }
}
