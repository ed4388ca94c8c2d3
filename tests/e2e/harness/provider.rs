//! A mock OpenID provider that can be made to misbehave. It signs by hand, without our JWT library.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use aws_lc_rs::{digest, hmac};
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Form, Json, Router};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD as BASE64};
use http::{HeaderMap, StatusCode};
use serde_json::{Value, json};

use super::certs;
use super::server::{self, Switchboard};

pub const CLIENT_SECRET: &str = "mock+client%secret";
static KEYS: LazyLock<[KeyPair; 2]> =
    LazyLock::new(|| [(); 2].map(|()| KeyPair::generate(KeySize::Rsa2048).unwrap()));

#[derive(Clone, Copy, Debug, Default)]
pub enum Signing {
    #[default]
    Proper,
    Unsigned,
    HmacWithClientSecret,
    HmacWithPublicKey,
    /// With another key, under the published key's id.
    WrongKey,
    /// With another key, enclosed in the header.
    OwnKeyInHeader,
    AsAccessToken,
}

type Fields = HashMap<String, String>;

#[derive(Default)]
pub struct Script {
    pub users: HashMap<String, Value>,
    pub signing: Signing,
    /// Which of the two keys is published and used.
    pub key: usize,
    /// Each is merged into its document, where `null` removes a member.
    pub key_changes: Value,
    pub token_changes: Value,
    pub userinfo_changes: Value,
    pub discovery_changes: Value,
    /// To the token endpoint's answer for a code, and for a refresh token.
    pub grant_changes: Value,
    pub refresh_changes: Value,
    /// Otherwise only the secret in Basic authentication will do.
    pub takes_any_client: bool,
    pub last_token_form: Fields,
    /// By a user: the status and the body with which their refresh tokens are answered.
    pub refresh_answers: HashMap<String, (u16, String)>,
    /// In place of userinfo, with status 200.
    pub userinfo_page: Option<String>,
    /// In seconds, for a doorward whose clock has been moved.
    pub clock_ahead: i64,
    pub graph_groups: Option<Value>,
    /// Each authorisation request's query.
    pub asked: Vec<Fields>,
    pub token_calls: usize,
    /// Every code and token handed out.
    pub secrets: Vec<String>,
    issuer: String,
    codes: HashMap<String, (String, Fields)>,
    /// Each is good once, if it is replaced.
    refresh_tokens: HashMap<String, String>,
    token_gate: Arc<tokio::sync::Mutex<()>>,
}

type Shared = Arc<Mutex<Script>>;

pub struct Provider {
    pub issuer: String,
    pub line: Arc<Switchboard>,
    script: Shared,
}

impl Provider {
    pub async fn start() -> Self {
        Self::listening(false).await
    }

    pub async fn start_with_tls() -> Self {
        Self::listening(true).await
    }

    async fn listening(tls: bool) -> Self {
        let (listener, issuer) = server::bind(if tls { "https" } else { "http" }).await;
        let script = Arc::new(Mutex::new(Script {
            issuer: issuer.clone(),
            users: users(),
            ..Script::default()
        }));
        let router = Router::new()
            .route("/.well-known/openid-configuration", get(discovery))
            .route("/common/.well-known/openid-configuration", get(discovery))
            .route(
                "/keys",
                get(async |State(script): State<Shared>| {
                    let script = script.lock().unwrap();
                    Json(json!({"keys": [{"kty": "odd"}, changed(jwk(script.key), &script.key_changes)]}))
                }),
            )
            .route("/authorize", get(authorize))
            .route("/refusing", get(async || StatusCode::BAD_REQUEST))
            .route("/token", post(token))
            .route("/userinfo", get(userinfo))
            .route("/graph/me/getMemberObjects", post(graph))
            .with_state(Arc::clone(&script));
        Self {
            issuer,
            line: server::serve(listener, tls.then(|| certs::app_server().into()), router),
            script,
        }
    }

    pub fn script(&self) -> MutexGuard<'_, Script> {
        self.script.lock().unwrap()
    }

    /// The token endpoint answers nobody until this is dropped.
    pub async fn hold_tokens(&self) -> tokio::sync::OwnedMutexGuard<()> {
        let gate = Arc::clone(&self.script().token_gate);
        gate.lock_owned().await
    }

    /// A JWT of this provider's, dated now unless `claims` say otherwise.
    pub fn token(&self, claims: &Value) -> String {
        let now = jiff::Timestamp::now().as_second();
        sign(
            &self.script(),
            &changed(
                json!({"iss": self.issuer, "iat": now, "exp": now + 300}),
                claims,
            ),
        )
    }

    pub fn set_user(&self, subject: &str, claims: Value) {
        self.script().users.insert(subject.into(), claims);
    }
}

