//! The connector for a Google group, through the Admin SDK's Directory API. Members are added by
//! email address.

use std::time::{Duration, Instant};

use foldhash::HashSet;
use http::{Method, StatusCode};
use jiff::Timestamp;
use serde_json::{Value, json};
use url::form_urlencoded;

use super::connector::{Account, GroupConnector};
use crate::base::secret::Secret;
use crate::config::Config;
use crate::config::directory::GoogleApi;
use crate::directory::remote::http::{ApiClient, ApiResponse, RequestBody};
use crate::directory::remote::{ListingBudget, RemoteError};

const SCOPE: &str = "https://www.googleapis.com/auth/admin.directory.group.member";
/// An access token lasts an hour, and is renewed well before that.
const RENEW_AFTER: Duration = Duration::from_mins(30);

pub struct GoogleConnector<'r> {
    remote: ApiClient,
    api: &'r GoogleApi,
    group: &'r str,
    max_entries: usize,
    token_fetched_at: Option<Instant>,
}

impl<'r> GoogleConnector<'r> {
    pub fn new(api: &'r GoogleApi, group: &'r str, config: &Config) -> Result<Self, RemoteError> {
        Ok(Self {
            remote: ApiClient::new(&api.url, api.ca.as_ref(), config)?,
            api,
            group,
            max_entries: config.limits.people,
            token_fetched_at: None,
        })
    }

    /// Gets an access token for the service account with a JWT bearer grant (RFC 7523).
    async fn fetch_token(&mut self) -> Result<(), RemoteError> {
        let account = self
            .api
            .account
            .as_ref()
            .ok_or(RemoteError::GoogleCredentialsMissing)?;
        let now = Timestamp::now().as_second();
        let claims = json!({
            "iss": account.email, "sub": self.api.admin.as_ref().unwrap_or(&account.email),
            "aud": account.token_url.as_str(), "scope": SCOPE, "iat": now, "exp": now + 600,
        });
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer")
            .append_pair(
                "assertion",
                &account
                    .key
                    .sign(&claims)
                    .map_err(|_| RemoteError::GoogleAssertionUnsigned)?,
            )
            .finish();
        self.remote.authorization = None;
        let response = self
            .remote
            .send(
                Method::POST,
                &account.token_url,
                RequestBody {
                    media_type: "application/x-www-form-urlencoded",
                    text: &form,
                },
            )
            .await?
            .error_for_status()?;
        let token = response
            .body
            .get("access_token")
            .and_then(Value::as_str)
            .ok_or_else(|| response.missing_error("a token"))?;
        self.remote.authorization = Some(Secret::new(format!("Bearer {token}")));
        self.token_fetched_at = Some(Instant::now());
        Ok(())
    }

    /// Calls the group's list of members, or the one `member` given by address or id.
    async fn call(
        &mut self,
        method: Method,
        member: Option<&str>,
        query: &[(&str, &str)],
        body: Option<&Value>,
    ) -> Result<ApiResponse, RemoteError> {
        if self
            .token_fetched_at
            .is_none_or(|at| at.elapsed() > RENEW_AFTER)
        {
            self.fetch_token().await?;
        }
        let path: Vec<_> = ["admin", "directory", "v1", "groups", self.group, "members"]
            .into_iter()
            .chain(member)
            .collect();
        self.remote
            .call(method, &self.remote.url(&path, query), body)
            .await
    }

    /// Returns the member who has this address or alias, or `None` if there is none.
    async fn member(&mut self, email: &str) -> Result<Option<Account>, RemoteError> {
        match self.call(Method::GET, Some(email), &[], None).await? {
            response
                if [StatusCode::NOT_FOUND, StatusCode::BAD_REQUEST].contains(&response.status) =>
            {
                Ok(None)
            }
            response => Ok(account(&response.error_for_status()?.body)),
        }
    }
}

/// Reads a member. The key is its id, which stays the same when its address changes. A whole
/// organisation can be a member, and has only an id.
fn account(member: &Value) -> Option<Account> {
    let text = |name| member.get(name)?.as_str();
    let key = text("id").or(text("email"))?;
    Some(Account {
        key: key.into(),
        ..Account::new(text("email").unwrap_or(key), text("email"))
    })
}

impl GroupConnector for GoogleConnector<'_> {
    async fn members(&mut self, _: &[String]) -> Result<Vec<Account>, RemoteError> {
        let mut members = Vec::new();
        let mut budget = ListingBudget::new(self.max_entries);
        let mut next = None::<String>;
        loop {
            let query: Vec<_> = [("maxResults", "200")]
                .into_iter()
                .chain(next.as_deref().map(|token| ("pageToken", token)))
                .collect();
            let response = self
                .call(Method::GET, None, &query, None)
                .await?
                .error_for_status()?;
            let page = response
                .body
                .as_object()
                .ok_or_else(|| response.missing_error("a list of members"))?;
            let found = page
                .get("members")
                .and_then(Value::as_array)
                .map_or(&[][..], Vec::as_slice);
            budget.add_page(found.len())?;
            members.extend(found.iter().filter_map(account));
            next = page
                .get("nextPageToken")
                .and_then(Value::as_str)
                .filter(|token| !token.is_empty())
                .map(String::from);
            if next.is_none() {
                return Ok(members);
            }
        }
    }

    /// Treats every address as an account, since any address can be a member. An address that is
    /// not listed may be an alias of a listed member.
    async fn accounts(
        &mut self,
        emails: &[&str],
        members: &[Account],
    ) -> Result<Vec<Account>, RemoteError> {
        let emails: HashSet<_> = emails
            .iter()
            .map(|email| email.to_ascii_lowercase())
            .collect();
        let listed: HashSet<_> = members.iter().flat_map(|member| &member.emails).collect();
        // Looking for aliases costs a call for each address, and is of use only if some member is
        // not accounted for.
        let has_unmatched_members = listed.iter().any(|email| !emails.contains(*email));
        let mut accounts = members.to_vec();
        for email in emails.iter().filter(|email| !listed.contains(email)) {
            let member = if has_unmatched_members {
                self.member(email).await?
            } else {
                None
            };
            accounts.push(Account {
                emails: vec![email.clone()],
                ..member.unwrap_or_else(|| Account::new(email, [email]))
            });
        }
        Ok(accounts)
    }

    async fn add(&mut self, email: &str) -> Result<Option<String>, RemoteError> {
        let member = match self
            .call(
                Method::POST,
                None,
                &[],
                Some(&json!({"email": email, "role": "MEMBER"})),
            )
            .await?
        {
            response if response.status == StatusCode::CONFLICT => self.member(email).await?,
            response => account(&response.error_for_status()?.body),
        };
        Ok(member.map(|member| member.key))
    }

    /// Removes the member by id, because Google does not find some external members by address.
    async fn remove(&mut self, _: &str, id: &str) -> Result<(), RemoteError> {
        match self.call(Method::DELETE, Some(id), &[], None).await? {
            response if response.status == StatusCode::NOT_FOUND => Ok(()),
            response => response.error_for_status().map(drop),
        }
    }
}
