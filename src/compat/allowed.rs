//! oauth2-proxy's `allowed_groups`, `allowed_emails` and `allowed_email_domains` parameters, with
//! which a front proxy narrows who may reach one location.
//!
//! An admission is the rules' decision to let a request through. These parameters can only withdraw
//! one, so it does no harm if a visitor adds them.

use http::{Request, Uri};
use url::form_urlencoded;

use crate::authz::{Admitted, SignedIn};
use crate::config::{Config, is_within};
use crate::observe::DecisionRecorder;
use crate::policy::Outcome;
use crate::web::OwnResponse;
use crate::web::failure::Failure;

/// Withdraws an admission if the parameters in `uri` exclude its user. The request is then logged
/// and counted as rejected.
pub fn apply_allowed_parameters<'c, B>(
    config: &Config,
    uri: &Uri,
    admitted: Admitted<'c, Request<B>>,
) -> Result<Admitted<'c, Request<B>>, Box<OwnResponse>> {
    if config.oauth2_proxy.is_none() || !is_excluded(uri, admitted.session()) {
        return Ok(admitted);
    }
    let request = admitted.into_parts().payload;
    if let Some(recorder) = request.extensions().get::<DecisionRecorder>() {
        recorder.override_outcome(Outcome::Reject.as_str());
    }
    Err(OwnResponse::new(Failure::ExcludedByParameters).into())
}

/// The user must match at least one value of each parameter that is given. A request with no
/// session, as on a public route, is never excluded.
fn is_excluded(uri: &Uri, session: Option<&SignedIn>) -> bool {
    let (Some(query), Some(session)) = (uri.query(), session) else {
        return false;
    };
    let fails = |parameter: &str, is_allowed: &dyn Fn(&str) -> bool| {
        let lists: Vec<_> = form_urlencoded::parse(query.as_bytes())
            .filter(|(name, _)| name == parameter)
            .collect();
        let mut values = lists
            .iter()
            .flat_map(|(_, list)| list.split(','))
            .filter(|value| !value.is_empty())
            .peekable();
        values.peek().is_some() && !values.any(is_allowed)
    };
    let identity = &session.principal.identity;
    let groups = identity.claims().find("groups").values;
    let email = identity.email();
    let domain = email
        .as_deref()
        .and_then(|email| email.split_once('@'))
        .map(|(_, domain)| domain)
        // An address with several `@` has no clear domain, and so matches none.
        .filter(|domain| !domain.contains('@'));
    fails("allowed_groups", &|allowed| {
        groups.iter().any(|group| group == allowed)
    }) || fails("allowed_emails", &|allowed| {
        email.as_deref() == Some(allowed)
    }) || fails("allowed_email_domains", &|allowed| {
        domain.is_some_and(|domain| is_within(domain, allowed))
    })
}
