//! Authenticates an API call, and parses its query and body.
//!
//! A service token is a secret that doorward issues for a script. The API is served only on the
//! public host, the one in `public_url`.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::extract::FromRequestParts;
use http::request::Parts;
use serde::de::DeserializeOwned;

use super::error::InputError;
use super::paging::PageQuery;
use crate::admin::Admin;
use crate::admin::rules::MAX_BYTES;
use crate::base::text::strip_bom;
use crate::base::time::parse_duration;
use crate::proxy::BadRequest;
use crate::store::Paging;
use crate::web::failure::Failure;
use crate::web::{ServerState, WebContext, read_body};

pub type ApiResult<T> = Result<Json<T>, Failure>;

/// An API request that is authenticated with a service token.
pub struct Call {
    pub context: WebContext,
    /// Performs each operation in the token's name, and checks its permissions for it.
    pub admin: Admin,
}

impl FromRequestParts<Arc<ServerState>> for Call {
    type Rejection = Failure;

    async fn from_request_parts(
        parts: &mut Parts,
        server_state: &Arc<ServerState>,
    ) -> Result<Self, Failure> {
        let context = WebContext::from_request_parts(parts, server_state).await?;
        if !context.is_on_public_host() {
            return Err(Failure::Bad(BadRequest::NoRoute));
        }
        // A session cookie is not accepted, so no page can call the API in its visitor's name.
        let caller = context
            .caller(None)
            .await?
            .filter(|caller| caller.principal.credential.is_service_account());
        Ok(Self {
            admin: context
                .admin(&caller.ok_or(Failure::NoServiceToken)?)
                .await?,
            context,
        })
    }
}

impl Call {
    /// Parses the query. Unlike that of `WebContext::query`, the error names the wrong parameter.
    pub fn query<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        axum::extract::Query::try_from_uri(&self.context.uri)
            .map(|query| query.0)
            .map_err(|rejection| InputError::Query { rejection }.into())
    }

    pub fn paging(&self) -> Result<Paging, Failure> {
        Ok(self.query::<PageQuery>()?.validate()?)
    }

    /// Parses the JSON body, and then works out the caller's rights again. An empty body counts as
    /// `{}`.
    pub async fn body<T: DeserializeOwned>(&mut self, body: Body) -> Result<T, Failure> {
        // The largest body holds one piece of the rules as TOML, which JSON's escapes make longer.
        let bytes = read_body(body, 2 * MAX_BYTES).await?;
        self.admin = self.context.fresh_admin().await?;
        let json = if bytes.is_empty() {
            b"{}"
        } else {
            strip_bom(&bytes)
        };
        serde_json::from_slice(json).map_err(|error| InputError::Body(error).into())
    }

    /// Catches up with the change feed, so that a change is in force on this node before the
    /// response is sent. The feed tells each node what to drop from its cache.
    pub async fn respond_after_change<T>(&self, result: T) -> ApiResult<T> {
        self.context.snapshot.feed.catch_up().await?;
        Ok(Json(result))
    }
}

/// Parses the optional `for` field of a body, which is a duration such as `8h`.
pub fn parse_length(text: Option<&str>) -> Result<Option<Duration>, InputError> {
    text.map(|text| parse_duration(text).ok_or(InputError::Duration))
        .transpose()
}
