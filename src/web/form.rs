//! Reads posted forms, and checks against CSRF that each came from one of doorward's own pages in
//! the same session.

use axum::body::Body;
use http::header::CONTENT_TYPE;
use url::form_urlencoded;

use super::failure::Failure;
use super::{App, Visit, read_body};
use crate::authz::SignedIn;

const TOKEN: &str = "form token";
pub const USUAL_BYTES: usize = 64 << 10;
const MOST_FIELDS: usize = 10_000;

#[derive(Default)]
pub struct Form {
    fields: Vec<(String, String)>,
    /// The name and the content of the uploaded file, if there is one.
    pub upload: Option<(String, Vec<u8>)>,
}

/// Returns the id that a form token is bound to: the session's, or the user's for a caller without
/// a session, such as one whom a front proxy identifies.
fn binding(who: &SignedIn) -> &str {
    if who.principal.credential.is_browser_sign_in() {
        &who.id
    } else {
        &who.user_id
    }
}

/// Returns the CSRF token for the hidden field `token`. It is bound to the host, because an app's
/// script can read the token for its own host.
pub fn token(app: &App, host: &str, who: &SignedIn) -> String {
    app.sealer
        .seal(TOKEN, &(host, binding(who)))
        .unwrap_or_default()
}

impl Form {
    pub async fn receive(
        visit: &Visit,
        who: &SignedIn,
        body: Body,
        limit: usize,
    ) -> Result<Self, Failure> {
        visit.check_same_origin()?;
        let bytes = read_body(body, limit).await?;
        let boundary = visit
            .headers
            .get(CONTENT_TYPE)
            .and_then(|kind| multer::parse_boundary(kind.to_str().ok()?).ok());
        let form = match boundary {
            Some(boundary) => {
                Self::of_parts(multer::Multipart::new(
                    Body::from(bytes).into_data_stream(),
                    boundary,
                ))
                .await?
            }
            None => Self {
                fields: form_urlencoded::parse(&bytes)
                    .into_owned()
                    .take(MOST_FIELDS + 1)
                    .collect(),
                upload: None,
            },
        };
        if form.fields.len() > MOST_FIELDS {
            return Err(Failure::BadQuery);
        }
        // Another site cannot make a browser send these credentials, so they need no CSRF token.
        let is_explicit = !who.principal.credential.is_ambient();
        let sealed_for = form
            .get("token")
            .and_then(|token| visit.app.sealer.open::<(String, String)>(TOKEN, token).ok());
        let is_ours =
            sealed_for.is_some_and(|(host, bound)| host == visit.host() && bound == binding(who));
        if is_explicit || is_ours {
            Ok(form)
        } else {
            Err(Failure::StaleForm)
        }
    }

    async fn of_parts(mut parts: multer::Multipart<'_>) -> Result<Self, Failure> {
        let mut form = Self::default();
        while let Some(part) = parts
            .next_field()
            .await
            .map_err(|_| Failure::BadQuery)?
            .filter(|_| form.fields.len() <= MOST_FIELDS)
        {
            let name = part.name().unwrap_or_default().to_owned();
            let file_name = part.file_name().map(String::from);
            let bytes = part.bytes().await.map_err(|_| Failure::BadQuery)?;
            match file_name {
                // A browser sends an empty name where no file was chosen.
                Some(file_name) => {
                    form.upload = (!file_name.is_empty()).then(|| (file_name, bytes.into()))
                }
                None => form
                    .fields
                    .push((name, String::from_utf8_lossy(&bytes).into())),
            }
        }
        Ok(form)
    }

    /// Returns the field's first value, trimmed, or `None` if it is missing or blank.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name)
            .next()
            .map(str::trim)
            .filter(|value| !value.is_empty())
    }

    pub fn all(&self, wanted: &str) -> impl Iterator<Item = &str> {
        self.fields
            .iter()
            .filter(move |(name, _)| name == wanted)
            .map(|(_, value)| value.as_str())
    }
}
