//! Serves `/metrics` on the metrics listener, which serves nothing else.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::header::CONTENT_TYPE;
use http::{Request, StatusCode};
use hyper::body::Incoming;
use jiff::Timestamp;

use super::{App, Live};
use crate::acme::expiry;
use crate::config::Tls;
use crate::directory::job_of_resource;
use crate::observe::metrics::{MEDIA_TYPE, METRICS, Readings};
use crate::proxy::{Handler, Peer};
use crate::store::{StoreError, job_of_source};

/// How long a scrape waits for the store. Metrics matter most when the store is down, so the scrape
/// then answers without the store's figures.
const STORE_MAY_TAKE: Duration = Duration::from_secs(2);

pub struct Scrapes(pub Arc<Live>);

impl Handler for Scrapes {
    type Body = Body;

    async fn handle(&self, request: Request<Incoming>, peer: &Arc<Peer>) -> Response {
        if let Err(refusal) = peer.check() {
            return (refusal.status(), refusal.to_string()).into_response();
        }
        if request.uri().path() != "/metrics" {
            return (StatusCode::NOT_FOUND, "the metrics are at /metrics\n").into_response();
        }
        let app = self.0.app();
        let ends = |tls: &Tls, host: &str| {
            tls.certificates
                .covering(host)
                .and_then(|pair| expiry(&pair))
        };
        let certificates = app.config.tls.iter().flat_map(|tls| {
            tls.hosts.iter().map(move |host| {
                (
                    host.clone(),
                    ends(tls, host).unwrap_or(Timestamp::UNIX_EPOCH),
                )
            })
        });
        let mut readings = Readings {
            is_store_up: app.feed.is_current(),
            providers: app
                .config
                .providers
                .iter()
                .map(|provider| provider.name.clone())
                .collect(),
            certificates: certificates.collect(),
            ..Readings::default()
        };
        let _ = tokio::time::timeout(STORE_MAY_TAKE, read_store(&app, &mut readings)).await;
        ([(CONTENT_TYPE, MEDIA_TYPE)], METRICS.text(readings)).into_response()
    }
}

async fn read_store(app: &App, readings: &mut Readings) -> Result<(), StoreError> {
    let pending = app.store.requests().pending_by_policy().await?;
    let directory = &app.config.directory;
    let count = |policy: &String| {
        pending
            .iter()
            .find(|(name, _)| name == policy)
            .map_or(0, |(_, count)| *count)
    };
    readings.pending = app
        .config
        .policies
        .iter()
        .map(|policy| (policy.name.clone(), count(&policy.name)))
        .collect();
    readings.unsent_notifications = Some(app.store.outbox().count_unsent().await?);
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
        let is_ok = app.store.jobs().get(&job).await?.trouble.is_none();
        readings.jobs.push((job, is_ok));
    }
    Ok(())
}
