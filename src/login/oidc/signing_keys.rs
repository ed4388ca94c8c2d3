//! The provider's published keys, and the signature check that only they can pass.

use std::time::{Duration, Instant};

use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, DecodingKey, Header, Validation};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::Mutex;

use crate::login::provider_http::ProviderHttp;
use crate::login::{LoginError, quoted};
use crate::policy::Claims;
use crate::secret::Secret;

const KEYS_STAND_FOR: Duration = Duration::from_mins(10);
/// The least time between two fetches that tokens have caused.
const RETRY_AFTER: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct SigningKeys(Mutex<State>);

#[derive(Default)]
struct State {
    keys: Vec<Key>,
    fetched_at: Option<Instant>,
    retried_at: Option<Instant>,
}

struct Key {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    public: DecodingKey,
}

#[derive(Deserialize)]
struct KeySet {
    keys: Vec<Value>,
}

impl Key {
    /// `None` for a key that we cannot use. No symmetric algorithm is on this list.
    fn read(jwk: &Value) -> Option<Self> {
        use Algorithm::{ES256, ES384, EdDSA, PS256, PS384, PS512, RS256, RS384, RS512};
        let field = |name| jwk.get(name).and_then(Value::as_str);
        let mut algorithms = match (field("kty")?, field("crv")) {
            _ if field("use").is_some_and(|purpose| purpose != "sig") => return None,
            ("RSA", _) => vec![RS256, RS384, RS512, PS256, PS384, PS512],
            ("EC", Some("P-256")) => vec![ES256],
            ("EC", Some("P-384")) => vec![ES384],
            ("OKP", Some("Ed25519")) => vec![EdDSA],
            _ => return None,
        };
        if let Some(only) = field("alg") {
            let only: Algorithm = only.parse().ok()?;
            algorithms.retain(|algorithm| *algorithm == only);
        }
        let public = DecodingKey::from_jwk(&Jwk::deserialize(jwk).ok()?).ok()?;
        Some(Self { id: field("kid").map(String::from), algorithms, public })
    }
}

impl SigningKeys {
    /// The claims of a token that one of the provider's keys signed. None of them is checked here.
    pub async fn verify(&self, token: &Secret, http: &ProviderHttp, url: &str) -> Result<Claims, LoginError> {
        let header = header(token).map_err(LoginError::Invalid)?;
        let mut state = self.0.lock().await;
        let due = state.fetched_at.is_none_or(|at| at.elapsed() > KEYS_STAND_FOR);
        let mut fetched = if due { state.fetch(http, url).await } else { Ok(()) };
        let mut claims = state.signed_claims(token, &header);
        if claims.is_none() && !due && state.retried_at.is_none_or(|at| at.elapsed() > RETRY_AFTER) {
            // The provider may have rotated its keys.
            state.retried_at = Some(Instant::now());
            fetched = state.fetch(http, url).await;
            claims = state.signed_claims(token, &header);
        }
        claims.ok_or_else(|| {
            let id = quoted(header.kid.as_deref().unwrap_or_default());
            let cause = format!("no key at {url} verifies the ID token (algorithm {:?}, key id {id})", header.alg);
            fetched.err().unwrap_or(LoginError::Invalid(cause))
        })
    }
}

impl State {
    /// A failure keeps the last good keys.
    async fn fetch(&mut self, http: &ProviderHttp, url: &str) -> Result<(), LoginError> {
        // With keys in hand, a provider that hangs must not make every sign-in wait its turn.
        self.fetched_at = self.fetched_at.map(|_| Instant::now());
        let set: KeySet = http.get_json("key set", url, None).await.map_err(LoginError::into_outage)?;
        self.keys = set.keys.iter().filter_map(Key::read).collect();
        self.fetched_at = Some(Instant::now());
        Ok(())
    }

    /// Of the header, only `alg` and `kid` count: never `jwk`, `jku`, `x5c` or `x5u`.
    fn signed_claims(&self, token: &Secret, header: &Header) -> Option<Claims> {
        let mut signature_only = Validation::new(header.alg);
        signature_only.required_spec_claims.clear();
        signature_only.validate_exp = false;
        signature_only.validate_aud = false;
        self.keys
            .iter()
            .filter(|key| key.algorithms.contains(&header.alg))
            .filter(|key| header.kid.is_none() || key.id.is_none() || key.id == header.kid)
            .find_map(|key| jsonwebtoken::decode(token.expose(), &key.public, &signature_only).ok())
            .map(|token| token.claims)
    }
}

fn header(token: &Secret) -> Result<Header, String> {
    let header = jsonwebtoken::decode_header(token.expose())
        .map_err(|_| "the ID token is unsigned, encrypted, malformed, or signed with an unknown algorithm")?;
    // RFC 8725 3.11: an access or logout token from the same keys says what it is.
    let kind = header.typ.as_deref().unwrap_or("jwt").to_ascii_lowercase();
    match kind.trim_start_matches("application/") {
        "jwt" | "jose" | "jws" | "id_token+jwt" => Ok(header),
        _ => Err(format!("the ID token has the type {}", quoted(&kind))),
    }
}
