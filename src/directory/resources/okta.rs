//! The connector for an Okta group, which is named by its id.

use http::Method;
use serde_json::Value;

use super::connector::{Account, GroupConnector};
use crate::config::Config;
use crate::config::directory::Api;
use crate::directory::remote::RemoteError;
use crate::directory::remote::okta::Okta;

pub struct OktaConnector<'r> {
    okta: Okta,
    group: &'r str,
}

impl<'r> OktaConnector<'r> {
    pub fn new(api: &Api, group: &'r str, config: &Config) -> Result<Self, RemoteError> {
        Ok(Self {
            okta: Okta::new(api, config)?,
            group,
        })
    }

    async fn list(&mut self, path: &[&str]) -> Result<Vec<Account>, RemoteError> {
        // Users may be able to change their own `email`, so `login` is read too. If someone takes
        // another's address, it then matches several accounts, and neither is added.
        let account = |user: &Value| {
            let emails = ["/profile/email", "/profile/login"]
                .into_iter()
                .filter_map(|place| user.pointer(place)?.as_str());
            Some(Account::new(user.get("id")?.as_str()?, emails))
        };
        let mut accounts = Vec::new();
        self.okta
            .list(path, |users| {
                accounts.extend(users.iter().filter_map(account))
            })
            .await?;
        Ok(accounts)
    }

    /// Adds the account to the group with PUT, or removes it with DELETE.
    async fn change(&mut self, method: Method, account: &str) -> Result<(), RemoteError> {
        let url = self
            .okta
            .remote
            .url(&["groups", self.group, "users", account], &[]);
        self.okta
            .remote
            .call(method, &url, None)
            .await?
            .error_for_status()
            .map(drop)
    }
}

impl GroupConnector for OktaConnector<'_> {
    async fn members(&mut self, _: &[String]) -> Result<Vec<Account>, RemoteError> {
        self.list(&["groups", self.group, "users"]).await
    }

    async fn accounts(&mut self, _: &[&str], _: &[Account]) -> Result<Vec<Account>, RemoteError> {
        self.list(&["users"]).await
    }

    async fn add(&mut self, account: &str) -> Result<Option<String>, RemoteError> {
        self.change(Method::PUT, account).await.map(|()| None)
    }

    async fn remove(&mut self, account: &str, _: &str) -> Result<(), RemoteError> {
        self.change(Method::DELETE, account).await
    }
}
