//! Fetches and caches a SAML provider's metadata. The last good copy from a URL is kept in the
//! store, so it survives a restart.
//!
//! Every *node*, or doorward process, shares that copy. It is *sealed*, which means encrypted and
//! authenticated. An *unknown signer* is a key that the cached metadata lacks, as after a rotation.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use http::{Request, StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use url::Url;

use super::SamlLoginError;
use crate::authn::login::{LoginCause, LoginError};
use crate::base::secret::Fingerprint;
use crate::config::{MetadataSource, SamlSettings};
use crate::keys::{Sealer, kinds};
use crate::net::http_client::{CallError, CallLimits, HttpClient, Outage};
use crate::saml::Certificate;
use crate::saml::metadata::Metadata;
use crate::saml::xml::METADATA_LIMITS;
use crate::store::{Store, StoreError};

/// These limits are large enough for a federation's aggregate metadata.
const FETCH_LIMITS: CallLimits = CallLimits {
    deadline: Duration::from_secs(60),
    bytes: METADATA_LIMITS.bytes,
};
/// How long a browser is kept waiting for a fetch.
const SIGN_IN_TIMEOUT: Duration = Duration::from_secs(8);
/// The minimum time between two fetches that visitors trigger while there is no valid copy.
const MIN_RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// The minimum time between two fetches that messages from an unknown signer trigger.
const MIN_UNKNOWN_SIGNER_INTERVAL: Duration = Duration::from_secs(60);

pub struct MetadataCache {
    settings: Arc<SamlSettings>,
    http: HttpClient,
    store: Store,
    sealer: Arc<Sealer>,
    last_good: ArcSwapOption<CachedMetadata>,
    /// This lock is held during a fetch, so that only one runs at a time.
    history: Mutex<FetchHistory>,
}

#[derive(Serialize, Deserialize)]
struct CachedMetadata {
    metadata: Arc<Metadata>,
    /// When this copy stops being valid. It is `None` if the metadata has no `validUntil`, or if
    /// the provider itself served it after that time.
    #[serde(rename = "lapses_at")]
    expires_at: Option<Timestamp>,
}

#[derive(Default)]
struct FetchHistory {
    /// When the last fetch ended, and its result.
    latest: Option<(Instant, Result<Arc<Metadata>, LoginError>)>,
    /// When a message from an unknown signer last triggered a fetch.
    unknown_signer_at: Option<Instant>,
}

impl MetadataCache {
    /// Starts from the metadata in the configuration, or from the store's copy. It fetches nothing.
    pub async fn open(
        settings: &Arc<SamlSettings>,
        http: HttpClient,
        store: &Store,
        sealer: &Arc<Sealer>,
    ) -> Result<Self, StoreError> {
        let given = if let MetadataSource::Given(metadata) = &settings.source {
            Some(Arc::clone(metadata))
        } else {
            None
        };
        let cache = Self {
            settings: Arc::clone(settings),
            http,
            store: store.clone(),
            sealer: Arc::clone(sealer),
            last_good: ArcSwapOption::from_pointee(given.map(|metadata| CachedMetadata {
                metadata,
                expires_at: None,
            })),
            history: Mutex::default(),
        };
        cache.load_stored_metadata().await?;
        Ok(cache)
    }

    /// Loads the store's copy, which another node may have fetched.
    pub async fn load_stored_metadata(&self) -> Result<(), StoreError> {
        if let MetadataSource::Url(url) = &self.settings.source
            && let Some(kept) = self.stored(url).await?
        {
            self.last_good.store(Some(kept.into()));
        }
        Ok(())
    }

    /// Returns the store's copy. One that cannot be unsealed counts as absent.
    async fn stored(&self, url: &Url) -> Result<Option<CachedMetadata>, StoreError> {
        Ok(self
            .store
            .documents()
            .get(key(url, &self.settings))
            .await?
            .and_then(|sealed| self.sealer.open(kinds::METADATA, &sealed).ok()))
    }

    /// Returns the last good copy, however old.
    pub fn last_good(&self) -> Option<Arc<Metadata>> {
        self.last_good
            .load()
            .as_ref()
            .map(|cached| Arc::clone(&cached.metadata))
    }

    /// Returns a valid copy. If there is none, fetches one and waits a few seconds for it.
    pub async fn current(self: &Arc<Self>, now: Timestamp) -> Result<Arc<Metadata>, LoginError> {
        if let Some(cached) = self
            .last_good
            .load()
            .as_ref()
            .filter(|cached| cached.expires_at.is_none_or(|end| now < end))
        {
            return Ok(Arc::clone(&cached.metadata));
        }
        let cache = Arc::clone(self);
        let asked_at = Instant::now();
        let fetched = spawn_with_timeout(async move {
            let mut history = cache.history.lock().await;
            match &history.latest {
                Some((at, result)) if asked_at < *at + MIN_RETRY_INTERVAL => result.clone(),
                _ => cache.fetch(&mut history, now).await,
            }
        });
        fetched
            .await
            .unwrap_or_else(|| Err(LoginError::unavailable(SamlLoginError::MetadataPending)))
    }

    /// Fetches the metadata now if it comes from a URL, and otherwise returns the configured copy.
    pub async fn refresh(&self, now: Timestamp) -> Result<Arc<Metadata>, LoginError> {
        self.fetch(&mut *self.history.lock().await, now).await
    }

