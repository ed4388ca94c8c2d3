//! Reads posted forms, and checks against CSRF that each came from one of doorward's own pages in
//! the same session.

use axum::body::Body;
use http::header::CONTENT_TYPE;
use url::form_urlencoded;

use super::failure::Failure;
use super::{Snapshot, WebContext, read_body};
use crate::authz::SignedIn;

/// A CSRF token is sealed (encrypted and authenticated) for this purpose, so that no other sealed
/// value can pass for one.
const TOKEN_PURPOSE: &str = "form token";
pub const DEFAULT_MAX_BYTES: usize = 64 << 10;
const MAX_FIELDS: usize = 10_000;

#[derive(Default)]
pub struct Form {
    fields: Vec<(String, String)>,
    /// The uploaded file. Only the form's last file field counts.
    pub upload: Option<UploadedFile>,
}

pub struct UploadedFile {
    pub name: String,
    pub bytes: Vec<u8>,
}

/// Returns the id that a form token is bound to: the session's, or the user's for a caller without
/// a session, such as one whom a front proxy identifies.
fn binding(session: &SignedIn) -> &str {
    if session.principal.credential.is_browser_sign_in() {
        &session.id
    } else {
        &session.user_id
    }
}

/// Returns the CSRF token for the hidden field `token`. It is bound to the host, because an app's
/// script can read the token for its own host. If sealing fails, the token is empty, and the form
/// will be refused.
pub fn token(snapshot: &Snapshot, host: &str, session: &SignedIn) -> String {
    snapshot
        .sealer
        .seal(TOKEN_PURPOSE, &(host, binding(session)))
        .unwrap_or_default()
}

impl Form {
    /// Reads a URL-encoded or multipart form of at most `limit` bytes. It fails if the form is
    /// cross-origin or lacks a CSRF token that it needs.
    pub async fn receive(
        context: &WebContext,
        session: &SignedIn,
        body: Body,
        limit: usize,
    ) -> Result<Self, Failure> {
        context.check_same_origin()?;
        let bytes = read_body(body, limit).await?;
        let boundary = context
            .headers
            .get(CONTENT_TYPE)
            .and_then(|kind| multer::parse_boundary(kind.to_str().ok()?).ok());
        let form = match boundary {
            Some(boundary) => {
                Self::from_multipart(multer::Multipart::new(
                    Body::from(bytes).into_data_stream(),
                    boundary,
                ))
                .await?
            }
            None => Self {
                fields: form_urlencoded::parse(&bytes)
                    .into_owned()
                    .take(MAX_FIELDS + 1)
                    .collect(),
                upload: None,
            },
        };
        if form.fields.len() > MAX_FIELDS {
            return Err(Failure::BadQuery);
        }
        // Another site cannot make a browser send these credentials, so they need no CSRF token.
        let is_explicit = !session.principal.credential.is_ambient();
        let sealed_for = form.get("token").and_then(|token| {
            context
                .snapshot
                .sealer
                .open::<(String, String)>(TOKEN_PURPOSE, token)
                .ok()
        });
        let is_ours = sealed_for
            .is_some_and(|(host, bound)| host == context.host() && bound == binding(session));
        if is_explicit || is_ours {
            Ok(form)
        } else {
            Err(Failure::BadCsrfToken)
        }
    }

    async fn from_multipart(mut parts: multer::Multipart<'_>) -> Result<Self, Failure> {
        let mut form = Self::default();
        while let Some(part) = parts
            .next_field()
            .await
            .map_err(|_| Failure::BadQuery)?
            .filter(|_| form.fields.len() <= MAX_FIELDS)
        {
            let name = part.name().unwrap_or_default().to_owned();
            let file_name = part.file_name().map(String::from);
            let bytes = part.bytes().await.map_err(|_| Failure::BadQuery)?;
            match file_name {
                // A browser sends an empty name where no file was chosen.
                Some(file_name) => {
                    form.upload = (!file_name.is_empty()).then(|| UploadedFile {
                        name: file_name,
                        bytes: bytes.into(),
                    })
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

    /// Returns every value of the field, in order and untrimmed.
    pub fn all(&self, wanted: &str) -> impl Iterator<Item = &str> {
        self.fields
            .iter()
            .filter(move |(name, _)| name == wanted)
            .map(|(_, value)| value.as_str())
    }
}
