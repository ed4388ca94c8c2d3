//! Obtains and renews one ACME certificate for each host. The certificates are kept in the store,
//! so that every node can serve them.

mod order;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use rustls::sign::CertifiedKey;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::secret::{Fingerprint, Secret};
use crate::base::time::after;
use crate::config::{Acme, Config, pem};
use crate::keys::{Sealer, kinds};
use crate::net::tls::{self, Issued};
use crate::saml::Certificate;
use crate::store::{Store, StoreError};

pub const CHALLENGE_PATH: &str = "/.well-known/acme-challenge/";
/// These are the waits after consecutive failed orders; the last one repeats. They grow because
/// Let's Encrypt allows only five failures an hour for a name.
const RETRIES: [Duration; 5] = [
    Duration::from_secs(5),
    Duration::from_mins(1),
    Duration::from_mins(10),
    Duration::from_mins(30),
    Duration::from_hours(1),
];

/// The store keeps one of these for each host: its certificate and the state of its renewal.
#[derive(Default, Serialize, Deserialize)]
struct StoredCertificate {
    /// Holds the certificate chain and its private key, as PEM.
    certificate: Option<(String, Secret)>,
    /// Holds the key authorisation while a challenge is pending. It begins with the challenge's
    /// token.
    proof: Option<String>,
    failures: usize,
    /// The next order, whether a renewal or a retry, is due at this time.
    due_at: Timestamp,
}

#[derive(Clone)]
pub struct CertificateManager {
    pub store: Store,
    pub sealer: Arc<Sealer>,
    pub config: Arc<Config>,
}

impl CertificateManager {
    fn settings(&self) -> Option<&Acme> {
        self.config.tls.as_ref()?.acme.as_deref()
    }

    async fn read<T: DeserializeOwned>(
        &self,
        acme: &Acme,
        name: &str,
    ) -> Result<Option<T>, StoreError> {
        self.store
            .documents()
            .get(key(acme, name))
            .await?
            .map(|sealed| self.sealer.open(kinds::ACME, &sealed))
            .transpose()
    }

    async fn write(
        &self,
        acme: &Acme,
        name: &str,
        value: &impl Serialize,
    ) -> Result<(), StoreError> {
        self.store
            .documents()
            .publish(
                key(acme, name),
                &self.sealer.seal(kinds::ACME, value)?,
                Timestamp::now(),
            )
            .await
    }

    /// Loads each host's certificate and pending challenge from the store and starts serving them,
    /// whichever node wrote them.
    pub async fn take_up(&self) -> Result<(), StoreError> {
        let Some(acme) = self.settings() else {
            return Ok(());
        };
        let mut hosts = Vec::new();
        for host in &acme.hosts {
            let StoredCertificate {
                certificate,
                proof,
                due_at,
                ..
            } = self.read(acme, host).await?.unwrap_or_default();
            let challenge = proof
                .as_ref()
                .and_then(|proof| challenge_certificate(host, proof));
            hosts.push(Issued {
                host: host.clone(),
                certificate: certificate.as_ref().and_then(key_pair),
                proof,
                challenge,
                due_at,
            });
        }
        acme.issued.store(hosts.into());
        Ok(())
    }

    /// Orders or renews each certificate that is due. A lock in the store ensures that only one
    /// node places each order.
    pub async fn renew(&self) -> Result<(), StoreError> {
        let Some(acme) = self.settings() else {
            return Ok(());
        };
        for Issued { host, .. } in acme
            .issued
            .load_full()
            .iter()
            .filter(|issued| issued.due_at <= Timestamp::now())
        {
            let _lock = self.store.lock_job("acme").await?;
            let mut holding: StoredCertificate = self.read(acme, host).await?.unwrap_or_default();
            if holding.due_at <= Timestamp::now() {
                let result = self.order(acme, host, &mut holding).await;
                holding.conclude(host, result, Timestamp::now());
                self.write(acme, host, &holding).await?;
            }
            self.take_up().await?;
        }
        Ok(())
    }
}

impl StoredCertificate {
    /// Records the result of an order and schedules the next one: after two thirds of the new
    /// certificate's remaining lifetime, or after a backoff if the order failed.
    fn conclude(&mut self, host: &str, result: Result<(String, Secret), String>, now: Timestamp) {
        self.proof = None;
        let dated = result.and_then(|pair| {
            let usable = key_pair(&pair).filter(|pair| tls::is_valid_for(pair, host));
            Ok((
                pair,
                usable
                    .and_then(|pair| expiry(&pair))
                    .ok_or("the authority sent a certificate that cannot be used")?,
            ))
        });
        match dated {
            Ok((pair, expires_at)) => {
                tracing::info!(host, %expires_at, "got a certificate");
                let lasts = Duration::try_from(now.duration_until(expires_at)).unwrap_or_default();
                let [soonest, ..] = RETRIES;
                self.certificate = Some(pair);
                self.failures = 0;
                self.due_at = after(now, soonest.max(lasts / 3 * 2));
            }
            Err(cause) => {
                let wait = RETRIES
                    .get(self.failures)
                    .or(RETRIES.last())
                    .copied()
                    .unwrap_or_default();
                tracing::error!(host, cause, retry_in = ?wait, "cannot get a certificate; any earlier one stays in use");
                self.failures += 1;
                self.due_at = after(now, wait);
            }
        }
    }
}

/// Returns the store's key for a host or the account. It includes the authority's directory URL, so
/// that a test certificate is not kept after a switch to another authority.
fn key(acme: &Acme, name: &str) -> Fingerprint {
    Fingerprint::of_parts(&["acme", acme.directory.as_str(), name])
}

fn key_pair((chain, key): &(String, Secret)) -> Option<Arc<CertifiedKey>> {
    tls::key_pair(
        pem::certificates(chain.as_bytes())?,
        pem::private_key(key.expose().as_bytes())?,
    )
    .ok()
    .map(Arc::new)
}

pub fn expiry(pair: &CertifiedKey) -> Option<Timestamp> {
    Certificate::from(pair.end_entity_cert().ok()?.to_vec()).expires_at()
}

/// Builds the self-signed certificate that answers a TLS-ALPN-01 challenge (RFC 8737).
fn challenge_certificate(host: &str, proof: &str) -> Option<Arc<CertifiedKey>> {
    let key = KeyPair::generate().ok()?;
    let mut subject = CertificateParams::new([host.to_owned()]).ok()?;
    subject
        .custom_extensions
        .push(CustomExtension::new_acme_identifier(
            Fingerprint::of(proof.as_bytes()).as_bytes(),
        ));
    tls::unchecked_key_pair(subject.self_signed(&key).ok()?.into(), key.into())
        .ok()
        .map(Arc::new)
}
