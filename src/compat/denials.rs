//! Answers a denied request, in oauth2-proxy's way if `[oauth2_proxy]` is set and otherwise in
//! doorward's own.
//!
//! `[oauth2_proxy]` is the section of the configuration with which doorward takes oauth2-proxy's
//! place. A request is unadmitted if it was not let through to its app, which includes one that
//! only lacks a sign-in.

use axum::response::Response;
use http::StatusCode;
use http::header::ACCEPT;

use crate::app::Snapshot;
use crate::web::denial::{self, UnadmittedRequest};
use crate::web::failure::Failure;
use crate::web::sign_in_params::SignInParams;
use crate::web::{OwnResponse, sign_in};

/// Who reads the response to a request that was not admitted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    /// The browser or program that made the request.
    Client,
    /// A front proxy has called `auth`, and wants only a status.
    AuthCall,
}

pub fn respond_to_denial(
    snapshot: &Snapshot,
    unadmitted: &UnadmittedRequest,
    audience: Audience,
) -> OwnResponse {
    let forces_json = wants_json(snapshot, unadmitted);
    let response = denial::respond(snapshot, unadmitted, |params| {
        match &snapshot.config.oauth2_proxy {
            None => denial::send_to_sign_in(snapshot, unadmitted, params),
            Some(_) if audience == Audience::AuthCall || forces_json => {
                Err(Failure::SignInNeeded {
                    link: params.link(snapshot),
                })
            }
            Some(settings) if settings.skip_provider_button => {
                Ok(params.redirect_to_login(snapshot, &unadmitted.request.headers))
            }
            // oauth2-proxy shows its sign-in page with 403.
            Some(_) => Ok(provider_buttons(snapshot, &params, StatusCode::FORBIDDEN)),
        }
    });
    OwnResponse {
        forces_json,
        ..OwnResponse::for_client(unadmitted.client, response)
    }
}

/// Says whether oauth2-proxy would have taken this visitor for a program.
pub fn wants_json(snapshot: &Snapshot, unadmitted: &UnadmittedRequest) -> bool {
    snapshot
        .config
        .oauth2_proxy
        .as_ref()
        .is_some_and(|settings| {
            let mut accepted = unadmitted
                .request
                .headers
                .get_all(ACCEPT)
                .iter()
                .filter_map(|field| field.to_str().ok());
            settings.force_json_errors
                || settings.api_routes.is_match(unadmitted.request.uri.path())
                || accepted.any(|types| {
                    types
                        .split(',')
                        .any(|kind| kind.trim() == "application/json")
                })
        })
}

/// Shows the page with a button for each provider.
pub fn provider_buttons(
    snapshot: &Snapshot,
    params: &SignInParams,
    status: StatusCode,
) -> Response {
    sign_in::chooser(
        status,
        &sign_in::eligible_providers(snapshot, params),
        params,
        None,
        |params| params.link(snapshot),
    )
}
