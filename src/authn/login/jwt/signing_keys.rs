//! Fetches and caches a provider's published keys (JWKS), and verifies JWT signatures with them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use tokio::sync::Mutex;

use super::{ID_TOKEN, JwtError, Token};
use crate::authn::login::{Finding, LoginError};
use crate::net::http_client::HttpClient;
use crate::policy::Claims;

const REFRESH_INTERVAL: Duration = Duration::from_mins(10);
/// The minimum time between two fetches that tokens trigger.
const MIN_REFETCH_INTERVAL: Duration = Duration::from_secs(10);
/// This applies instead while no key is known, since no token can be verified until then.
const MIN_REFETCH_INTERVAL_WITHOUT_KEYS: Duration = Duration::from_millis(500);

/// One provider's keys. Clones share them.
#[derive(Clone, Default)]
pub struct SigningKeys {
    /// The keys are read without a lock, so that a slow fetch delays only the tokens that need it.
    keys: Arc<ArcSwap<Vec<Key>>>,
    /// This lock is held during a fetch that a token triggered. It guards the end time and the
    /// result of the last such fetch.
    retry: Arc<Mutex<Option<Retry>>>,
    /// ID tokens have a rate limit of their own, because anyone can send the other kinds of token
    /// and so use up the shared one.
    retry_for_id_tokens: Arc<Mutex<Option<Retry>>>,
}

struct Retry {
    ended_at: Instant,
    result: Result<(), LoginError>,
}

struct Key {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    public: DecodingKey,
    /// Entra ID publishes keys that may sign for one tenant only.
    tenant: Option<String>,
}

#[derive(Deserialize)]
struct KeySet {
    keys: Vec<Value>,
}

impl Key {
    /// Parses a JWK, or returns `None` for a key that we cannot use. No symmetric algorithm is
    /// accepted.
    fn parse(jwk: &Value) -> Option<Self> {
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
        let is_guid = |part: &&str| part.len() == 36 && part.split('-').count() == 5;
        let tenant = field("issuer")
            .and_then(|issuer| issuer.split('/').find(is_guid))
            .map(String::from);
        Some(Self {
            id: field("kid").map(String::from),
            algorithms,
            public,
            tenant,
        })
    }
}

impl SigningKeys {
    /// Verifies that one of the provider's keys signed the token, and returns its claims. This
    /// checks the signature alone, so the caller must check the issuer, audience and times.
    pub async fn verify(
        &self,
        token: Token<'_>,
        http: &HttpClient,
        url: &str,
    ) -> Result<Claims, LoginError> {
        let tried = self.keys.load_full();
        if is_signed_by_any(&tried, &token) {
            return Ok(token.claims);
        }
        // The provider may have rotated its keys. The fetch runs in its own task, so that a client
        // that disconnects does not cancel it.
        let keys = self.clone();
        let http = http.clone();
        let own_url = url.to_owned();
        let retry = Arc::clone(if token.kind.name == ID_TOKEN.name {
            &self.retry_for_id_tokens
        } else {
            &self.retry
        });
        let fetched = tokio::spawn(async move { keys.refetch(&retry, &http, &own_url).await })
            .await
            // A task that panicked has no fetch error to report, so the signature is blamed.
            .unwrap_or(Ok(()));
        let keys = self.keys.load_full();
        if !Arc::ptr_eq(&keys, &tried) && is_signed_by_any(&keys, &token) {
            return Ok(token.claims);
        }
        fetched?;
        Err(LoginError::invalid(JwtError::BadSignature {
            token: token.name(),
            url: url.into(),
            algorithm: token.header.alg,
            key_id: token.header.kid.unwrap_or_default(),
        }))
    }

    /// Fetches the keys for a token that did not verify, or repeats the last result if that is too
    /// recent.
    async fn refetch(
        &self,
        retry: &Mutex<Option<Retry>>,
        http: &HttpClient,
        url: &str,
    ) -> Result<(), LoginError> {
        let mut retry = retry.lock().await;
        let had_none = self.keys.load().is_empty();
        let interval = if had_none {
            MIN_REFETCH_INTERVAL_WITHOUT_KEYS
        } else {
            MIN_REFETCH_INTERVAL
        };
        if let Some(last) = &*retry
            && last.ended_at.elapsed() < interval
        {
            return last.result.clone();
        }
        let result = self.fetch(http, url).await.map(drop);
        // The first load does not count against the limit, so a rotation just after it is seen.
        let is_first_load = had_none && !self.keys.load().is_empty();
        *retry = (!is_first_load).then(|| Retry {
            ended_at: Instant::now(),
            result: result.clone(),
        });
        result
    }

    /// Fetches the keys, and returns the time until the next refresh.
    pub async fn refresh(&self, http: &HttpClient, url: &str) -> Result<Duration, LoginError> {
        self.fetch(http, url).await.map(|_| REFRESH_INTERVAL)
    }

    /// Fetches the keys, and adds a line to the report of `doorward doctor`.
    pub async fn diagnose(
        &self,
        http: &HttpClient,
        url: &str,
        findings: &mut Vec<Finding>,
    ) -> Result<(), LoginError> {
        let published = self.fetch(http, url).await?;
        findings.push(match self.keys.load().len() {
            0 => Finding::error(format!(
                "none of the keys at {url} can verify a token; have the provider sign with RS256 or ES256"
            )),
            usable => Finding::ok(format!(
                "{usable} of its {published} keys can verify a token"
            )),
        });
        Ok(())
    }

    /// Replaces the cached keys, and returns how many were published, usable or not. A failed fetch
    /// leaves the last good keys in place.
    async fn fetch(&self, http: &HttpClient, url: &str) -> Result<usize, LoginError> {
        let set: KeySet = http
            .call("key set", url)
            .fetch_json()
            .await
            .map_err(LoginError::unavailable)?;
        self.keys
            .store(Arc::new(set.keys.iter().filter_map(Key::parse).collect()));
        Ok(set.keys.len())
    }
}

/// Returns whether one of `keys` signed the token. Only `alg` and `kid` are taken from the header,
/// never `jwk`, `jku`, `x5c` or `x5u`.
fn is_signed_by_any(keys: &[Key], token: &Token<'_>) -> bool {
    let header = &token.header;
    let mut signature_only = Validation::new(header.alg);
    signature_only.required_spec_claims.clear();
    signature_only.validate_exp = false;
    signature_only.validate_aud = false;
    keys.iter()
        .filter(|key| key.algorithms.contains(&header.alg))
        .filter(|key| header.kid.is_none() || key.id.is_none() || key.id == header.kid)
        .filter(|key| {
            key.tenant
                .as_ref()
                .zip(token.claims.string("tid"))
                .is_none_or(|(own, named)| own.eq_ignore_ascii_case(named))
        })
        .any(|key| {
            jsonwebtoken::decode::<IgnoredAny>(token.encoded.expose(), &key.public, &signature_only)
                .is_ok()
        })
}
