//! oauth2-proxy's `allowed_groups`, `allowed_emails` and `allowed_email_domains` parameters, with
//! which a front proxy narrows who may reach one location.

use http::{Request, Uri};
use url::form_urlencoded;

use crate::authz::{Admitted, SignedIn};
use crate::config::{Config, is_within};
use crate::observe::DecisionRecorder;
use crate::policy::Outcome;
use crate::web::Answer;
use crate::web::failure::Failure;

/// Withdraws an admission if the parameters in `uri` exclude its user. The request is then logged
/// and counted as rejected.
pub fn apply_allowed_parameters<'c, B>(
    config: &Config,
    uri: &Uri,
    admitted: Admitted<'c, Request<B>>,
) -> Result<Admitted<'c, Request<B>>, Box<Answer>> {
    if config.oauth2_proxy.is_none() || !excludes(uri, admitted.who()) {
        return Ok(admitted);
    }
    let request = admitted.into_parts().payload;
    if let Some(recorder) = request.extensions().get::<DecisionRecorder>() {
        recorder.overrule(Outcome::Reject.as_str());
    }
    Err(Answer::new(Failure::Excluded).into())
}

/// Each parameter that is given must hold, by any of its values.
fn excludes(uri: &Uri, who: Option<&SignedIn>) -> bool {
    let (Some(query), Some(who)) = (uri.query(), who) else {
        return false;
    };
    let fails = |parameter: &str, holds: &dyn Fn(&str) -> bool| {
        let lists: Vec<_> = form_urlencoded::parse(query.as_bytes())
            .filter(|(name, _)| name == parameter)
            .collect();
        let mut values = lists
            .iter()
            .flat_map(|(_, list)| list.split(','))
            .filter(|value| !value.is_empty())
            .peekable();
        values.peek().is_some() && !values.any(holds)
    };
    let identity = &who.principal.identity;
    let groups = identity.claims().find("groups").values;
    let email = identity.email();
    let domain = email
        .as_deref()
        .and_then(|email| email.split_once('@'))
        .map(|(_, domain)| domain)
        .filter(|domain| !domain.contains('@'));
    fails("allowed_groups", &|allowed| {
        groups.iter().any(|group| group == allowed)
    }) || fails("allowed_emails", &|allowed| {
        email.as_deref() == Some(allowed)
    }) || fails("allowed_email_domains", &|allowed| {
        domain.is_some_and(|domain| is_within(domain, allowed))
    })
}
