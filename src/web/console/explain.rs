//! The console's "Why?" page, which explains a user's access to a route.

use askama::Template;
use axum::response::Response;
use serde::Deserialize;

use super::{ConsoleContext, Frame, non_blank, show};
use crate::admin::{AdminError, Finding, Forbidden};
use crate::policy::Node;
use crate::web::failure::Failure;
use crate::web::pages;

#[derive(Default, Deserialize)]
#[serde(default)]
struct ExplainQuery {
    user: String,
    route: String,
    client_ip: String,
    method: String,
}

#[derive(Template)]
#[template(path = "console/why.html")]
struct WhyPage {
    frame: Frame,
    query: ExplainQuery,
    /// The name and the address of each protected route.
    routes: Vec<(String, String)>,
    /// The outcome and its reasons. It is `None` until the form names a user and a route, and if
    /// they could not be explained.
    finding: Option<Finding>,
}

/// The tree of rules and conditions that were evaluated, each with its result. Its template
/// includes itself for each level.
#[derive(Template)]
#[template(path = "console/trace.html")]
struct Trace<'a> {
    nodes: &'a [Node],
}

impl<'a> Trace<'a> {
    fn of(nodes: &'a [Node]) -> Self {
        Self { nodes }
    }
}

/// A trace is safe to embed, because its own template has escaped every value.
impl askama::filters::HtmlSafe for Trace<'_> {}

pub async fn why(console: ConsoleContext) -> Result<Response, Failure> {
    if !console.admin.can_explain() {
        return Err(AdminError::from(Forbidden::MissingExplainPermissions).into());
    }
    let query = console.context.query::<ExplainQuery>()?;
    let mut frame = console.frame("Why?").await?;
    let finding = match [&query.user, &query.route, &query.client_ip, &query.method]
        .map(|text| non_blank(text))
    {
        [Some(user), Some(route), client_ip, method] => {
            match console
                .admin
                .explain_route(user, route, client_ip, method)
                .await
            {
                Ok(finding) => Some(finding),
                Err(error) => frame.report.add(Err(error)).map(|()| None)?,
            }
        }
        _ => None,
    };
    let protected = console
        .admin
        .config
        .routes
        .iter()
        .filter(|route| !route.is_public());
    let routes = protected
        .map(|route| {
            (
                route.name.clone(),
                route.url().trim_start_matches("https://").into(),
            )
        })
        .collect();
    show(&WhyPage {
        frame,
        query,
        routes,
        finding,
    })
}
