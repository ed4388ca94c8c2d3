//! Serves `/metrics` on the metrics listener, which serves nothing else.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::header::CONTENT_TYPE;
use http::{Request, StatusCode};
use hyper::body::Incoming;
use jiff::Timestamp;

use super::{ServerState, Snapshot};
use crate::acme::expiry;
use crate::config::Tls;
use crate::directory::job_of_resource;
use crate::observe::metrics::{MEDIA_TYPE, METRICS, ScrapeValues};
use crate::proxy::{Handler, Peer};
use crate::store::{StoreError, job_of_source};

/// How long a scrape waits for the store. Metrics matter most when the store is down, so the scrape
/// then answers without the store's figures.
const STORE_TIMEOUT: Duration = Duration::from_secs(2);

pub struct MetricsHandler(pub Arc<ServerState>);

impl Handler for MetricsHandler {
    type Body = Body;

    async fn handle(&self, request: Request<Incoming>, peer: &Arc<Peer>) -> Response {
        // The listener may have accepted this connection only to refuse it.
        if let Err(error) = peer.check() {
            return (error.status(), error.to_string()).into_response();
        }
        if request.uri().path() != "/metrics" {
            return (StatusCode::NOT_FOUND, "the metrics are at /metrics\n").into_response();
        }
        let snapshot = self.0.snapshot();
        let expiry_of = |tls: &Tls, host: &str| {
            tls.certificates
                .covering(host)
                .and_then(|pair| expiry(&pair))
        };
        // A host with no certificate is reported as long expired, so that an alert on expiry covers
        // it.
        let certificates = snapshot.config.tls.iter().flat_map(|tls| {
            tls.hosts.iter().map(move |host| {
                (
                    host.clone(),
                    expiry_of(tls, host).unwrap_or(Timestamp::UNIX_EPOCH),
                )
            })
        });
        let mut scraped = ScrapeValues {
            is_store_up: snapshot.feed.is_current(),
            providers: snapshot
                .config
                .providers
                .iter()
                .map(|provider| provider.name.clone())
                .collect(),
            certificates: certificates.collect(),
            ..ScrapeValues::default()
        };
        let _ = tokio::time::timeout(STORE_TIMEOUT, read_store(&snapshot, &mut scraped)).await;
        ([(CONTENT_TYPE, MEDIA_TYPE)], METRICS.render(scraped)).into_response()
    }
}

/// Adds the figures that come from the database. What was added before a failure or a timeout is
/// kept.
async fn read_store(snapshot: &Snapshot, scraped: &mut ScrapeValues) -> Result<(), StoreError> {
    let pending = snapshot.store.requests().pending_by_policy().await?;
    let directory = &snapshot.config.directory;
    let count = |policy: &String| {
        pending
            .iter()
            .find(|(name, _)| name == policy)
            .map_or(0, |(_, count)| *count)
    };
    scraped.pending = snapshot
        .config
        .policies
        .iter()
        .map(|policy| (policy.name.clone(), count(&policy.name)))
        .collect();
    scraped.unsent_notifications = Some(snapshot.store.outbox().count_unsent().await?);
    // A job is the sync of one source of people, or the update of one group in another system.
    let sources = directory
        .sources
        .iter()
        .map(|source| job_of_source(&source.name));
    for job in sources
        .chain(
            directory
                .resources
                .iter()
                .map(|resource| job_of_resource(&resource.name)),
        )
        .collect::<Vec<_>>()
    {
        let is_ok = snapshot.store.jobs().get(&job).await?.error.is_none();
        scraped.jobs.push((job, is_ok));
    }
    Ok(())
}
