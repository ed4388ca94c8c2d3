//! Implements the demo's OpenID provider, which has one client, four accounts and no passwords.
//!
//! Only `doorward demo` runs it. It signs anyone in as the account that they pick, and checks no
//! more of the protocol than the demo needs.

use std::sync::Arc;
use std::time::Duration;

use askama::Template;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Form, Json, Router};
use http::StatusCode;
use jiff::Timestamp;
use moka::sync::Cache;
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use super::accounts::{ACCOUNTS, Account};
use crate::base::secret::{Fingerprint, Secret};
use crate::keys::{KeyError, Signer};
use crate::web::pages;

const CLIENT_ID: &str = "doorward";
const CODE_LIFETIME: Duration = Duration::from_secs(60);

struct Provider {
    issuer: String,
    redirect_uri: String,
    /// A `Fingerprint` is the SHA-256 hash of a secret.
    client_secret: Fingerprint,
    signer: Signer,
    codes: Cache<Fingerprint, IssuedCode>,
}

/// What an authorization code stands for until it is redeemed.
#[derive(Clone)]
struct IssuedCode {
    account: &'static Account,
    request: AuthorizationRequest,
}

#[derive(Clone, Deserialize)]
struct AuthorizationRequest {
    redirect_uri: String,
    state: String,
    nonce: String,
    code_challenge: String,
}

#[derive(Deserialize)]
struct AccountForm {
    username: String,
}

#[derive(Deserialize)]
struct TokenRequest {
    client_secret: Secret,
    code: Secret,
    code_verifier: Secret,
}

#[derive(Debug, thiserror::Error)]
enum AuthorizeError {
    #[error("The demo has no such account.")]
    UnknownAccount,
    #[error("This provider serves only the demo's own proxy.")]
    UnknownRedirectUri,
}

impl IntoResponse for AuthorizeError {
    fn into_response(self) -> Response {
        (StatusCode::BAD_REQUEST, self.to_string()).into_response()
    }
}

#[derive(Template)]
#[template(path = "demo_accounts.html")]
struct AccountsPage {
    accounts: &'static [Account],
}

pub fn router(
    issuer: String,
    redirect_uri: String,
    client_secret: &Secret,
) -> Result<Router, KeyError> {
    let codes = Cache::builder()
        .max_capacity(1000)
        .time_to_live(CODE_LIFETIME)
        .build();
    let provider = Provider {
        issuer,
        redirect_uri,
        client_secret: client_secret.fingerprint(),
        signer: Signer::throwaway()?,
        codes,
    };
    Ok(Router::new()
        .route("/.well-known/openid-configuration", get(discovery))
        .route(
            "/keys",
            get(async |State(provider): State<Arc<Provider>>| Json(provider.signer.public_keys())),
        )
        .route(
            "/authorize",
            get(async || {
                pages::respond(
                    StatusCode::OK,
                    &AccountsPage {
                        accounts: &ACCOUNTS,
                    },
                )
            })
            .post(authorize),
        )
        .route("/token", post(token))
        .with_state(Arc::new(provider)))
}

async fn discovery(State(provider): State<Arc<Provider>>) -> Json<Value> {
    let issuer = &provider.issuer;
    Json(json!({
        "issuer": issuer,
        "authorization_endpoint": format!("{issuer}/authorize"),
        "token_endpoint": format!("{issuer}/token"),
        "jwks_uri": format!("{issuer}/keys"),
        "response_types_supported": ["code"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["ES256"],
        "token_endpoint_auth_methods_supported": ["client_secret_post"],
        "code_challenge_methods_supported": ["S256"],
    }))
}

/// Takes the choice of account. The form posts to its own URL, so the query is still the client's
/// authorization request.
async fn authorize(
    State(provider): State<Arc<Provider>>,
    Query(request): Query<AuthorizationRequest>,
    Form(form): Form<AccountForm>,
) -> Result<Redirect, AuthorizeError> {
    let account = ACCOUNTS
        .iter()
        .find(|account| account.username == form.username);
    let account = account.ok_or(AuthorizeError::UnknownAccount)?;
    let code = Secret::random();
    let callback = Url::parse_with_params(
        &request.redirect_uri,
        [("code", code.expose()), ("state", &request.state)],
    )
    .ok();
    let callback = callback.filter(|_| request.redirect_uri == provider.redirect_uri);
    let callback = callback.ok_or(AuthorizeError::UnknownRedirectUri)?;
    provider
        .codes
        .insert(code.fingerprint(), IssuedCode { account, request });
    Ok(Redirect::to(callback.as_str()))
}

async fn token(State(provider): State<Arc<Provider>>, Form(form): Form<TokenRequest>) -> Response {
    let refuse = |error| (StatusCode::BAD_REQUEST, Json(json!({"error": error}))).into_response();
    if form.client_secret.fingerprint() != provider.client_secret {
        return refuse("invalid_client");
    }
    let issued = provider.codes.remove(&form.code.fingerprint());
    let Some(IssuedCode { account, request }) = issued.filter(|issued| {
        // A fingerprint is displayed as its SHA-256 hash in base64url, which is PKCE's S256.
        issued.request.code_challenge == form.code_verifier.fingerprint().to_string()
    }) else {
        return refuse("invalid_grant");
    };
    let now = Timestamp::now().as_second();
    let claims = json!({
        "iss": provider.issuer, "aud": CLIENT_ID, "iat": now, "exp": now + 300, "nonce": request.nonce,
        "sub": account.username, "preferred_username": account.username, "name": account.name,
        "email": account.email, "email_verified": true, "groups": account.groups,
    });
    match provider.signer.sign(&claims) {
        Ok(id_token) => Json(
            json!({"token_type": "Bearer", "access_token": Secret::random(), "id_token": id_token}),
        )
        .into_response(),
        Err(_) => refuse("server_error"),
    }
}