fn users() -> HashMap<String, Value> {
    let user = |subject: &str, email: &str, verified: bool, groups: Value| {
        let name = format!("Test {subject}");
        (
            subject.into(),
            json!({"name": name, "preferred_username": subject, "email": email, "email_verified": verified, "groups": groups}),
        )
    };
    HashMap::from([
        user(
            "engineer",
            "engineer@example.com",
            true,
            json!(["engineering", "admins"]),
        ),
        user("seller", "seller@example.com", true, json!(["sales"])),
        user("partner", "partner@partner.example", true, json!([])),
        user(
            "unverified",
            "unverified@example.com",
            false,
            json!(["engineering"]),
        ),
    ])
}

pub fn changed(mut document: Value, changes: &Value) -> Value {
    for (name, value) in changes.as_object().into_iter().flatten() {
        match value {
            Value::Null => drop(document.as_object_mut().unwrap().remove(name)),
            value => document[name] = value.clone(),
        }
    }
    document
}

fn jwk(key: usize) -> Value {
    let public = PublicKeyComponents::<Vec<u8>>::from(KEYS[key].public_key());
    json!({"kty": "RSA", "kid": format!("key-{key}"), "n": BASE64.encode(public.n), "e": BASE64.encode(public.e)})
}

async fn discovery(State(script): State<Shared>) -> Json<Value> {
    let script = script.lock().unwrap();
    let issuer = &script.issuer;
    let document = json!({
        "issuer": issuer,
        "authorization_endpoint": format!("{issuer}/authorize"),
        "token_endpoint": format!("{issuer}/token"),
        "userinfo_endpoint": format!("{issuer}/userinfo"),
        "jwks_uri": format!("{issuer}/keys"),
    });
    Json(changed(document, &script.discovery_changes))
}

async fn authorize(
    State(script): State<Shared>,
    Query(asked): Query<Fields>,
    headers: HeaderMap,
) -> Redirect {
    let mut script = script.lock().unwrap();
    let code = format!("code-{}", fastrand::u64(..));
    let back = url::Url::parse_with_params(
        &asked["redirect_uri"],
        [("code", &code), ("state", &asked["state"])],
    )
    .unwrap();
    script.secrets.push(code.clone());
    script.asked.push(asked.clone());
    script.codes.insert(
        code,
        (
            headers
                .get("x-user")
                .map_or("", |user| user.to_str().unwrap())
                .into(),
            asked,
        ),
    );
    Redirect::to(back.as_str())
}

