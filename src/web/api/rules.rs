//! Implements the API's endpoints that read and save policies, lists, rulesets, roles and mappings
//! as TOML.
//!
//! Each of these is a part. The saved versions of a managed part are numbered from 1, and take the
//! place of what the configuration file says. A staged rule decides nothing yet. `call.admin`
//! checks each permission, and the doc comments are published in the OpenAPI document.

use axum::Json;
use axum::body::Body;
use serde::{Deserialize, Serialize};
use toml::Table;
use utoipa::{IntoParams, ToSchema};

use super::call::{ApiResult, Call};
use super::paging::{DEFAULT_PAGE_SIZE, Listing};
use crate::admin::rules::ValidatedEdit;
use crate::admin::views::{Part, Version};
use crate::admin::{Comparison, Preview};
use crate::config::PartId;
use crate::web::failure::Failure;

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it only describes what `part_id` reads")]
struct PartPath {
    /// The kind of part: `policies`, `rulesets`, `attributes`, `lists`, `roles`, `role-mappings`,
    /// `tenant-mappings` or `profiles`.
    kind: String,
    /// The part's name. For a mapping or a profile, this is the identity provider's name.
    name: String,
}

fn part_id(call: &Call) -> Result<PartId, Failure> {
    Ok(call.admin.part_id(&format!(
        "{}/{}",
        call.context.parameter("kind"),
        call.context.parameter("name")
    ))?)
}

/// List the parts of the rules
///
/// Lists every policy, list, ruleset, role and mapping, on one page.
///
/// Needs the permission `rules.read`.
#[utoipa::path(
    get,
    path = "/rules",
    responses((status = OK, body = Listing<Part>))
)]
pub async fn list_rules(call: Call) -> ApiResult<Listing<Part>> {
    let parts = call.admin.parts()?.into_iter().map(|(_, part)| part);
    Ok(Json(Listing::single_page(parts.collect())))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct VersionQuery {
    /// The version to return; 0 is the one in the configuration file. The default is the one in
    /// force.
    version: Option<i64>,
}

/// Get a part of the rules as TOML
///
/// Needs the permission `rules.read`.
#[utoipa::path(
    get,
    path = "/rules/{kind}/{name}",
    params(PartPath, VersionQuery),
    responses((status = OK, body = Part))
)]
pub async fn get_rules(call: Call) -> ApiResult<Part> {
    Ok(Json(
        call.admin
            .export(&part_id(&call)?, call.query::<VersionQuery>()?.version)
            .await?,
    ))
}

/// New content for a managed part of the rules.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Edit {
    /// The whole part as TOML, in the form in which it is exported.
    toml: String,
    /// The version that your change is based on. If another has been saved since, the answer is
    /// 409.
    base_version: i64,
}

/// Saves the next version, and puts it in force on this node before answering.
async fn save(call: &Call, id: &PartId, content: &Table, base_version: i64) -> ApiResult<Part> {
    let part = call.admin.save(id, content, Some(base_version)).await?;
    call.context.server_state.reload_saved_rules().await?;
    Ok(Json(part))
}

/// Save a new version of a managed part
///
/// Replaces the whole part, which the configuration file must mark `managed = true`. It is checked
/// like the file, and is in force within a second.
///
/// Needs the permission `rules.edit`.
#[utoipa::path(
    put,
    path = "/rules/{kind}/{name}",
    params(PartPath),
    request_body = Edit,
    responses((status = OK, body = Part))
)]
pub async fn save_rules(mut call: Call, body: Body) -> ApiResult<Part> {
    let id = part_id(&call)?;
    call.admin.check_editable(&id)?;
    let Edit { toml, base_version } = call.body(body).await?;
    let content = id
        .read(&toml)
        .map_err(|error| Failure::Unprocessable(error.to_string()))?;
    save(&call, &id, &content, base_version).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct PreviewQuery {
    /// Set to true to treat staged rules as active.
    staged: Option<bool>,
}

/// The effect that an edit would have.
#[derive(Serialize, ToSchema)]
pub struct Effect {
    #[serde(flatten)]
    preview: Preview,
    /// The configuration warnings that the edit would add.
    warnings: Vec<String>,
}

/// Preview an edit of a managed part
///
/// Checks the edit, and shows who would gain or lose access. Nothing is saved. People who have
/// never signed in are included only with `directory.read`.
///
/// Needs the permission `rules.edit`.
#[utoipa::path(
    post,
    path = "/rules/{kind}/{name}/preview",
    params(PartPath, PreviewQuery),
    request_body = Edit,
    responses((status = OK, body = Effect))
)]
pub async fn preview_rules(mut call: Call, body: Body) -> ApiResult<Effect> {
    let id = part_id(&call)?;
    let PreviewQuery { staged } = call.query()?;
    call.admin.check_editable(&id)?;
    let Edit { toml, base_version } = call.body(body).await?;
    let content = id
        .read(&toml)
        .map_err(|error| Failure::Unprocessable(error.to_string()))?;
    let ValidatedEdit {
        config, warnings, ..
    } = call.admin.check(&id, &content, Some(base_version)).await?;
    let comparison = Comparison {
        with_staged: staged.unwrap_or(false),
        ..Comparison::for_edit(config)
    };
    Ok(Json(Effect {
        preview: call.admin.preview(comparison).await?,
        warnings,
    }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct VersionsQuery {
    /// To get the next page, pass the `next` of the previous one.
    after: Option<i64>,
}

/// List the saved versions of a part
///
/// The newest come first, 100 on a page.
///
/// Needs the permission `rules.read`.
#[utoipa::path(
    get,
    path = "/rules/{kind}/{name}/versions",
    params(PartPath, VersionsQuery),
    responses((status = OK, body = Listing<Version>))
)]
pub async fn list_versions(call: Call) -> ApiResult<Listing<Version>> {
    let items = call
        .admin
        .versions(
            &part_id(&call)?,
            call.query::<VersionsQuery>()?.after,
            DEFAULT_PAGE_SIZE,
        )
        .await?;
    Ok(Json(Listing {
        // Saved versions are numbered from 1, so there are older ones until that one is listed.
        next: items
            .last()
            .filter(|oldest| oldest.version > 1)
            .map(|oldest| oldest.version.to_string()),
        items,
    }))
}

/// The earlier version to go back to.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Restoration {
    /// The version to go back to; 0 is the one in the configuration file.
    version: i64,
    /// The version that your change is based on. If another has been saved since, the answer is
    /// 409.
    base_version: i64,
}

/// Restore an earlier version of a managed part
///
/// Saves its content as the next version.
///
/// Needs the permission `rules.edit`.
#[utoipa::path(
    post,
    path = "/rules/{kind}/{name}/restore",
    params(PartPath),
    request_body = Restoration,
    responses((status = OK, body = Part))
)]
pub async fn restore_version(mut call: Call, body: Body) -> ApiResult<Part> {
    let id = part_id(&call)?;
    let Restoration {
        version,
        base_version,
    } = call.body(body).await?;
    let earlier = call.admin.content(&id, Some(version)).await?;
    save(&call, &id, &earlier.content, base_version).await
}
