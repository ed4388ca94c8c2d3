//! Serves the SCIM endpoints under `scim/v2/SOURCE/` to the client that has the source's token.
//!
//! A source is a place from which the directory gets people. A SCIM source's client pushes its
//! users and groups here. The public host is the one in `public_url`.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use http::header::{AUTHORIZATION, CONTENT_TYPE, LOCATION, WWW_AUTHENTICATE};
use http::{HeaderValue, Method, StatusCode};
use serde_json::Value;

use super::failure::Failure;
use super::{ServerState, WebContext, read_body};
use crate::base::secret::Fingerprint;
use crate::base::text::strip_bom;
use crate::config::directory::Feed;
use crate::directory::scim::{
    self, Collection, ErrorResponse, GROUP, KINDS, Kind, MEDIA_TYPE, Query, USER,
};
use crate::store::{Actor, Entry, Event};

/// A status, and the JSON body if there is one.
type ScimResult = Result<(StatusCode, Option<Value>), ErrorResponse>;

pub fn router() -> Router<Arc<ServerState>> {
    Router::new().route("/scim/v2/{source}/{*rest}", any(handle))
}

async fn handle(context: WebContext, method: Method, body: Body) -> Response {
    let (status, json) = dispatch(&context, &method, body)
        .await
        .unwrap_or_else(|refusal| {
            (
                StatusCode::from_u16(refusal.status).unwrap_or(StatusCode::BAD_REQUEST),
                Some(refusal.json()),
            )
        });
    let Some(json) = json else {
        return status.into_response();
    };
    let mut response = (status, [(CONTENT_TYPE, MEDIA_TYPE)], json.to_string()).into_response();
    let header = match status {
        StatusCode::CREATED => json
            .pointer("/meta/location")
            .and_then(|url| Some((LOCATION, url.as_str()?.parse().ok()?))),
        StatusCode::UNAUTHORIZED => Some((WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
        _ => None,
    };
    response.headers_mut().extend(header);
    response
}

/// Checks the source's bearer token. An unknown source gets the same response as a wrong token.
fn authenticate(context: &WebContext) -> Result<(), ErrorResponse> {
    let header = context
        .headers
        .get(AUTHORIZATION)
        .and_then(|header| header.to_str().ok()?.split_once(' '));
    let given = header
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Bearer"))
        .map(|(_, token)| Fingerprint::of(token.trim().as_bytes()));
    match context
        .snapshot
        .config
        .directory
        .source(context.parameter("source"))
        .map(|source| &source.feed)
    {
        Some(Feed::Scim(token))
            if context.is_on_public_host() && given == Some(token.fingerprint()) =>
        {
            Ok(())
        }
        _ => {
            let actor = Actor {
                client: Some(context.client),
                ..Actor::named("visitor")
            };
            context.snapshot.audit.add(
                actor,
                Entry::new(
                    Event::TokenRefused,
                    None,
                    "a SCIM call without its source's token",
                ),
                context.now,
            );
            Err(ErrorResponse::new(
                401,
                "send the `token` of a SCIM source, to that source's URL, as `Authorization: Bearer`",
            ))
        }
    }
}

async fn dispatch(context: &WebContext, method: &Method, body: Body) -> ScimResult {
    authenticate(context)?;
    let snapshot = &context.snapshot;
    let source = context.parameter("source");
    let base = snapshot.config.scim_url(source);
    let collection = |kind: &'static Kind| Collection {
        store: snapshot.store.clone(),
        sealer: Arc::clone(&snapshot.sealer),
        source: source.into(),
        kind,
        base: base.clone(),
        most: snapshot.config.limits.people,
    };
    let rest = context.parameter("rest").trim_end_matches('/');
    let (endpoint, id) = rest
        .split_once('/')
        .map_or((rest, None), |(endpoint, id)| (endpoint, Some(id)));
    let kind = KINDS
        .into_iter()
        .find(|kind| kind.endpoint.eq_ignore_ascii_case(endpoint));
    let parameters: Value =
        url::form_urlencoded::parse(context.uri.query().unwrap_or_default().as_bytes()).collect();
    let query = Query::read(&parameters)?;
    let one = |status, resource| Ok((status, Some(query.project(resource))));
    match (method.as_str(), kind.map(collection), id) {
        ("GET", Some(collection), None) => search(&[collection], query).await,
        // A search's body is small, so it has a user's size limit whatever is searched.
        ("POST", Some(collection), Some(".search")) => {
            search(&[collection], Query::read(&json(body, &USER).await?)?).await
        }
        ("POST", None, None) if endpoint == ".search" => {
            search(
                &KINDS.map(collection),
                Query::read(&json(body, &USER).await?)?,
            )
            .await
        }
        ("POST", Some(collection), None) => one(
            StatusCode::CREATED,
            collection
                .create(json(body, collection.kind).await?)
                .await?,
        ),
        ("GET", Some(collection), Some(id)) => one(StatusCode::OK, collection.get(id).await?),
        ("PUT" | "PATCH", Some(collection), Some(id)) => {
            let resource = collection
                .update(
                    id,
                    json(body, collection.kind).await?,
                    *method == Method::PATCH,
                )
                .await?;
            // A PATCH of a group returns no body unless `attributes` asks for one. Otherwise a
            // large group would be sent back whole for each member who is added.
            let is_brief = *method == Method::PATCH
                && std::ptr::eq(collection.kind, &GROUP)
                && parameters.get("attributes").is_none();
            if is_brief {
                Ok((StatusCode::NO_CONTENT, None))
            } else {
                one(StatusCode::OK, resource)
            }
        }
        ("DELETE", Some(collection), Some(id)) => collection
            .delete(id)
            .await
            .map(|()| (StatusCode::NO_CONTENT, None)),
        (_, Some(_), _) => Err(wrong_method()),
        (_, None, _) => match describe(&base, endpoint, id)? {
            document if *method == Method::GET => Ok((StatusCode::OK, Some(document))),
            _ => Err(wrong_method()),
        },
    }
}

fn wrong_method() -> ErrorResponse {
    ErrorResponse::new(405, "this path does not take that method")
}

/// Returns a discovery document: `ServiceProviderConfig`, `ResourceTypes` or `Schemas`.
fn describe(base: &str, endpoint: &str, id: Option<&str>) -> Result<Value, ErrorResponse> {
    let unknown = || ErrorResponse::new(404, "there is no such path");
    let documents = match endpoint {
        "ServiceProviderConfig" if id.is_none() => return Ok(scim::service_provider(base)),
        "ResourceTypes" => scim::resource_types(base),
        "Schemas" => scim::schemas(base),
        "Bulk" | "Me" => return Err(ErrorResponse::new(501, "this is not supported")),
        _ => return Err(unknown()),
    };
    match (id, documents.len()) {
        (None, total) => Ok(scim::list_response(documents, total, 0)),
        (Some(id), _) => documents
            .into_iter()
            .find(|document| document.get("id") == Some(&id.into()))
            .ok_or_else(unknown),
    }
}

/// Returns one page of the matches, as if the collections were one list.
async fn search(collections: &[Collection], query: Query) -> ScimResult {
    let query = Arc::new(query);
    let mut resources = Vec::new();
    let mut total = 0;
    for collection in collections {
        let (page, count) = collection
            .list(
                &query,
                query.skip.saturating_sub(total),
                query.count - resources.len(),
            )
            .await?;
        resources.extend(page);
        total += count;
    }
    Ok((
        StatusCode::OK,
        Some(scim::list_response(resources, total, query.skip)),
    ))
}

/// Reads a JSON body. `kind` only supplies the size limit.
async fn json(body: Body, kind: &Kind) -> Result<Value, ErrorResponse> {
    let bytes = read_body(body, kind.max_bytes)
        .await
        .map_err(|failure| match failure {
            Failure::TooLarge(limit) => ErrorResponse::new(
                413,
                format!("the body is larger than the limit of {} KiB", limit >> 10),
            ),
            _ => ErrorResponse::bad("invalidSyntax", "the body did not arrive"),
        })?;
    serde_json::from_slice(strip_bom(&bytes)).map_err(|error| {
        ErrorResponse::bad("invalidSyntax", format!("the body is not JSON: {error}"))
    })
}