async fn token(
    State(script): State<Shared>,
    headers: HeaderMap,
    Form(given): Form<Fields>,
) -> Response {
    script.lock().unwrap().token_calls += 1;
    let gate = Arc::clone(&script.lock().unwrap().token_gate);
    drop(gate.lock().await);
    let mut script = script.lock().unwrap();
    script.last_token_form = given.clone();
    let refuse = |error| (StatusCode::BAD_REQUEST, Json(json!({"error": error}))).into_response();
    let basic = format!(
        "Basic {}",
        STANDARD.encode("doorward:mock%2Bclient%25secret")
    );
    if !script.takes_any_client
        && headers
            .get("authorization")
            .is_none_or(|given| *given != basic)
    {
        return refuse("invalid_client");
    }
    let refreshing = given
        .get("refresh_token")
        .and_then(|token| script.refresh_tokens.get(token));
    if let Some((status, body)) = refreshing.and_then(|user| script.refresh_answers.get(user)) {
        let kind = if body.starts_with('{') {
            "application/json"
        } else {
            "text/html"
        };
        return (
            StatusCode::from_u16(*status).unwrap(),
            [("content-type", kind)],
            body.clone(),
        )
            .into_response();
    }
    let granted = match given.get("refresh_token") {
        Some(token) => script
            .refresh_tokens
            .get(token)
            .map(|user| (user.clone(), None, script.refresh_changes.clone())),
        None => {
            let challenge = BASE64.encode(digest::digest(
                &digest::SHA256,
                given["code_verifier"].as_bytes(),
            ));
            let is_own = |(_, asked): &(String, Fields)| {
                asked["code_challenge"] == challenge
                    && asked["redirect_uri"] == given["redirect_uri"]
            };
            let redeemed = script.codes.remove(&given["code"]).filter(is_own);
            redeemed.map(|(user, asked)| {
                (
                    user,
                    Some(asked["nonce"].clone()),
                    script.grant_changes.clone(),
                )
            })
        }
    };
    let Some((user, nonce, changes)) = granted.filter(|(user, ..)| script.users.contains_key(user))
    else {
        return refuse("invalid_grant");
    };
    let now = jiff::Timestamp::now().as_second() + script.clock_ahead;
    let protocol = json!({"iss": script.issuer, "sub": user, "aud": "doorward", "iat": now, "exp": now + 300, "nonce": nonce});
    let id_token = sign(
        &script,
        &changed(
            changed(script.users[&user].clone(), &protocol),
            &script.token_changes,
        ),
    );
    let tokens = [
        format!("access-{}-{user}", fastrand::u64(..)),
        format!("refresh-{}", fastrand::u64(..)),
        id_token,
    ];
    script.secrets.extend(tokens.clone());
    let [access, refresh, id] = tokens;
    let answer = json!({"token_type": "Bearer", "expires_in": "3600", "access_token": access, "refresh_token": refresh, "id_token": id});
    let answer = changed(answer, &changes);
    if answer.get("refresh_token").is_some() {
        script
            .refresh_tokens
            .retain(|token, _| Some(token) != given.get("refresh_token"));
        script.refresh_tokens.insert(refresh, user);
    }
    Json(answer).into_response()
}

async fn userinfo(
    State(script): State<Shared>,
    headers: HeaderMap,
) -> Result<Response, StatusCode> {
    let script = script.lock().unwrap();
    let user = headers["authorization"]
        .to_str()
        .unwrap()
        .splitn(3, '-')
        .last()
        .unwrap();
    script.users.get(user).ok_or(StatusCode::UNAUTHORIZED)?;
    let claims = || Json(changed(json!({"sub": user}), &script.userinfo_changes)).into_response();
    Ok(script
        .userinfo_page
        .clone()
        .map_or_else(claims, IntoResponse::into_response))
}

async fn graph(
    State(script): State<Shared>,
    headers: HeaderMap,
    Json(_): Json<Value>,
) -> Result<Json<Value>, StatusCode> {
    let script = script.lock().unwrap();
    assert!(
        script
            .secrets
            .iter()
            .any(|token| headers["authorization"] == format!("Bearer {token}"))
    );
    Ok(Json(
        json!({"value": script.graph_groups.as_ref().ok_or(StatusCode::FORBIDDEN)?}),
    ))
}

fn sign(script: &Script, claims: &Value) -> String {
    let own = script.key;
    let other = 1 - script.key;
    let changes = match script.signing {
        Signing::Proper | Signing::WrongKey => Value::Null,
        Signing::Unsigned => json!({"alg": "none"}),
        Signing::HmacWithClientSecret | Signing::HmacWithPublicKey => json!({"alg": "HS256"}),
        Signing::OwnKeyInHeader => json!({"kid": null, "jwk": jwk(other)}),
        Signing::AsAccessToken => json!({"typ": "at+jwt"}),
    };
    let header = changed(
        json!({"alg": "RS256", "kid": format!("key-{own}")}),
        &changes,
    );
    let message = format!(
        "{}.{}",
        BASE64.encode(header.to_string()),
        BASE64.encode(claims.to_string())
    );
    let mac = |key: &[u8]| {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message.as_bytes())
            .as_ref()
            .to_vec()
    };
    let rsa = |key: usize| {
        let mut signature = vec![0; 256];
        KEYS[key]
            .sign(
                &RSA_PKCS1_SHA256,
                &SystemRandom::new(),
                message.as_bytes(),
                &mut signature,
            )
            .unwrap();
        signature
    };
    let signature = match script.signing {
        Signing::Proper | Signing::AsAccessToken => rsa(own),
        Signing::WrongKey | Signing::OwnKeyInHeader => rsa(other),
        Signing::Unsigned => Vec::new(),
        Signing::HmacWithClientSecret => mac(CLIENT_SECRET.as_bytes()),
        Signing::HmacWithPublicKey => mac(KEYS[own].public_key().as_ref()),
    };
    format!("{message}.{}", BASE64.encode(signature))
}
