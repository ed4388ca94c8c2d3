//! Runs the checks of `doorward doctor` on a SAML provider, without signing anyone in.
//!
//! Each check adds a `Finding`, which is one line of that command's report.

use jiff::Timestamp;

use super::Saml;
use crate::authn::login::{Finding, Level, LoginError};

impl Saml {
    /// Adds a finding for each check. An error means that the remaining checks could not be run.
    pub(in crate::authn::login) async fn diagnose(
        &self,
        findings: &mut Vec<Finding>,
        now: Timestamp,
    ) -> Result<(), LoginError> {
        let metadata = self.metadata.refresh(now).await?;
        let sso = self
            .settings
            .endpoint(&metadata.sso)
            .map_err(LoginError::unavailable)?;
        findings.push(Finding::ok(format!(
            "its entity id is {}, and its sign-in URL is {}",
            metadata.entity_id, sso.location
        )));
        findings.extend(
            metadata
                .valid_until
                .map(|end| Finding::of_expiry("its metadata", end, now, Level::Warning)),
        );
        // An expired certificate is only a warning, because a sign-in uses its key and not its
        // dates.
        for certificate in &metadata.certificates {
            let name = format!("its signing certificate {:.16}", certificate.sha256());
            findings.extend(match certificate.key_error() {
                Some(error) => Some(Finding::warning(format!("{name} {error}"))),
                None => certificate
                    .expires_at()
                    .map(|end| Finding::of_expiry(&name, end, now, Level::Warning)),
            });
        }
        if metadata.wants_signed_requests && !self.signs_requests(Some(&metadata)) {
            findings.push(Finding::error(
                "it requires signed requests; remove `sign_requests = false`",
            ));
        }
        findings.push(match self.metadata.check_reachable(&sso.location).await {
            Ok(()) => Finding::ok("its sign-in page answers"),
            Err(cause) => Finding::warning(format!(
                "its sign-in page cannot be reached from this machine, and browsers must be able to reach it: {cause}"
            )),
        });
        Ok(())
    }
}
