//! The API's endpoints for the directory: sources, people, attributes, rulesets and resources.

use axum::Json;
use axum::body::Body;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::{Answer, Call, Listing, PageQuery};
use crate::admin::directory::MemberQuery;
use crate::admin::directory::views::{
    AttributeView, DimensionView, DirectoryPerson, Manifest, Member, ResourceStatus,
    SourceIdentity, SourceStatus,
};
use crate::directory::{Plan, Synced, silent};

fn whole<T>(items: Vec<T>) -> Answer<Listing<T>> {
    Ok(Json(Listing { items, next: None }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Confirmation {
    /// The code of a run that was held.
    confirm: Option<String>,
}

/// List the sources, with how the last sync of each went.
#[utoipa::path(get, path = "/directory/sources", responses((status = OK, body = Listing<SourceStatus>)))]
pub async fn list_sources(call: Call) -> Answer<Listing<SourceStatus>> {
    whole(call.admin.sources().await?)
}

/// Sync a source now. A sync that is held answers 409.
#[utoipa::path(post, path = "/directory/sources/{id}/sync", params(("id" = String, Path)), request_body = Confirmation, responses((status = OK, body = Synced)))]
pub async fn sync_source(mut call: Call, body: Body) -> Answer<Synced> {
    let confirmed = call
        .body::<Confirmation>(body)
        .await?
        .confirm
        .into_iter()
        .collect();
    call.changed(
        call.admin
            .sync(Some(call.visit.parameter("id")), confirmed, &silent())
            .await?,
    )
    .await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct IdentityQuery {
    source: Option<String>,
    /// The start of an address.
    search: Option<String>,
}

/// List the identities, by address. `limit` counts people, and each may have several.
#[utoipa::path(get, path = "/directory/identities", params(IdentityQuery, PageQuery), responses((status = OK, body = Listing<SourceIdentity>)))]
pub async fn list_identities(call: Call) -> Answer<Listing<SourceIdentity>> {
    let IdentityQuery { source, search } = call.query()?;
    Ok(Json(
        call.admin
            .identities(source.as_deref(), search.as_deref(), &call.paging()?)
            .await?
            .into(),
    ))
}

/// One person, by id or address, with their identities and memberships.
#[utoipa::path(get, path = "/directory/people/{id}", params(("id" = String, Path)), responses((status = OK, body = DirectoryPerson)))]
pub async fn get_person(call: Call) -> Answer<DirectoryPerson> {
    Ok(Json(call.admin.person(call.visit.parameter("id")).await?))
}

/// List the dimensions.
#[utoipa::path(get, path = "/directory/dimensions", responses((status = OK, body = Listing<DimensionView>)))]
pub async fn list_dimensions(call: Call) -> Answer<Listing<DimensionView>> {
    whole(call.admin.dimensions().await?)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AttributeQuery {
    dimension: Option<String>,
}

/// List the attributes, with their counts.
#[utoipa::path(get, path = "/directory/attributes", params(AttributeQuery), responses((status = OK, body = Listing<AttributeView>)))]
pub async fn list_attributes(call: Call) -> Answer<Listing<AttributeView>> {
    whole(
        call.admin
            .attributes(call.query::<AttributeQuery>()?.dimension.as_deref())
            .await?,
    )
}

/// List the rulesets, with their counts.
#[utoipa::path(get, path = "/directory/rulesets", responses((status = OK, body = Listing<Manifest>)))]
pub async fn list_rulesets(call: Call) -> Answer<Listing<Manifest>> {
    whole(call.admin.manifests().await?)
}

/// List the members of a ruleset, or of an attribute given by its id or like `division.sales`.
#[utoipa::path(get, path = "/directory/rulesets/{id}/members", params(("id" = String, Path), MemberQuery, PageQuery), responses((status = OK, body = Listing<Member>)))]
pub async fn list_members(call: Call) -> Answer<Listing<Member>> {
    Ok(Json(
        call.admin
            .members(call.visit.parameter("id"), &call.query()?, &call.paging()?)
            .await?
            .into(),
    ))
}

/// List whom the staged rules would add to a ruleset, or remove from it.
#[utoipa::path(get, path = "/directory/rulesets/{id}/staged", params(("id" = String, Path)), responses((status = OK, body = Listing<Member>)))]
pub async fn list_staged_members(call: Call) -> Answer<Listing<Member>> {
    whole(
        call.admin
            .staged_members(call.visit.parameter("id"))
            .await?,
    )
}

/// List the resources, with how the last apply of each went.
#[utoipa::path(get, path = "/directory/resources", responses((status = OK, body = Listing<ResourceStatus>)))]
pub async fn list_resources(call: Call) -> Answer<Listing<ResourceStatus>> {
    whole(call.admin.resources().await?)
}

/// Compare a resource's group with its ruleset.
#[utoipa::path(get, path = "/directory/resources/{id}/plan", params(("id" = String, Path)), responses((status = OK, body = Plan)))]
pub async fn plan_resource(call: Call) -> Answer<Plan> {
    Ok(Json(call.admin.plan(call.visit.parameter("id")).await?))
}

/// Bring a resource's group into step. An apply that is held answers 409.
#[utoipa::path(post, path = "/directory/resources/{id}/apply", params(("id" = String, Path)), request_body = Confirmation, responses((status = OK, body = Plan)))]
pub async fn apply_resource(mut call: Call, body: Body) -> Answer<Plan> {
    let confirmed = call
        .body::<Confirmation>(body)
        .await?
        .confirm
        .into_iter()
        .collect();
    Ok(Json(
        call.admin
            .apply(call.visit.parameter("id"), confirmed)
            .await?,
    ))
}