    /// Fetches the metadata again after a message from an unknown signer. Returns the current copy
    /// instead if such a fetch was made within `MIN_UNKNOWN_SIGNER_INTERVAL`. Returns `None` if the
    /// metadata has no URL, or if the fetch fails or is slow.
    pub async fn refresh_for_unknown_signer(
        self: &Arc<Self>,
        now: Timestamp,
    ) -> Option<Arc<Metadata>> {
        let MetadataSource::Url(_) = self.settings.source else {
            return None;
        };
        let cache = Arc::clone(self);
        let fetched = spawn_with_timeout(async move {
            let mut history = cache.history.lock().await;
            if history
                .unknown_signer_at
                .is_some_and(|at| at.elapsed() < MIN_UNKNOWN_SIGNER_INTERVAL)
            {
                return cache.last_good();
            }
            history.unknown_signer_at = Some(Instant::now());
            cache.fetch(&mut history, now).await.ok()
        });
        fetched.await.flatten()
    }

    /// Checks that a server answers at `url`. The request carries no SAML message, so an error page
    /// counts as an answer. That includes status 500, but no other 5xx and not 429.
    pub async fn check_reachable(&self, url: &str) -> Result<(), LoginCause> {
        let request = Request::get(url).body(Vec::new())?;
        match self.http.send(request).await {
            Ok(_)
            | Err(CallError::Unavailable(Outage::Status {
                status: StatusCode::INTERNAL_SERVER_ERROR,
                ..
            })) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    async fn fetch(
        &self,
        history: &mut FetchHistory,
        now: Timestamp,
    ) -> Result<Arc<Metadata>, LoginError> {
        let MetadataSource::Url(url) = &self.settings.source else {
            return self
                .last_good()
                .ok_or_else(|| LoginError::unavailable(SamlLoginError::MetadataNotRead));
        };
        let result = self
            .download(url, now)
            .await
            .map_err(LoginError::unavailable);
        history.latest = Some((Instant::now(), result.clone()));
        result
    }

    async fn download(&self, url: &Url, now: Timestamp) -> Result<Arc<Metadata>, LoginCause> {
        let mut call = self.http.call("metadata", url.as_str());
        call.accept = "application/samlmetadata+xml, application/xml, */*";
        call.limits = FETCH_LIMITS;
        let body = call.fetch().await?.into_body();
        let settings = Arc::clone(&self.settings);
        // This does not use `run_on_worker`, where parsing a large aggregate would delay
        // sign-ins.
        let read = tokio::task::spawn_blocking(move || settings.read_metadata(&body, now)).await;
        let metadata = read
            .map_err(|error| SamlLoginError::MetadataParserPanicked {
                url: url.to_string(),
                panic_message: error.to_string(),
            })?
            .map_err(|error| SamlLoginError::UnusableMetadata {
                url: url.to_string(),
                cause: Box::new(error),
            })?;
        let metadata = Arc::new(metadata);
        let kept = CachedMetadata {
            expires_at: metadata.valid_until.filter(|end| now < *end),
            metadata: Arc::clone(&metadata),
        };
        let saved = async {
            let stored = self.stored(url).await?;
            // Publishing makes every node load the copy again, so an unchanged one is skipped.
            if serde_json::to_value(&stored).ok() == serde_json::to_value(&kept).ok() {
                return Ok(());
            }
            self.store
                .documents()
                .publish(
                    key(url, &self.settings),
                    &self.sealer.seal(kinds::METADATA, &kept)?,
                    now,
                )
                .await
        };
        if let Err(error) = saved.await {
            tracing::warn!(
                cause = error.to_string(),
                "cannot keep a copy of a provider's metadata"
            );
        }
        self.last_good.store(Some(kept.into()));
        Ok(metadata)
    }
}

/// Builds the store's key for a copy. It includes the settings that the copy was read with, so that
/// the copy is not used under other settings.
fn key(url: &Url, settings: &SamlSettings) -> Fingerprint {
    let pinned = |certificates: &Option<Vec<Certificate>>| {
        certificates
            .iter()
            .flatten()
            .map(Certificate::sha256)
            .collect::<String>()
    };
    let entity_id = settings.entity_id.as_deref().unwrap_or_default();
    Fingerprint::of_parts(&[
        url.as_str(),
        entity_id,
        &pinned(&settings.metadata_certificates),
        &pinned(&settings.idp_certificates),
    ])
}

/// Spawns `work` and waits a few seconds for it. After a timeout it continues in the background.
async fn spawn_with_timeout<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> Option<T> {
    tokio::time::timeout(SIGN_IN_TIMEOUT, tokio::spawn(work))
        .await
        .ok()?
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn cached_metadata_keeps_its_stored_form() {
        assert_round_trip::<CachedMetadata>(
            r#"{
                "metadata": {
                    "entity_id": "https://idp.example.com",
                    "sso": [{"binding": "b", "location": "l", "response_location": null}],
                    "slo": [{"binding": "b", "location": "l", "response_location": "r"}],
                    "certificates": [[48, 1, 2]],
                    "wants_signed_requests": true,
                    "valid_until": "2026-01-02T03:04:05Z"
                },
                "lapses_at": "2026-01-02T03:04:05Z"
            }"#,
        );
    }
}
