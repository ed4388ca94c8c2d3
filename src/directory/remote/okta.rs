//! A client for Okta's management API, shared by Okta sources and Okta resources.
//!
//! A source reads Okta's users into the directory, and a resource is an Okta group whose members
//! doorward manages.

use http::header::LINK;
use serde_json::Value;
use url::Url;

use super::http::{ApiClient, ApiResponse};
use super::{ListingBudget, RemoteError};
use crate::config::Config;
use crate::config::directory::Api;

pub struct Okta {
    pub remote: ApiClient,
    max_entries: usize,
}

impl Okta {
    pub fn new(api: &Api, config: &Config) -> Result<Self, RemoteError> {
        let mut base = api.url.clone();
        // The configured URL may or may not end in `/api/v1` already.
        base.set_path(&format!(
            "{}/api/v1",
            api.url
                .path()
                .trim_end_matches('/')
                .trim_end_matches("/api/v1")
        ));
        Ok(Self {
            remote: ApiClient::new(&base, api.ca.as_ref(), config)?.authorized("SSWS", &api.token),
            max_entries: config.limits.people,
        })
    }

    /// Calls `on_page` with each page of the users at `path`.
    pub async fn list(
        &mut self,
        path: &[&str],
        mut on_page: impl FnMut(Vec<Value>) + Send,
    ) -> Result<(), RemoteError> {
        let mut next = Some(self.remote.url(path, &[("limit", "200")]));
        let mut budget = ListingBudget::new(self.max_entries);
        while let Some(url) = next {
            let mut response = self.remote.get(&url).await?;
            let Value::Array(users) = response.body.take() else {
                return Err(response.missing_error("a list of users"));
            };
            budget.add_page(users.len())?;
            next = next_page(&response, &url)?;
            on_page(users);
        }
        Ok(())
    }
}

/// Returns the URL of the next page. The API token is sent with each call, so a link to another
/// origin is refused.
fn next_page(response: &ApiResponse, current: &Url) -> Result<Option<Url>, RemoteError> {
    let lines: Vec<_> = response
        .headers
        .get_all(LINK)
        .iter()
        .map(|line| String::from_utf8_lossy(line.as_bytes()))
        .collect();
    let mut links = lines
        .iter()
        .flat_map(|line| line.split('<'))
        .filter_map(|link| link.split_once('>'));
    let Some((link, _)) =
        links.find(|(_, parameters)| parameters.replace(['"', ' '], "").contains("rel=next"))
    else {
        return Ok(None);
    };
    match current.join(link) {
        Ok(next) if next == *current => Err(RemoteError::OktaPageLoop {
            url: current.to_string(),
        }),
        Ok(next) if next.origin() == current.origin() => Ok(Some(next)),
        _ => Err(RemoteError::OktaPageElsewhere { link: link.into() }),
    }
}
