//! The console's pages for dimensions, attributes and rulesets, and their members.
//!
//! A dimension is a field by which the directory groups people, such as `division`, and an
//! attribute is one of its values, such as `division/sales`. A ruleset is a named set of people,
//! defined by rules. A manifest is the stored members of a ruleset or an attribute. A staged rule
//! decides nothing yet, but its effect can be shown.

use askama::Template;
use axum::response::Response;
use serde::Deserialize;

use super::{ConsoleContext, Frame, show};
use crate::admin::directory::MemberQuery;
use crate::admin::directory::views::{
    AttributeView, DimensionView, Member, MemberState, RulesetSummary,
};
use crate::config::{Kind, PartId, Permission};
use crate::directory::StagedChange;
use crate::policy::State;
use crate::web::failure::Failure;

/// The template lists this many staged additions, and as many removals.
const STAGED_SHOWN: usize = 50;

#[derive(Template)]
#[template(path = "console/directory/dimensions.html")]
struct DimensionsPage {
    frame: Frame,
    dimensions: Vec<DimensionView>,
}

pub async fn dimensions(console: ConsoleContext) -> Result<Response, Failure> {
    show(&DimensionsPage {
        dimensions: console.admin.dimensions().await?,
        frame: console.frame("Directory").await?,
    })
}

#[derive(Template)]
#[template(path = "console/directory/attributes.html")]
struct AttributesPage<'a> {
    frame: Frame,
    dimension: &'a str,
    attributes: Vec<AttributeView>,
}

pub async fn attributes(console: ConsoleContext) -> Result<Response, Failure> {
    let dimension = console.context.parameter("id");
    show(&AttributesPage {
        attributes: console.admin.attributes(Some(dimension)).await?,
        frame: console.frame("Directory").await?,
        dimension,
    })
}

#[derive(Template)]
#[template(path = "console/directory/rulesets.html")]
struct RulesetsPage {
    frame: Frame,
    manifests: Vec<RulesetSummary>,
}

pub async fn rulesets(console: ConsoleContext) -> Result<Response, Failure> {
    show(&RulesetsPage {
        manifests: console.admin.manifests().await?,
        frame: console.frame("Directory").await?,
    })
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct MemberFilter {
    /// Lists only the members by this rule, unless it is empty.
    rule: String,
    /// The name of a `MemberState`. Other text filters nothing.
    state: String,
    /// Asks for the staged changes even if this ruleset has no staged rule of its own.
    staged: bool,
}

#[derive(Template)]
#[template(path = "console/directory/members.html")]
struct MembersPage {
    frame: Frame,
    manifest: RulesetSummary,
    /// The piece of the configuration that holds the ruleset's rules, if there is one and the
    /// caller may read it.
    part: Option<PartId>,
    member_filter: MemberFilter,
    /// The people whom the staged rules would add, and those whom they would remove.
    staged: Option<(Vec<Member>, Vec<Member>)>,
    /// Whether any ruleset has a staged rule, since another ruleset's rules can affect this one.
    offers_staged: bool,
    members: Vec<Member>,
    next: Option<String>,
}

/// Lists the members of a ruleset or of an attribute.
pub async fn members(console: ConsoleContext) -> Result<Response, Failure> {
    let admin = &console.admin;
    let member_filter = console.context.query::<MemberFilter>()?;
    let manifest = admin.manifest(console.context.parameter("id")).await?;
    let state = [
        MemberState::Active,
        MemberState::Expiring,
        MemberState::Removed,
    ]
    .into_iter()
    .find(|state| state.as_str() == member_filter.state);
    let page = admin
        .members(
            &manifest.name,
            &MemberQuery {
                rule: Some(member_filter.rule.clone()),
                state,
            },
            &console.paging_newest_first()?,
        )
        .await?;
    // Working out staged changes reads the whole directory, so it is done only on request or if
    // this ruleset has a staged rule.
    let staged = match member_filter.staged || manifest.has_staged_rule() {
        true => Some(
            admin
                .staged_members(&manifest.name)
                .await?
                .into_iter()
                .partition(|member| member.change == Some(StagedChange::Added)),
        ),
        false => None,
    };
    // Only an attribute's name has a slash, which is a dot in the name of its part.
    let part = PartId {
        kind: if manifest.name.contains('/') {
            Kind::Attribute
        } else {
            Kind::Ruleset
        },
        name: manifest.name.replace('/', "."),
    };
    show(&MembersPage {
        frame: console.frame("Directory").await?,
        part: Some(part).filter(|id| {
            admin.rights.may(Permission::ReadRules) && admin.config.file.table(id).is_some()
        }),
        offers_staged: admin
            .config
            .all_rulesets()
            .flat_map(|ruleset| &ruleset.rules)
            .any(|rule| rule.schedule.state == State::Staged),
        members: page.rows,
        next: console.next_link(page.next),
        manifest,
        member_filter,
        staged,
    })
}
