//! The JSON API, which takes service tokens. Its routes and its OpenAPI document come from the same
//! handlers.

mod directory;
mod people;
mod requests;
mod rules;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::FromRequestParts;
use axum::routing::get;
use axum::{Json, Router};
use http::request::Parts;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{ContentBuilder, Info, OpenApi, Ref, RefOr, ResponseBuilder, Server};
use utoipa::{IntoParams, PartialSchema, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::failure::Failure;
use super::{Live, Visit, read_body};
use crate::admin::rules::MAX_BYTES;
use crate::admin::{Admin, AdminError};
use crate::base::text::without_mark;
use crate::proxy::BadRequest;
use crate::store::{Page, Paging};

const USUAL_ROWS: usize = 100;
const MOST_ROWS: usize = 1000;

type Answer<T> = Result<Json<T>, Failure>;

/// Builds the API's router. `url` is the base URL that the OpenAPI document gives.
pub fn router(url: String) -> Router<Arc<Live>> {
    let (router, mut document) = OpenApiRouter::new()
        .routes(routes!(requests::list_requests))
        .routes(routes!(requests::get_request))
        .routes(routes!(requests::approve_request))
        .routes(routes!(requests::reject_request))
        .routes(routes!(requests::reopen_request))
        .routes(routes!(requests::decide_requests))
        .routes(routes!(requests::list_grants))
        .routes(routes!(requests::revoke_grant))
        .routes(routes!(people::list_users))
        .routes(routes!(people::get_user))
        .routes(routes!(people::sign_out_everywhere))
        .routes(routes!(people::block_user))
        .routes(routes!(people::unblock_user))
        .routes(routes!(people::list_blocks))
        .routes(routes!(people::list_sessions))
        .routes(routes!(people::revoke_session))
        .routes(routes!(people::list_tenants))
        .routes(routes!(people::explain))
        .routes(routes!(people::list_audit))
        .routes(routes!(rules::list_rules))
        .routes(routes!(rules::get_rules, rules::save_rules))
        .routes(routes!(rules::preview_rules))
        .routes(routes!(rules::list_versions))
        .routes(routes!(rules::restore_version))
        .routes(routes!(directory::list_sources))
        .routes(routes!(directory::sync_source))
        .routes(routes!(directory::list_identities))
        .routes(routes!(directory::get_person))
        .routes(routes!(directory::list_dimensions))
        .routes(routes!(directory::list_attributes))
        .routes(routes!(directory::list_rulesets))
        .routes(routes!(directory::list_members))
        .routes(routes!(directory::list_staged_members))
        .routes(routes!(directory::list_resources))
        .routes(routes!(directory::plan_resource))
        .routes(routes!(directory::apply_resource))
        .split_for_parts();
    describe_what_all_share(&mut document, url);
    let unknown = async || {
        Failure::from(AdminError::NotFound(
            "the API has no such path; openapi.json lists them".into(),
        ))
    };
    Router::new().nest(
        "/api/v1",
        router
            .route("/openapi.json", get(async || Json(document)))
            .fallback(unknown),
    )
}

/// RFC 9457.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes what `Failure` writes")]
struct Problem {
    status: u16,
    title: String,
    detail: String,
    /// Finds the cause in the log.
    reference: Option<String>,
}

fn describe_what_all_share(document: &mut OpenApi, url: String) {
    document.info = Info::new("doorward", "1");
    document.servers = Some(vec![Server::new(url)]);
    document.security = Some(vec![SecurityRequirement::new(
        "token",
        Vec::<String>::new(),
    )]);
    let components = document.components.get_or_insert_default();
    components.add_security_scheme(
        "token",
        SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
    );
    components
        .schemas
        .insert("Problem".into(), Problem::schema());
    let problem = ContentBuilder::new()
        .schema(Some(Ref::from_schema_name("Problem")))
        .build();
    let failure = ResponseBuilder::new()
        .description("The call failed.")
        .content("application/problem+json", problem)
        .build();
    for path in document.paths.paths.values_mut() {
        for operation in [
            &mut path.get,
            &mut path.put,
            &mut path.post,
            &mut path.delete,
        ]
        .into_iter()
        .flatten()
        {
            if let Some(RefOr::T(success)) = operation.responses.responses.get_mut("200") {
                success.description = "The call succeeded.".into();
            }
            operation
                .responses
                .responses
                .insert("default".into(), failure.clone().into());
            operation.tags = None;
        }
    }
}

/// An API request that is authenticated with a service token.
struct Call {
    visit: Visit,
    admin: Admin,
}

impl FromRequestParts<Arc<Live>> for Call {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, live: &Arc<Live>) -> Result<Self, Failure> {
        let visit = Visit::from_request_parts(parts, live).await?;
        if !visit.is_on_public_host() {
            return Err(Failure::Bad(BadRequest::NoRoute));
        }
        // A session cookie is not accepted, so no page can call the API in its visitor's name.
        let who = visit
            .caller(None)
            .await?
            .filter(|who| who.principal.credential.is_service_account());
        Ok(Self {
            admin: visit.admin(&who.ok_or(Failure::NoServiceToken)?).await?,
            visit,
        })
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct PageQuery {
    /// The `next` of the page before.
    after: Option<String>,
    /// From 1 to 1000; by default 100.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<usize>,
    /// By default the oldest come first.
    newest_first: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct Listing<T> {
    items: Vec<T>,
    /// Null on the last page.
    next: Option<String>,
}

impl<T> From<Page<T>> for Listing<T> {
    fn from(page: Page<T>) -> Self {
        Self {
            items: page.rows,
            next: page.next.map(|cursor| cursor.to_string()),
        }
    }
}

impl Call {
    /// Parses the query. Unlike that of `Visit::query`, the error says which parameter is wrong.
    fn query<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        axum::extract::Query::try_from_uri(&self.visit.uri)
            .map(|query| query.0)
            .map_err(|error| Failure::Unprocessable(error.body_text()))
    }

    fn paging(&self) -> Result<Paging, Failure> {
        let PageQuery {
            after,
            limit,
            newest_first,
        } = self.query()?;
        let after = after.map(|text| {
            text.parse()
                .map_err(|()| Failure::Unprocessable("`after` is not the `next` of a page".into()))
        });
        match limit.unwrap_or(USUAL_ROWS) {
            limit @ 1..=MOST_ROWS => Ok(Paging {
                after: after.transpose()?,
                limit,
                newest_first: newest_first.unwrap_or(false),
            }),
            _ => Err(Failure::Unprocessable(format!(
                "`limit` must be from 1 to {MOST_ROWS}"
            ))),
        }
    }

    /// Parses the JSON body, and then works out the caller's rights again. An empty body counts as
    /// `{}`.
    async fn body<T: DeserializeOwned>(&mut self, body: Body) -> Result<T, Failure> {
        let bytes = read_body(body, 2 * MAX_BYTES).await?;
        self.admin = self.visit.admin_by_now().await?;
        let json = if bytes.is_empty() {
            b"{}"
        } else {
            without_mark(&bytes)
        };
        serde_json::from_slice(json).map_err(|error| {
            Failure::Unprocessable(format!("the body is not the JSON expected: {error}"))
        })
    }

    /// Catches up with the change feed, so that a change is in force on this node before the
    /// response is sent.
    async fn changed<T>(&self, result: T) -> Answer<T> {
        self.visit.app.feed.catch_up().await?;
        Ok(Json(result))
    }
}
