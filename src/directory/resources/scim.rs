//! The connector for a group on a SCIM server, which is found by its name or its id.

use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::connector::{Account, GroupConnector};
use crate::config::Config;
use crate::config::directory::Api;
use crate::directory::remote::http::{ApiClient, ApiResponse};
use crate::directory::remote::{ListingBudget, RemoteError};
use crate::directory::scim::{MEDIA_TYPE, PATCH};

/// An id that no user or group has.
const NONEXISTENT_ID: &str = "00000000-0000-4000-8000-000000000000";

pub struct ScimConnector {
    remote: ApiClient,
    /// The group's id on the server.
    id: String,
    max_entries: usize,
}

fn items<'v>(value: &'v Value, key: &str) -> &'v [Value] {
    value
        .get(key)
        .and_then(Value::as_array)
        .map_or(&[], Vec::as_slice)
}

fn text<'v>(value: &'v Value, key: &str) -> Option<&'v str> {
    value.get(key)?.as_str()
}

/// Whether the server rejected a parameter or a filter as unsupported.
fn is_unsupported(response: &ApiResponse) -> bool {
    [StatusCode::BAD_REQUEST, StatusCode::NOT_IMPLEMENTED].contains(&response.status)
}

fn account(user: &Value) -> Option<Account> {
    let emails = items(user, "emails");
    let name = text(user, "userName").filter(|name| name.contains('@'));
    // Only the main address counts, since users can often add further ones themselves.
    let main = emails
        .iter()
        .find(|email| email.get("primary") == Some(&true.into()))
        .or(emails.first());
    Some(Account::new(
        text(user, "id")?,
        main.and_then(|email| text(email, "value"))
            .into_iter()
            .chain(name),
    ))
}

impl ScimConnector {
    /// Looks `group` up as a display name. If no group has that name, it is taken for an id, which
    /// is not checked here.
    pub async fn find(api: &Api, group: &str, config: &Config) -> Result<Self, RemoteError> {
        let mut remote =
            ApiClient::new(&api.url, api.ca.as_ref(), config)?.authorized("Bearer", &api.token);
        remote.media_type = MEDIA_TYPE;
        let mut connector = Self {
            id: group.into(),
            remote,
            max_entries: config.limits.people,
        };
        let filter = format!("displayName eq {}", Value::from(group));
        let named = match connector
            .get(
                &["Groups"],
                &[("filter", &filter)],
                Some(("excludedAttributes", "members")),
            )
            .await?
        {
            // The server does not support the filter, so `group` must be an id.
            response if is_unsupported(&response) => Value::Null,
            response => response.error_for_status()?.body,
        };
        // Some servers ignore the filter, so the name is checked here too.
        let has_name = |found: &&Value| {
            text(found, "displayName")
                .is_some_and(|name| name.to_lowercase() == group.to_lowercase())
        };
        match items(&named, "Resources")
            .iter()
            .filter(has_name)
            .collect::<Vec<_>>()
            .as_slice()
        {
            [] => {}
            [only] => connector.id = text(only, "id").unwrap_or(group).into(),
            _ => {
                return Err(RemoteError::ScimGroupAmbiguous { name: group.into() });
            }
        }
        Ok(connector)
    }

    /// Sends a GET with the extra parameter `hint`, and repeats it without if the server rejects
    /// it.
    async fn get(
        &mut self,
        path: &[&str],
        query: &[(&str, &str)],
        hint: Option<(&str, &str)>,
    ) -> Result<ApiResponse, RemoteError> {
        let with_hint: Vec<_> = query.iter().copied().chain(hint).collect();
        match self
            .remote
            .call(Method::GET, &self.remote.url(path, &with_hint), None)
            .await?
        {
            response if hint.is_some() && is_unsupported(&response) => {
                self.remote
                    .call(Method::GET, &self.remote.url(path, query), None)
                    .await
            }
            response => Ok(response),
        }
    }

    /// Lists users with cursor paging (RFC 9865), without which AWS returns one page as if it were
    /// the whole list. Returns `None` if the server does not page by cursor.
    async fn users_by_cursor(
        &mut self,
        filter: Option<&str>,
    ) -> Result<Option<Vec<Account>>, RemoteError> {
        let mut accounts = Vec::new();
        let mut budget = ListingBudget::new(self.max_entries);
        let mut cursor = String::new();
        loop {
            let paging = [("cursor", cursor.as_str()), ("count", "100")];
            let query: Vec<_> = paging
                .into_iter()
                .chain(filter.map(|filter| ("filter", filter)))
                .collect();
            let response = match self.get(&["Users"], &query, None).await? {
                response if cursor.is_empty() && is_unsupported(&response) => return Ok(None),
                response => response.error_for_status()?,
            };
            let total = response.body.get("totalResults").and_then(Value::as_u64);
            if total.is_none()
                && response.body.get("Resources").is_none()
                && response.body.get("itemsPerPage").is_none()
            {
                return Err(response.missing_error("a list of users"));
            }
            let users = items(&response.body, "Resources");
            budget.add_page(users.len())?;
            accounts.extend(users.iter().filter_map(account));
            match text(&response.body, "nextCursor").filter(|next| !next.is_empty()) {
                Some(next) => cursor = next.into(),
                None => {
                    return Ok(total
                        .is_none_or(|total| total <= budget.items as u64)
                        .then_some(accounts));
                }
            }
        }
    }

