//! Adds what all operations share to the OpenAPI document: the server, the token and the errors.

use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{ContentBuilder, Info, OpenApi, Ref, RefOr, ResponseBuilder, Server};
use utoipa::{PartialSchema, ToSchema};

const INTRODUCTION: &str = "\
Send a service token as `Authorization: Bearer TOKEN`; a session cookie is never accepted. Create \
one with `doorward tokens create NAME --permission PERMISSION`. A permission to change something \
includes the permission to read it. Times are RFC 3339, in UTC.";

const FAILURE_DESCRIPTION: &str = "\
The call failed. 401: the service token is missing or refused. 403: a permission is missing, or the \
action is not allowed. 404: there is no such thing. 409: the current state does not allow it. 413: \
the body is too large. 422: a parameter or the body is wrong. 503: the database is unavailable.";

/// An error, in the format of RFC 9457.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes what `Failure` writes")]
struct Problem {
    /// The HTTP status code.
    status: u16,
    /// A short name for the kind of error.
    title: String,
    /// What went wrong, in a sentence.
    detail: String,
    /// A code to search doorward's log for, where the log has more detail.
    reference: Option<String>,
}

/// `url` is the API's base URL.
pub fn add_shared_parts(document: &mut OpenApi, url: String) {
    document.info = Info::new("doorward", "1");
    document.info.description = Some(INTRODUCTION.into());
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
        .description(FAILURE_DESCRIPTION)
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
            // utoipa would tag each operation with the name of its Rust module.
            operation.tags = None;
        }
    }
}
