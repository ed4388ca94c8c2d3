//! Fetches and caches a SAML provider's metadata. The last good copy from a URL is kept in the
//! store, so it survives a restart.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use http::Request;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use url::Url;

use crate::authn::login::LoginError;
use crate::base::secret::Fingerprint;
use crate::config::{MetadataSource, SamlSettings};
use crate::keys::{Sealer, kinds};
use crate::net::http_client::{Bounds, HttpClient};
use crate::saml::Certificate;
use crate::saml::metadata::Metadata;
use crate::saml::xml::METADATA;
use crate::store::{Store, StoreError};

/// These limits are large enough for a federation's aggregate metadata.
const BOUNDS: Bounds = Bounds {
    deadline: Duration::from_secs(60),
    bytes: METADATA.bytes,
};
const SIGN_IN_WAITS: Duration = Duration::from_secs(8);
/// The least time between two fetches that visitors trigger while there is no valid copy.
const RETRY_AFTER: Duration = Duration::from_millis(500);
/// The least time between two fetches that messages from an unknown signer trigger.
const DOUBT_AFTER: Duration = Duration::from_secs(60);

pub struct Source {
    settings: Arc<SamlSettings>,
    http: HttpClient,
    store: Store,
    sealer: Arc<Sealer>,
    last_good: ArcSwapOption<Kept>,
    /// This lock is held during a fetch, so that only one runs at a time.
    fetches: Mutex<Fetches>,
}

#[derive(Serialize, Deserialize)]
struct Kept {
    metadata: Arc<Metadata>,
    /// When this copy stops being valid. It is `None` if the metadata has no `validUntil`, or if
    /// the provider itself served it after that time.
    lapses_at: Option<Timestamp>,
}

#[derive(Default)]
struct Fetches {
    latest: Option<(Instant, Result<Arc<Metadata>, LoginError>)>,
    doubted_at: Option<Instant>,
}

impl Source {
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
        let source = Self {
            settings: Arc::clone(settings),
            http,
            store: store.clone(),
            sealer: Arc::clone(sealer),
            last_good: ArcSwapOption::from_pointee(given.map(|metadata| Kept {
                metadata,
                lapses_at: None,
            })),
            fetches: Mutex::default(),
        };
        source.take_up().await.map(|()| source)
    }

    /// Loads the store's copy, which another node may have fetched.
    pub async fn take_up(&self) -> Result<(), StoreError> {
        if let MetadataSource::Url(url) = &self.settings.source
            && let Some(kept) = self.stored(url).await?
        {
            self.last_good.store(Some(kept.into()));
        }
        Ok(())
    }

    async fn stored(&self, url: &Url) -> Result<Option<Kept>, StoreError> {
        Ok(self
            .store
            .documents()
            .get(key(url, &self.settings))
            .await?
            .and_then(|sealed| self.sealer.open(kinds::METADATA, &sealed).ok()))
    }

    /// Returns the last good copy, however old.
    pub fn known(&self) -> Option<Arc<Metadata>> {
        self.last_good
            .load()
            .as_ref()
            .map(|kept| Arc::clone(&kept.metadata))
    }

    /// Returns a valid copy. If there is none, fetches one and waits a few seconds for it.
    pub async fn current(self: &Arc<Self>, now: Timestamp) -> Result<Arc<Metadata>, LoginError> {
        if let Some(kept) = self
            .last_good
            .load()
            .as_ref()
            .filter(|kept| kept.lapses_at.is_none_or(|end| now < end))
        {
            return Ok(Arc::clone(&kept.metadata));
        }
        let source = Arc::clone(self);
        let asked_at = Instant::now();
        let fetched = briefly(async move {
            let mut fetches = source.fetches.lock().await;
            match &fetches.latest {
                Some((at, result)) if asked_at < *at + RETRY_AFTER => result.clone(),
                _ => source.fetch(&mut fetches, now).await,
            }
        });
        fetched.await.unwrap_or_else(|| {
            Err(LoginError::Unavailable(
                "its metadata is still being fetched".into(),
            ))
        })
    }

    pub async fn refresh(&self, now: Timestamp) -> Result<Arc<Metadata>, LoginError> {
        self.fetch(&mut *self.fetches.lock().await, now).await
    }

    /// Fetches the metadata again after a message from an unknown signer. Returns the current copy
    /// instead if such a fetch was made within `DOUBT_AFTER`.
    pub async fn refresh_on_doubt(self: &Arc<Self>, now: Timestamp) -> Option<Arc<Metadata>> {
        let MetadataSource::Url(_) = self.settings.source else {
            return None;
        };
        let source = Arc::clone(self);
        let fetched = briefly(async move {
            let mut fetches = source.fetches.lock().await;
            if fetches
                .doubted_at
                .is_some_and(|at| at.elapsed() < DOUBT_AFTER)
            {
                return source.known();
            }
            fetches.doubted_at = Some(Instant::now());
            source.fetch(&mut fetches, now).await.ok()
        });
        fetched.await.flatten()
    }

    /// Checks that a server answers at `url`. The request carries no SAML message, so an error page
    /// counts as an answer.
    pub async fn reach(&self, url: &str) -> Result<(), String> {
        let request = Request::get(url)
            .body(Vec::new())
            .map_err(|error| error.to_string())?;
        match self
            .http
            .send(request)
            .await
            .map_err(|error| error.to_string())
        {
            Err(cause) if !cause.ends_with("500 Internal Server Error") => Err(cause),
            _ => Ok(()),
        }
    }

    async fn fetch(
        &self,
        fetches: &mut Fetches,
        now: Timestamp,
    ) -> Result<Arc<Metadata>, LoginError> {
        let MetadataSource::Url(url) = &self.settings.source else {
            return self
                .known()
                .ok_or_else(|| LoginError::Unavailable("its metadata was not read".into()));
        };
        let result = self.download(url, now).await.map_err(LoginError::outage);
        fetches.latest = Some((Instant::now(), result.clone()));
        result
    }

    async fn download(&self, url: &Url, now: Timestamp) -> Result<Arc<Metadata>, LoginError> {
        let mut call = self.http.call("metadata", url.as_str());
        call.accept = "application/samlmetadata+xml, application/xml, */*";
        call.bounds = BOUNDS;
        let body = call.response().await?.into_body();
        let settings = Arc::clone(&self.settings);
        // This does not use the workers of `offload`, where parsing a large aggregate would delay
        // sign-ins.
        let read = tokio::task::spawn_blocking(move || settings.read_metadata(&body, now)).await;
        let metadata = read.unwrap_or_else(|error| Err(error.to_string()));
        let metadata = Arc::new(metadata.map_err(|fault| {
            LoginError::Invalid(format!("the metadata at {url} cannot be used: {fault}"))
        })?);
        let kept = Kept {
            lapses_at: metadata.valid_until.filter(|end| now < *end),
            metadata: Arc::clone(&metadata),
        };
        let saved = async {
            let stored = self.stored(url).await?;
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
async fn briefly<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Option<T> {
    tokio::time::timeout(SIGN_IN_WAITS, tokio::spawn(work))
        .await
        .ok()?
        .ok()
}
