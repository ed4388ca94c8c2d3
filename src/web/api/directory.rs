//! Implements the API's endpoints for the directory: sources, people, attributes, rulesets and
//! resources.
//!
//! The directory is doorward's list of an organisation's people, which a sync reads from sources
//! such as LDAP. A manifest is the stored members of a ruleset. A staged rule decides nothing yet.
//! A run is held, and changes nothing until it is confirmed, if it looks like a mistake.
//! `call.admin` checks each permission, and the doc comments are published in the OpenAPI document.

use axum::Json;
use axum::body::Body;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::call::{ApiResult, Call};
use super::paging::{Listing, PageQuery};
use crate::admin::directory::MemberQuery;
use crate::admin::directory::views::{
    AttributeView, DimensionView, DirectoryPerson, Member, ResourceStatus, RulesetSummary,
    SourceIdentity, SourceStatus,
};
use crate::directory::{Plan, Synced, no_progress};

fn respond_with_all<T>(items: Vec<T>) -> ApiResult<Listing<T>> {
    Ok(Json(Listing::single_page(items)))
}

/// The confirmation of a sync or an apply that was held.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Confirmation {
    /// The code of the held run, to let it go ahead. Leave it out for an ordinary run.
    confirm: Option<String>,
}

/// List the directory's sources
///
/// Includes the result of the last sync of each.
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/sources",
    responses((status = OK, body = Listing<SourceStatus>))
)]
pub async fn list_sources(call: Call) -> ApiResult<Listing<SourceStatus>> {
    respond_with_all(call.admin.sources().await?)
}

/// Sync a source now
///
/// If it would remove more people than `removal_limit` allows, nothing changes and the answer is
/// 409; call again with the code as `confirm`. If it fails, the answer is 422.
///
/// Needs the permission `directory.manage`.
#[utoipa::path(
    post,
    path = "/directory/sources/{id}/sync",
    params(("id" = String, Path, description = "The source's name.")),
    request_body = Confirmation,
    responses((status = OK, body = Synced))
)]
pub async fn sync_source(mut call: Call, body: Body) -> ApiResult<Synced> {
    let Confirmation { confirm } = call.body(body).await?;
    let confirmed = Vec::from_iter(confirm);
    let name = call.context.parameter("id");
    let synced = call
        .admin
        .sync(Some(name), confirmed, &no_progress())
        .await?;
    call.respond_after_change(synced).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct IdentityQuery {
    /// Only records from the source with this name.
    source: Option<String>,
    /// Only people whose email address starts with this.
    search: Option<String>,
}

/// List the sources' records of people
///
/// They are ordered by email address. `limit` counts people, and each may have several records.
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/identities",
    params(IdentityQuery, PageQuery),
    responses((status = OK, body = Listing<SourceIdentity>))
)]
pub async fn list_identities(call: Call) -> ApiResult<Listing<SourceIdentity>> {
    let IdentityQuery { source, search } = call.query()?;
    let page = call
        .admin
        .identities(source.as_deref(), search.as_deref(), &call.paging()?)
        .await?;
    Ok(Json(page.into()))
}

/// Get a person in the directory
///
/// Includes each source's record of them, and their memberships.
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/people/{id}",
    params(("id" = String, Path, description = "The person's id or email address.")),
    responses((status = OK, body = DirectoryPerson))
)]
pub async fn get_person(call: Call) -> ApiResult<DirectoryPerson> {
    Ok(Json(call.admin.person(call.context.parameter("id")).await?))
}

/// List dimensions
///
/// A dimension is a field of people's profiles, such as `division`.
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/dimensions",
    responses((status = OK, body = Listing<DimensionView>))
)]
pub async fn list_dimensions(call: Call) -> ApiResult<Listing<DimensionView>> {
    respond_with_all(call.admin.dimensions().await?)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AttributeQuery {
    /// Only the attributes of the dimension with this name.
    dimension: Option<String>,
}

/// List attributes, with their member counts
///
/// An attribute is the set of people who share a value, such as `division/sales`.
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/attributes",
    params(AttributeQuery),
    responses((status = OK, body = Listing<AttributeView>))
)]
pub async fn list_attributes(call: Call) -> ApiResult<Listing<AttributeView>> {
    respond_with_all(
        call.admin
            .attributes(call.query::<AttributeQuery>()?.dimension.as_deref())
            .await?,
    )
}

/// List rulesets, with their member counts
///
/// A ruleset is a named set of people, defined by rules.
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/rulesets",
    responses((status = OK, body = Listing<RulesetSummary>))
)]
pub async fn list_rulesets(call: Call) -> ApiResult<Listing<RulesetSummary>> {
    respond_with_all(call.admin.manifests().await?)
}

/// List the members of a ruleset or an attribute
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/rulesets/{id}/members",
    params(("id" = String, Path, description = "A ruleset's name, an attribute's id, or an attribute's name written like `division.sales`."), MemberQuery, PageQuery),
    responses((status = OK, body = Listing<Member>))
)]
pub async fn list_members(call: Call) -> ApiResult<Listing<Member>> {
    let page = call
        .admin
        .members(
            call.context.parameter("id"),
            &call.query()?,
            &call.paging()?,
        )
        .await?;
    Ok(Json(page.into()))
}

/// List whom staged rules would add to or remove from a ruleset
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/rulesets/{id}/staged",
    params(("id" = String, Path, description = "A ruleset's name, an attribute's id, or an attribute's name written like `division.sales`.")),
    responses((status = OK, body = Listing<Member>))
)]
pub async fn list_staged_members(call: Call) -> ApiResult<Listing<Member>> {
    respond_with_all(
        call.admin
            .staged_members(call.context.parameter("id"))
            .await?,
    )
}

/// List resources
///
/// A resource is a group in another system that is kept in sync with a ruleset. Includes the result
/// of the last apply of each.
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/resources",
    responses((status = OK, body = Listing<ResourceStatus>))
)]
pub async fn list_resources(call: Call) -> ApiResult<Listing<ResourceStatus>> {
    respond_with_all(call.admin.resources().await?)
}

/// Show the changes that a resource's group needs
///
/// Compares the group with its ruleset, and changes nothing.
///
/// Needs the permission `directory.read`.
#[utoipa::path(
    get,
    path = "/directory/resources/{id}/plan",
    params(("id" = String, Path, description = "The resource's name.")),
    responses((status = OK, body = Plan))
)]
pub async fn plan_resource(call: Call) -> ApiResult<Plan> {
    Ok(Json(call.admin.plan(call.context.parameter("id")).await?))
}

/// Update a resource's group to match its ruleset
///
/// If it would remove more members than `removal_limit` allows, nothing changes and the answer is
/// 409; call again with the code as `confirm`. If it fails, the answer is 422.
///
/// Needs the permission `directory.manage`.
#[utoipa::path(
    post,
    path = "/directory/resources/{id}/apply",
    params(("id" = String, Path, description = "The resource's name.")),
    request_body = Confirmation,
    responses((status = OK, body = Plan))
)]
pub async fn apply_resource(mut call: Call, body: Body) -> ApiResult<Plan> {
    let Confirmation { confirm } = call.body(body).await?;
    let confirmed = Vec::from_iter(confirm);
    Ok(Json(
        call.admin
            .apply(call.context.parameter("id"), confirmed)
            .await?,
    ))
}
