//! Implements the API's endpoint that explains a user's access to a route.
//!
//! A route is a host and a path prefix, with its app and its policy. `Call` authenticates the
//! caller, and `call.admin` checks the permissions. The doc comments are published in the OpenAPI
//! document.

use axum::Json;
use serde::Deserialize;
use utoipa::IntoParams;

use super::call::{ApiResult, Call};
use crate::admin::Finding;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ExplainQuery {
    /// The user's id, email address or subject.
    user: String,
    /// The name of the route.
    route: String,
    /// The IP address that the request would come from. By default it is unknown.
    client_ip: Option<String>,
    /// The HTTP method of the request. The default is GET.
    method: Option<String>,
}

/// Explain a user's access to a route
///
/// Evaluates the rules and changes nothing. Without `directory.read`, conditions on the directory
/// are shown as `hidden`, and people who have never signed in are not found.
///
/// Needs the permission `users.read` together with `rules.read`.
#[utoipa::path(
    get,
    path = "/explain",
    params(ExplainQuery),
    responses((status = OK, body = Finding))
)]
pub async fn explain(call: Call) -> ApiResult<Finding> {
    let ExplainQuery {
        user,
        route,
        client_ip,
        method,
    } = call.query()?;
    Ok(Json(
        call.admin
            .explain_route(&user, &route, client_ip.as_deref(), method.as_deref())
            .await?,
    ))
}
