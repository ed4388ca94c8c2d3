//! Fetches a user's groups from Microsoft Graph. Entra ID sends only a pointer in place of more
//! than 200 groups.
//!
//! Entra ID calls this *overage*. Until they are fetched, the groups are marked as *withheld*, and
//! a condition on them is *in doubt*: it holds only in a rule that keeps people out.

use serde::Deserialize;
use serde_json::json;

use super::Oidc;
use super::client::Tokens;
use super::discovery::Metadata;
use crate::authn::login::LoginError;
use crate::authn::login::claim_sources::{mark_overage, set_source};
use crate::policy::{Claims, FETCHED_IDS};

#[derive(Deserialize)]
struct Memberships {
    value: Vec<String>,
}

impl Oidc {
    /// Adds the groups that the token withheld. On failure they stay in doubt, and only an outage
    /// is returned as an error. The URL in the token's pointer is never called, because it would
    /// receive the access token.
    pub(super) async fn add_overage_groups(
        &self,
        metadata: &Metadata,
        claims: &mut Claims,
        tokens: &Tokens,
    ) -> Result<(), LoginError> {
        mark_overage(claims);
        let Some(graph) = metadata
            .graph_url(&self.settings)
            .filter(|_| claims.find("groups").withheld)
        else {
            return Ok(());
        };
        let url = format!("{}/me/getMemberObjects", graph.trim_end_matches('/'));
        let token = tokens.access_token.clone();
        let mut call = self.http.call("list of groups", &url).with_token(&token);
        // Ask for all groups, because the claim may be configured to include distribution lists.
        call.json = Some(json!({"securityEnabledOnly": false}));
        let groups = match call
            .fetch_json::<Memberships>()
            .await
            .map_err(LoginError::from)
        {
            Ok(groups) => groups.value,
            Err(error) => {
                tracing::warn!(
                    provider = self.provider.name,
                    cause = error.to_string(),
                    "group overage: Microsoft Graph did not list the user's groups; add `User.Read` to `scopes`, or have \
                     Entra ID send only the groups that are assigned to this app"
                );
                return if matches!(error, LoginError::Unavailable(_)) {
                    Err(error)
                } else {
                    Ok(())
                };
            }
        };
        claims.0.insert("groups".into(), groups.into());
        // Graph returns ids, but the claim may be configured to carry names. The claim therefore
        // stays marked, so that a rule that asks for a name is in doubt.
        set_source(claims, "groups", Some(FETCHED_IDS));
        Ok(())
    }
}