    /// Lists all users with the `startIndex` paging of RFC 7644.
    async fn users_by_index(&mut self) -> Result<Vec<Account>, RemoteError> {
        let mut accounts = Vec::new();
        let mut budget = ListingBudget::new(self.max_entries);
        loop {
            let url = self.remote.url(
                &["Users"],
                &[
                    ("startIndex", &(budget.items + 1).to_string()),
                    ("count", "500"),
                ],
            );
            let response = self.remote.get(&url).await?;
            let total = response
                .body
                .get("totalResults")
                .and_then(Value::as_u64)
                .ok_or_else(|| response.missing_error("a list of users"))?;
            let users = items(&response.body, "Resources");
            budget.add_page(users.len())?;
            accounts.extend(users.iter().filter_map(account));
            if budget.items as u64 >= total {
                return Ok(accounts);
            }
            if users.is_empty() {
                return Err(RemoteError::ScimListingIncomplete {
                    listed: budget.items,
                    total,
                });
            }
        }
    }

    /// Returns whether anything matches `filter`, or `None` if the server does not support it.
    /// `kind` is the endpoint: `Users` or `Groups`.
    async fn matches_any(&mut self, kind: &str, filter: &str) -> Result<Option<bool>, RemoteError> {
        Ok(
            match self.get(&[kind], &[("filter", filter)], None).await? {
                response if is_unsupported(&response) => None,
                // AWS answers 404 if the filter names a user or a group that does not exist.
                response if response.status == StatusCode::NOT_FOUND => Some(false),
                response => {
                    Some(!items(&response.error_for_status()?.body, "Resources").is_empty())
                }
            },
        )
    }

    /// Returns whether the user is in the group, or `None` if the server cannot be asked that.
    async fn has_member(&mut self, user_id: &str) -> Result<Option<bool>, RemoteError> {
        let filter = format!(
            "id eq {} and members eq {}",
            Value::from(self.id.as_str()),
            Value::from(user_id)
        );
        self.matches_any("Groups", &filter).await
    }

    /// Finds the members of a group that is listed as empty, as AWS lists every group. A server
    /// that also finds a match for an id that does not exist ignores filters, and is not trusted.
    async fn unlisted_members(&mut self, expected: &[String]) -> Result<Vec<Account>, RemoteError> {
        let in_group = |id: &str| format!("groups.value eq {}", Value::from(id));
        let filter = in_group(&self.id);
        if self.matches_any("Users", &filter).await? == Some(true)
            && self.matches_any("Users", &in_group(NONEXISTENT_ID)).await? != Some(true)
            && let Some(members) = self.users_by_cursor(Some(&filter)).await?
        {
            return Ok(members);
        }
        // Asking about every user is costly, so it is done only if one of the `expected` ids proves
        // to be a member whom the listing left out.
        let mut hides_members = false;
        for user_id in expected {
            match self.has_member(user_id).await? {
                Some(false) => {}
                found => {
                    hides_members =
                        found.is_some() && self.has_member(NONEXISTENT_ID).await? != Some(true);
                    break;
                }
            }
        }
        if !hides_members {
            return Ok(Vec::new());
        }
        let mut members = Vec::new();
        for user in self.accounts(&[], &[]).await? {
            if self.has_member(&user.id).await? == Some(true) {
                members.push(user);
            }
        }
        Ok(members)
    }

    async fn patch(&mut self, operation: Value) -> Result<ApiResponse, RemoteError> {
        let body = json!({"schemas": [PATCH], "Operations": [operation]});
        self.remote
            .call(
                Method::PATCH,
                &self.remote.url(&["Groups", &self.id], &[]),
                Some(&body),
            )
            .await
    }
}

impl GroupConnector for ScimConnector {
    async fn members(&mut self, expected: &[String]) -> Result<Vec<Account>, RemoteError> {
        // Some servers give the members only when asked.
        let response = self
            .get(
                &["Groups", &self.id.clone()],
                &[],
                Some(("attributes", "members")),
            )
            .await?
            .error_for_status()?;
        text(&response.body, "id").ok_or_else(|| response.missing_error("a group"))?;
        let listed = items(&response.body, "members")
            .iter()
            .filter_map(|member| text(member, "value"));
        let listed: Vec<_> = listed.map(|id| Account::new(id, [""; 0])).collect();
        if listed.is_empty() {
            self.unlisted_members(expected).await
        } else {
            Ok(listed)
        }
    }

    async fn accounts(&mut self, _: &[&str], _: &[Account]) -> Result<Vec<Account>, RemoteError> {
        match self.users_by_cursor(None).await? {
            Some(accounts) => Ok(accounts),
            None => self.users_by_index().await,
        }
    }

    async fn add(&mut self, account: &str) -> Result<Option<String>, RemoteError> {
        self.patch(json!({"op": "add", "path": "members", "value": [{"value": account}]}))
            .await?
            .error_for_status()
            .map(|_| None)
    }

    async fn remove(&mut self, account: &str, _: &str) -> Result<(), RemoteError> {
        let by_filter =
            json!({"op": "remove", "path": format!("members[value eq {}]", Value::from(account))});
        let response = match self.patch(by_filter).await? {
            // The member is already gone, as after an earlier attempt.
            response if text(&response.body, "scimType") == Some("noTarget") => return Ok(()),
            // AWS accepts only this form. It is tried second, since a server that ignores `value`
            // would empty the group.
            response if is_unsupported(&response) => {
                self.patch(
                    json!({"op": "remove", "path": "members", "value": [{"value": account}]}),
                )
                .await?
            }
            response => response,
        };
        response.error_for_status().map(drop)
    }
}
