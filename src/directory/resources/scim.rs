//! The connector for a group on a SCIM server, which is found by its name or its id.

use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::{Account, GroupConnector, Remotely};
use crate::config::Config;
use crate::config::directory::Api;
use crate::directory::remote::ListingBudget;
use crate::directory::remote::http::{Answer, Remote};
use crate::directory::scim::{MEDIA_TYPE, PATCH};

/// An id that no user or group has.
const NOBODY: &str = "00000000-0000-4000-8000-000000000000";

pub struct ScimConnector {
    remote: Remote,
    id: String,
    most: usize,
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
fn is_unsupported(answer: &Answer) -> bool {
    [StatusCode::BAD_REQUEST, StatusCode::NOT_IMPLEMENTED].contains(&answer.status)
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
    pub async fn find(api: &Api, group: &str, config: &Config) -> Remotely<Self> {
        let mut remote =
            Remote::new(&api.url, api.ca.as_ref(), config)?.authorized("Bearer", &api.token);
        remote.media_type = MEDIA_TYPE;
        let mut connector = Self {
            id: group.into(),
            remote,
            most: config.limits.people,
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
            answer if is_unsupported(&answer) => Value::Null,
            answer => answer.success()?.body,
        };
        // Some servers ignore the filter, so the name is checked here too.
        let is_it = |found: &&Value| {
            text(found, "displayName")
                .is_some_and(|name| name.to_lowercase() == group.to_lowercase())
        };
        match items(&named, "Resources")
            .iter()
            .filter(is_it)
            .collect::<Vec<_>>()
            .as_slice()
        {
            [] => {}
            [only] => connector.id = text(only, "id").unwrap_or(group).into(),
            _ => {
                return Err(format!(
                    "several groups are named {group}; give the id of one as `group`"
                ));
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
    ) -> Remotely<Answer> {
        let with_hint: Vec<_> = query.iter().copied().chain(hint).collect();
        match self
            .remote
            .call(Method::GET, &self.remote.url(path, &with_hint), None)
            .await?
        {
            answer if hint.is_some() && is_unsupported(&answer) => {
                self.remote
                    .call(Method::GET, &self.remote.url(path, query), None)
                    .await
            }
            answer => Ok(answer),
        }
    }

    /// Lists users with cursor paging (RFC 9865), without which AWS returns one page as if it were
    /// the whole list. Returns `None` if the server does not page by cursor.
    async fn users_by_cursor(&mut self, filter: Option<&str>) -> Remotely<Option<Vec<Account>>> {
        let mut accounts = Vec::new();
        let mut tally = ListingBudget::up_to(self.most);
        let mut cursor = String::new();
        loop {
            let paging = [("cursor", cursor.as_str()), ("count", "100")];
            let query: Vec<_> = paging
                .into_iter()
                .chain(filter.map(|filter| ("filter", filter)))
                .collect();
            let answer = match self.get(&["Users"], &query, None).await? {
                answer if cursor.is_empty() && is_unsupported(&answer) => return Ok(None),
                answer => answer.success()?,
            };
            let total = answer.body.get("totalResults").and_then(Value::as_u64);
            if total.is_none()
                && answer.body.get("Resources").is_none()
                && answer.body.get("itemsPerPage").is_none()
            {
                return Err(answer.lacks("a list of users"));
            }
            let users = items(&answer.body, "Resources");
            tally.add_page(users.len())?;
            accounts.extend(users.iter().filter_map(account));
            match text(&answer.body, "nextCursor").filter(|next| !next.is_empty()) {
                Some(next) => cursor = next.into(),
                None => {
                    return Ok(total
                        .is_none_or(|total| total <= tally.items as u64)
                        .then_some(accounts));
                }
            }
        }
    }

    async fn users_by_index(&mut self) -> Remotely<Vec<Account>> {
        let mut accounts = Vec::new();
        let mut tally = ListingBudget::up_to(self.most);
        loop {
            let url = self.remote.url(
                &["Users"],
                &[
                    ("startIndex", &(tally.items + 1).to_string()),
                    ("count", "500"),
                ],
            );
            let answer = self.remote.get(&url).await?;
            let total = answer
                .body
                .get("totalResults")
                .and_then(Value::as_u64)
                .ok_or_else(|| answer.lacks("a list of users"))?;
            let users = items(&answer.body, "Resources");
            tally.add_page(users.len())?;
            accounts.extend(users.iter().filter_map(account));
            if tally.items as u64 >= total {
                return Ok(accounts);
            }
            if users.is_empty() {
                return Err(format!(
                    "its listing of users ended after {} of {total}",
                    tally.items
                ));
            }
        }
    }

    /// Returns whether anything matches `filter`, or `None` if the server does not support it.
    async fn matches_any(&mut self, kind: &str, filter: &str) -> Remotely<Option<bool>> {
        Ok(
            match self.get(&[kind], &[("filter", filter)], None).await? {
                answer if is_unsupported(&answer) => None,
                // AWS answers 404 if the filter names a user or a group that does not exist.
                answer if answer.status == StatusCode::NOT_FOUND => Some(false),
                answer => Some(!items(&answer.success()?.body, "Resources").is_empty()),
            },
        )
    }

    async fn has_member(&mut self, user_id: &str) -> Remotely<Option<bool>> {
        let filter = format!(
            "id eq {} and members eq {}",
            Value::from(self.id.as_str()),
            Value::from(user_id)
        );
        self.matches_any("Groups", &filter).await
    }

    /// Finds the members of a group that is listed as empty, as AWS lists every group. A server
    /// that also finds a match for an id that does not exist ignores filters, and is not trusted.
    async fn unlisted_members(&mut self, expected: &[String]) -> Remotely<Vec<Account>> {
        let in_group = |id: &str| format!("groups.value eq {}", Value::from(id));
        let filter = in_group(&self.id);
        if self.matches_any("Users", &filter).await? == Some(true)
            && self.matches_any("Users", &in_group(NOBODY)).await? != Some(true)
            && let Some(members) = self.users_by_cursor(Some(&filter)).await?
        {
            return Ok(members);
        }
        let mut hides_members = false;
        for user_id in expected {
            match self.has_member(user_id).await? {
                Some(false) => {}
                found => {
                    hides_members = found.is_some() && self.has_member(NOBODY).await? != Some(true);
                    break;
                }
            }
        }
        let mut members = Vec::new();
        for user in if hides_members {
            self.accounts(&[], &[]).await?
        } else {
            Vec::new()
        } {
            if self.has_member(&user.id).await? == Some(true) {
                members.push(user);
            }
        }
        Ok(members)
    }

    async fn patch(&mut self, operation: Value) -> Remotely<Answer> {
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
    async fn members(&mut self, expected: &[String]) -> Remotely<Vec<Account>> {
        // Some servers give the members only when asked.
        let answer = self
            .get(
                &["Groups", &self.id.clone()],
                &[],
                Some(("attributes", "members")),
            )
            .await?
            .success()?;
        text(&answer.body, "id").ok_or_else(|| answer.lacks("a group"))?;
        let listed = items(&answer.body, "members")
            .iter()
            .filter_map(|member| text(member, "value"));
        let listed: Vec<_> = listed.map(|id| Account::new(id, [""; 0])).collect();
        if listed.is_empty() {
            self.unlisted_members(expected).await
        } else {
            Ok(listed)
        }
    }

    async fn accounts(&mut self, _: &[&str], _: &[Account]) -> Remotely<Vec<Account>> {
        match self.users_by_cursor(None).await? {
            Some(accounts) => Ok(accounts),
            None => self.users_by_index().await,
        }
    }

    async fn add(&mut self, account: &str) -> Remotely<Option<String>> {
        self.patch(json!({"op": "add", "path": "members", "value": [{"value": account}]}))
            .await?
            .success()
            .map(|_| None)
    }

    async fn remove(&mut self, account: &str, _: &str) -> Remotely<()> {
        let by_filter =
            json!({"op": "remove", "path": format!("members[value eq {}]", Value::from(account))});
        let answer = match self.patch(by_filter).await? {
            // The member is already gone, as after an earlier attempt.
            answer if text(&answer.body, "scimType") == Some("noTarget") => return Ok(()),
            // AWS accepts only this form. It is tried second, since a server that ignores `value`
            // would empty the group.
            answer if is_unsupported(&answer) => {
                self.patch(
                    json!({"op": "remove", "path": "members", "value": [{"value": account}]}),
                )
                .await?
            }
            answer => answer,
        };
        answer.success().map(drop)
    }
}
