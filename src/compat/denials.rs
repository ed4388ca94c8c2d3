//! Answers a denied request, in oauth2-proxy's way if `[oauth2_proxy]` is set and else as usual.

use axum::response::Response;
use http::StatusCode;
use http::header::ACCEPT;

use crate::app::App;
use crate::web::denial::{self, Denied};
use crate::web::failure::Failure;
use crate::web::plan::Plan;
use crate::web::{Answer, sign_in};

/// `is_auth_call` says that a front proxy's call to `auth` reads the answer, and wants only a status.
pub fn answer_denial(app: &App, denied: &Denied, is_auth_call: bool) -> Answer {
    let response = denial::answer(app, denied, |plan| match &app.config.oauth2_proxy {
        None => denial::send_to_sign_in(app, denied, plan),
        Some(_) if is_auth_call || wants_json(app, denied) => Err(Failure::SignInNeeded {
            link: plan.link(app),
        }),
        Some(settings) if settings.skip_provider_button => {
            Ok(plan.set_out(app, &denied.request.headers))
        }
        Some(_) => Ok(buttons(app, &plan, StatusCode::FORBIDDEN)),
    });
    Answer {
        is_for_program: wants_json(app, denied),
        ..Answer::to(denied.client, response)
    }
}

/// Says whether oauth2-proxy would have taken this visitor for a program.
pub fn wants_json(app: &App, denied: &Denied) -> bool {
    app.config.oauth2_proxy.as_ref().is_some_and(|settings| {
        let mut accepted = denied
            .request
            .headers
            .get_all(ACCEPT)
            .iter()
            .filter_map(|field| field.to_str().ok());
        settings.force_json_errors
            || settings.api_routes.is_match(denied.request.uri.path())
            || accepted.any(|types| {
                types
                    .split(',')
                    .any(|kind| kind.trim() == "application/json")
            })
    })
}

/// Shows the page with a button for each provider.
pub fn buttons(app: &App, plan: &Plan, status: StatusCode) -> Response {
    sign_in::chooser(
        status,
        &sign_in::eligible_providers(app, plan),
        plan,
        None,
        |plan| plan.link(app),
    )
}
