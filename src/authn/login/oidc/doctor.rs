//! Runs the checks of `doorward doctor` on an OpenID Connect provider, without signing anyone in.
//!
//! Each check adds a `Finding`, which is one line of that command's report.

use http::header::{DATE, LOCATION};
use http::{Request, Response};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use url::Url;

use super::Oidc;
use super::client::TokenError;
use super::discovery::Metadata;
use crate::authn::login::{Finding, LoginError, Prompt};
use crate::base::quoting::quoted;
use crate::base::secret::Secret;
use crate::config::{ClientAuth, Logout, StepUpRequirement};

impl Oidc {
    /// Says whether the provider lists this scope and the configuration does not ask for it.
    pub async fn has_unrequested_scope(&self, scope: &str) -> bool {
        let is_requested = self
            .settings
            .scopes
            .iter()
            .any(|requested| requested == scope);
        !is_requested
            && self
                .metadata()
                .await
                .is_ok_and(|metadata| metadata.lists_scope(scope))
    }

    /// Adds a finding for each check. An error means that the remaining checks could not be run.
    pub(in crate::authn::login) async fn diagnose(
        &self,
        findings: &mut Vec<Finding>,
    ) -> Result<(), LoginError> {
        let metadata = self.metadata().await?;
        findings.push(Finding::ok("its discovery document matches `issuer`"));
        findings.extend(
            metadata
                .trailing_slash_warning(&self.settings)
                .map(Finding::warning),
        );
        for scope in self
            .settings
            .scopes
            .iter()
            .filter(|scope| !metadata.can_support_scope(scope))
        {
            findings.push(Finding::warning(format!(
                "it does not list the scope `{scope}`; if sign-ins fail, remove that from `scopes`"
            )));
        }
        self.keys
            .diagnose(&self.http, metadata.jwks_uri.as_str(), findings)
            .await?;

        let (url, attempt) = self
            .begin(
                &Secret::random(),
                Prompt::Nothing,
                &StepUpRequirement::default(),
            )
            .await?;
        let request = Request::get(url.as_str())
            .body(Vec::new())
            .map_err(LoginError::invalid)?;
        match self.http.send(request).await {
            Ok(page) => {
                findings.push(check_sign_in_page(&page));
                findings.extend(self.check_clock(&page));
            }
            Err(_) => findings.push(Finding::warning(format!(
                "its sign-in page {} cannot be reached from this machine; browsers must be able to reach it",
                metadata.authorization_endpoint.as_str()
            ))),
        }
        if let (Logout::IfRegistered, Some(url)) = (&self.settings.logout, self.logout_url().await?)
            && let Err(error) = self.check_logout_registered(&url).await
        {
            findings.push(Finding::warning(format!(
                "people will be signed out of doorward only: {}",
                error.into_cause()
            )));
        }
        findings.push(self.check_credentials(&metadata, &attempt).await?);
        Ok(())
    }

    /// Returns a finding only if the provider's clock is further from ours than `leeway` allows.
    fn check_clock(&self, page: &Response<Vec<u8>>) -> Option<Finding> {
        let provider_time = DateTimeParser::new()
            .parse_timestamp(page.headers().get(DATE)?.as_bytes())
            .ok()?;
        let skew = provider_time
            .duration_since(Timestamp::now())
            .unsigned_abs();
        // Whole seconds are compared, because the `Date` header is truncated to the second.
        (skew.as_secs() > self.provider.leeway.as_secs()).then(|| {
            Finding::error(format!(
                "its clock is {} s from this machine's, which is more than `leeway`; synchronise both with NTP",
                skew.as_secs()
            ))
        })
    }

    /// Tests the client's credentials by redeeming a made-up code. A provider authenticates the
    /// client before it looks at the code.
    async fn check_credentials(
        &self,
        metadata: &Metadata,
        attempt: &super::Attempt,
    ) -> Result<Finding, LoginError> {
        let is_public = matches!(self.settings.client_auth, ClientAuth::Public);
        let result = self
            .redeem(metadata, &Secret::random(), attempt.verifier())
            .await;
        Ok(match result {
            Err(error) if objects_only_to_the_code(&error) => Finding::ok(if is_public {
                "its token endpoint did not object to a public client"
            } else {
                "its token endpoint did not object to the client's credentials"
            }),
            Err(TokenError {
                code: Some(code),
                error,
                ..
            // Codes such as `invalid_client` and `unauthorized_client` blame the credentials.
            }) if code.ends_with("_client") => Finding::error(error.into_cause().to_string()),
            Err(TokenError {
                error: error @ LoginError::Unavailable(_),
                ..
            }) => return Err(error),
            _ => Finding::warning(
                "its token endpoint did not show whether the client's credentials are right",
            ),
        })
    }
}

/// Says whether the token endpoint accepted the client, and refused only the made-up code.
fn objects_only_to_the_code(error: &TokenError) -> bool {
    match error.code.as_deref() {
        Some("invalid_grant") => true,
        // Gitea gives this error for a wrong secret too, with another description.
        Some("unauthorized_client") => {
            error.description.as_deref() == Some("client is not authorized")
        }
        _ => false,
    }
}

/// Judges the answer to an authorization request. A provider reports a bad request by redirecting
/// with `error`, or with status 400 if it does not trust the client or its redirect URI.
fn check_sign_in_page(page: &Response<Vec<u8>>) -> Finding {
    let location = page
        .headers()
        .get(LOCATION)
        .and_then(|url| Url::parse(url.to_str().ok()?).ok());
    let parameter = |wanted| {
        Some(quoted(
            &location
                .as_ref()?
                .query_pairs()
                .find(|(name, _)| name == wanted)?
                .1,
        ))
    };
    match parameter("error") {
        Some(error) => {
            let description = parameter("error_description").unwrap_or_default();
            Finding::error(format!(
                "it refuses to begin a sign-in: {error} {description}"
            ))
        }
        None if page.status() == 400 => Finding::error(
            "its sign-in page answered 400; check `client_id`, and that the redirect URI is registered exactly",
        ),
        None if page.status().is_client_error() => {
            Finding::warning(format!("its sign-in page answered {}", page.status()))
        }
        None => Finding::ok("its sign-in page answers"),
    }
}
