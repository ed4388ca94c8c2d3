//! A client for Okta's management API, shared by Okta sources and Okta resources.

use http::header::LINK;
use serde_json::Value;
use url::Url;

use super::ListingBudget;
use super::http::{Answer, Remote};
use crate::base::quoting::quoted;
use crate::config::Config;
use crate::config::directory::Api;

pub struct Okta {
    pub remote: Remote,
    most: usize,
}

impl Okta {
    pub fn new(api: &Api, config: &Config) -> Result<Self, String> {
        let mut base = api.url.clone();
        base.set_path(&format!(
            "{}/api/v1",
            api.url
                .path()
                .trim_end_matches('/')
                .trim_end_matches("/api/v1")
        ));
        Ok(Self {
            remote: Remote::new(&base, api.ca.as_ref(), config)?.authorized("SSWS", &api.token),
            most: config.limits.people,
        })
    }

    /// Calls `take` with each page of the users at `path`.
    pub async fn list(
        &mut self,
        path: &[&str],
        mut take: impl FnMut(Vec<Value>) + Send,
    ) -> Result<(), String> {
        let mut next = Some(self.remote.url(path, &[("limit", "200")]));
        let mut tally = ListingBudget::up_to(self.most);
        while let Some(url) = next {
            let mut answer = self.remote.get(&url).await?;
            let Value::Array(users) = answer.body.take() else {
                return Err(answer.lacks("a list of users"));
            };
            tally.add_page(users.len())?;
            next = next_page(&answer, &url)?;
            take(users);
        }
        Ok(())
    }
}

/// Returns the URL of the next page. The API token is sent with each call, so a link to another
/// origin is refused.
fn next_page(answer: &Answer, present: &Url) -> Result<Option<Url>, String> {
    let lines: Vec<_> = answer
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
    match present.join(link) {
        Ok(next) if next == *present => Err(format!(
            "the listing does not end: the page after {present} is itself"
        )),
        Ok(next) if next.origin() == present.origin() => Ok(Some(next)),
        _ => Err(format!(
            "its next page is at {}, which is another server; set `url` to that one if it is Okta",
            quoted(link)
        )),
    }
}
