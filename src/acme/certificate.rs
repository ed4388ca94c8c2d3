//! A host's stored certificate, and the schedule of its renewal.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use rustls::sign::CertifiedKey;
use serde::{Deserialize, Serialize};

use super::error::OrderError;
use crate::base::errors::with_causes;
use crate::base::secret::{Fingerprint, Secret};
use crate::base::time::after;
use crate::config::pem;
use crate::net::tls;
use crate::saml::Certificate;

/// The delays after consecutive failed orders; the last one repeats. They grow because
/// Let's Encrypt allows only five failures an hour for a name.
const RETRY_DELAYS: [Duration; 5] = [
    Duration::from_secs(5),
    Duration::from_mins(1),
    Duration::from_mins(10),
    Duration::from_mins(30),
    Duration::from_hours(1),
];

/// A certificate chain and its private key, as PEM. It is a tuple because it is stored as a JSON
/// array.
#[derive(Serialize, Deserialize)]
pub struct PemPair(pub String, pub Secret);

impl PemPair {
    /// Returns `None` if the PEM is damaged, or the key and the chain cannot be used together.
    pub fn parse(&self) -> Option<Arc<CertifiedKey>> {
        let Self(chain, key) = self;
        let chain = pem::certificates(chain.as_bytes())?;
        let key = pem::private_key(key.expose().as_bytes())?;
        tls::key_pair(chain, key).ok().map(Arc::new)
    }
}

/// The store keeps one of these for each host: its certificate and the state of its renewal.
#[derive(Default, Serialize, Deserialize)]
pub struct StoredCertificate {
    /// This is `None` until an order succeeds. A failed renewal leaves the old one in place.
    pub certificate: Option<PemPair>,
    /// The key authorisation, while a challenge is pending. It begins with the challenge's
    /// token.
    pub proof: Option<String>,
    /// The number of consecutive failed orders, which is the index into `RETRY_DELAYS`.
    failures: usize,
    /// The next order, whether a renewal or a retry, is due at this time.
    pub due_at: Timestamp,
}

impl StoredCertificate {
    /// Records the result of an order and schedules the next one: after two thirds of the new
    /// certificate's remaining lifetime, or after a backoff if the order failed.
    pub fn record_order(
        &mut self,
        host: &str,
        result: Result<PemPair, OrderError>,
        now: Timestamp,
    ) {
        self.proof = None;
        let dated = result.and_then(|pair| {
            let expires_at = pair
                .parse()
                .filter(|parsed| tls::is_valid_for(parsed, host))
                .and_then(|parsed| expiry(&parsed))
                .ok_or(OrderError::UnusableCertificate)?;
            Ok((pair, expires_at))
        });
        match dated {
            Ok((pair, expires_at)) => {
                tracing::info!(host, %expires_at, "got a certificate");
                let lifetime =
                    Duration::try_from(now.duration_until(expires_at)).unwrap_or_default();
                let [min_delay, ..] = RETRY_DELAYS;
                self.certificate = Some(pair);
                self.failures = 0;
                self.due_at = after(now, min_delay.max(lifetime / 3 * 2));
            }
            Err(error) => {
                let cause = with_causes(&error);
                let wait = RETRY_DELAYS
                    .get(self.failures)
                    .or(RETRY_DELAYS.last())
                    .copied()
                    .unwrap_or_default();
                tracing::error!(host, cause, retry_in = ?wait, "cannot get a certificate; any earlier one stays in use");
                self.failures += 1;
                self.due_at = after(now, wait);
            }
        }
    }
}

/// Returns when the chain's first certificate expires, or `None` if that cannot be read.
pub fn expiry(pair: &CertifiedKey) -> Option<Timestamp> {
    Certificate::from(pair.end_entity_cert().ok()?.to_vec()).expires_at()
}

/// Builds the self-signed certificate that answers a TLS-ALPN-01 challenge (RFC 8737). `proof` is
/// the challenge's key authorisation.
pub fn challenge_certificate(host: &str, proof: &str) -> Option<Arc<CertifiedKey>> {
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
