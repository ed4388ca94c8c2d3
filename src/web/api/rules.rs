//! The API's endpoints that read and save policies, lists, rulesets, roles and mappings as TOML.

use axum::Json;
use axum::body::Body;
use serde::{Deserialize, Serialize};
use toml::Table;
use utoipa::{IntoParams, ToSchema};

use super::{Answer, Call, Listing, USUAL_ROWS};
use crate::admin::rules::Checked;
use crate::admin::views::{Part, Version};
use crate::admin::{Comparison, Preview};
use crate::config::PartId;
use crate::web::failure::Failure;

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it only describes what `part_id` reads")]
struct Named {
    /// `policies`, `rulesets`, `attributes`, `lists`, `roles`, `role-mappings`, `tenant-mappings` or `profiles`.
    kind: String,
    /// For a mapping, its provider's.
    name: String,
}

fn part_id(call: &Call) -> Result<PartId, Failure> {
    Ok(call.admin.part_id(&format!(
        "{}/{}",
        call.visit.parameter("kind"),
        call.visit.parameter("name")
    ))?)
}

/// List every policy, list, ruleset, role and mapping.
#[utoipa::path(get, path = "/rules", responses((status = OK, body = Listing<Part>)))]
pub async fn list_rules(call: Call) -> Answer<Listing<Part>> {
    Ok(Json(Listing {
        items: call
            .admin
            .parts()?
            .into_iter()
            .map(|(_, part)| part)
            .collect(),
        next: None,
    }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Which {
    /// By default the one in force. 0 is the file's.
    version: Option<i64>,
}

/// Export one as TOML.
#[utoipa::path(get, path = "/rules/{kind}/{name}", params(Named, Which), responses((status = OK, body = Part)))]
pub async fn get_rules(call: Call) -> Answer<Part> {
    Ok(Json(
        call.admin
            .export(&part_id(&call)?, call.query::<Which>()?.version)
            .await?,
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Edit {
    /// The whole of it, as it is exported.
    toml: String,
    /// The version that the edit began with. If another is in force by now, the answer is 409.
    base_version: i64,
}

async fn save(call: &Call, id: &PartId, content: &Table, base_version: i64) -> Answer<Part> {
    let part = call.admin.save(id, content, Some(base_version)).await?;
    call.visit.live.take_up_rules().await?;
    Ok(Json(part))
}

/// Replace a managed one, as its next version.
#[utoipa::path(put, path = "/rules/{kind}/{name}", params(Named), request_body = Edit, responses((status = OK, body = Part)))]
pub async fn save_rules(mut call: Call, body: Body) -> Answer<Part> {
    let id = part_id(&call)?;
    call.admin.check_editable(&id)?;
    let Edit { toml, base_version } = call.body(body).await?;
    save(
        &call,
        &id,
        &id.read(&toml).map_err(Failure::Unprocessable)?,
        base_version,
    )
    .await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Assumptions {
    /// Judge as if staged rules were active.
    staged: Option<bool>,
}

#[derive(Serialize, ToSchema)]
pub struct Effect {
    #[serde(flatten)]
    preview: Preview,
    warnings: Vec<String>,
}

/// Check an edit, and see who would gain and lose which app. It saves nothing.
#[utoipa::path(post, path = "/rules/{kind}/{name}/preview", params(Named, Assumptions), request_body = Edit, responses((status = OK, body = Effect)))]
pub async fn preview_rules(mut call: Call, body: Body) -> Answer<Effect> {
    let id = part_id(&call)?;
    let Assumptions { staged } = call.query()?;
    call.admin.check_editable(&id)?;
    let Edit { toml, base_version } = call.body(body).await?;
    let Checked {
        config, warnings, ..
    } = call
        .admin
        .check(
            &id,
            &id.read(&toml).map_err(Failure::Unprocessable)?,
            Some(base_version),
        )
        .await?;
    let comparison = Comparison {
        with_staged: staged.unwrap_or(false),
        ..Comparison::of_edit(config, true)
    };
    Ok(Json(Effect {
        preview: call.admin.preview(comparison).await?,
        warnings,
    }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Older {
    /// The `next` of the page before.
    after: Option<i64>,
}

/// List the saved versions, newest first.
#[utoipa::path(get, path = "/rules/{kind}/{name}/versions", params(Named, Older), responses((status = OK, body = Listing<Version>)))]
pub async fn list_versions(call: Call) -> Answer<Listing<Version>> {
    let items = call
        .admin
        .versions(&part_id(&call)?, call.query::<Older>()?.after, USUAL_ROWS)
        .await?;
    Ok(Json(Listing {
        next: items
            .last()
            .filter(|oldest| oldest.version > 1)
            .map(|oldest| oldest.version.to_string()),
        items,
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Restoration {
    /// 0 is the file's.
    version: i64,
    base_version: i64,
}

/// Save an earlier version anew.
#[utoipa::path(post, path = "/rules/{kind}/{name}/restore", params(Named), request_body = Restoration, responses((status = OK, body = Part)))]
pub async fn restore_version(mut call: Call, body: Body) -> Answer<Part> {
    let id = part_id(&call)?;
    let Restoration {
        version,
        base_version,
    } = call.body(body).await?;
    save(
        &call,
        &id,
        &call.admin.content(&id, Some(version)).await?.content,
        base_version,
    )
    .await
}
