//! Obtains and renews one ACME certificate for each host. The certificates are kept in the store,
//! so that every node can serve them.
//!
//! The store is the database that all nodes (doorward processes) share. What this module puts there
//! is sealed, that is, encrypted and authenticated, because it holds private keys.

mod certificate;
mod error;
mod order;

use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use certificate::expiry;

use crate::base::secret::Fingerprint;
use crate::config::{Acme, Config};
use crate::keys::{Sealer, kinds};
use crate::net::tls::Issued;
use crate::store::{Store, StoreError};
use certificate::{PemPair, StoredCertificate, challenge_certificate};

/// The authority fetches this path, followed by the token, for an HTTP-01 challenge.
pub const CHALLENGE_PATH: &str = "/.well-known/acme-challenge/";

#[derive(Clone)]
pub struct CertificateManager {
    pub store: Store,
    pub sealer: Arc<Sealer>,
    pub config: Arc<Config>,
}

impl CertificateManager {
    /// Returns `None` if ACME is not configured.
    fn settings(&self) -> Option<&Acme> {
        self.config.tls.as_ref()?.acme.as_deref()
    }

    /// Reads what `save` stored under `name`, which is a host or the name of the ACME account.
    async fn load<T: DeserializeOwned>(
        &self,
        acme: &Acme,
        name: &str,
    ) -> Result<Option<T>, StoreError> {
        self.store
            .documents()
            .get(document_key(acme, name))
            .await?
            .map(|sealed| self.sealer.open(kinds::ACME, &sealed))
            .transpose()
    }

    /// Stores `value`, and announces the change so that every node loads it.
    async fn save(
        &self,
        acme: &Acme,
        name: &str,
        value: &impl Serialize,
    ) -> Result<(), StoreError> {
        self.store
            .documents()
            .publish(
                document_key(acme, name),
                &self.sealer.seal(kinds::ACME, value)?,
                Timestamp::now(),
            )
            .await
    }

    /// Loads each host's certificate and pending challenge from the store and starts serving them,
    /// whichever node wrote them.
    pub async fn load_certificates(&self) -> Result<(), StoreError> {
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
            } = self.load(acme, host).await?.unwrap_or_default();
            let challenge = proof
                .as_ref()
                .and_then(|proof| challenge_certificate(host, proof));
            hosts.push(Issued {
                host: host.clone(),
                certificate: certificate.as_ref().and_then(PemPair::parse),
                proof,
                challenge,
                due_at,
            });
        }
        acme.issued.store(hosts.into());
        Ok(())
    }

    /// Orders or renews each certificate that is due. A lock in the store ensures that only one
    /// node places each order. A failed order is logged and scheduled for a retry, and is not
    /// returned as an error.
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
            // Another node may have placed the order while this one waited for the lock.
            let mut stored: StoredCertificate = self.load(acme, host).await?.unwrap_or_default();
            if stored.due_at <= Timestamp::now() {
                let result = self.order(acme, host, &mut stored).await;
                stored.record_order(host, result, Timestamp::now());
                self.save(acme, host, &stored).await?;
            }
            self.load_certificates().await?;
        }
        Ok(())
    }
}

/// Returns the store's key for a host or the account. It includes the authority's directory URL, so
/// that a test certificate is not kept after a switch to another authority.
fn document_key(acme: &Acme, name: &str) -> Fingerprint {
    Fingerprint::of_parts(&["acme", acme.directory.as_str(), name])
}
