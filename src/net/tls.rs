//! Chooses all TLS settings, for the listener and for the calls that doorward makes.
//!
//! The listener's certificates come from files, or are *issued* through ACME while doorward runs.

use std::sync::{Arc, LazyLock};

use arc_swap::ArcSwap;
use jiff::Timestamp;
use rustls::client::verify_server_name;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, RootCertStore, ServerConfig};

pub const ALPN_ACME: &[u8] = b"acme-tls/1";
pub const ALPN_HTTP1: &[u8] = b"http/1.1";
pub const ALPN_HTTP2: &[u8] = b"h2";

fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// Pairs a certificate chain with its key, and fails if the two do not match.
pub fn key_pair(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> Result<CertifiedKey, rustls::Error> {
    CertifiedKey::from_der(chain, key, &provider())
}

/// Pairs a certificate with a key without checking them. This is for a certificate that ordinary
/// clients would reject, such as a tls-alpn-01 challenge.
pub fn unchecked_key_pair(
    certificate: CertificateDer<'static>,
    key: PrivateKeyDer<'static>,
) -> Result<CertifiedKey, rustls::Error> {
    Ok(CertifiedKey::new(
        vec![certificate],
        provider().key_provider.load_private_key(key)?,
    ))
}

/// Returns a concrete name that a wildcard host matches. Any other host is returned unchanged.
pub fn example_host(host: &str) -> String {
    host.replace('*', "any-name")
}

/// Returns whether the certificate names `host`, which may be a wildcard or an IPv6 address in
/// brackets. Its dates and its issuer are not checked.
pub fn is_valid_for(pair: &CertifiedKey, host: &str) -> bool {
    let host = example_host(host);
    let name = ServerName::try_from(host.trim_matches(['[', ']']));
    let parsed = pair.end_entity_cert().and_then(ParsedCertificate::try_from);
    name.is_ok_and(|name| parsed.is_ok_and(|parsed| verify_server_name(&parsed, &name).is_ok()))
}

/// The ACME certificate and challenge state of one host.
#[derive(Debug)]
pub struct Issued {
    pub host: String,
    /// This is `None` until the first one has been issued.
    pub certificate: Option<Arc<CertifiedKey>>,
    /// The response to an http-01 challenge, while one is under way. `challenge` holds the
    /// certificate for tls-alpn-01.
    pub proof: Option<String>,
    pub challenge: Option<Arc<CertifiedKey>>,
    /// When the certificate should next be ordered or renewed.
    pub due_at: Timestamp,
}

/// The state of every ACME host, which is replaced as a whole while the listener reads it.
pub type SharedIssued = Arc<ArcSwap<Vec<Issued>>>;

#[derive(Debug)]
pub struct Certificates {
    pub files: Vec<Arc<CertifiedKey>>,
    /// This is `None` if ACME is not configured.
    pub issued: Option<SharedIssued>,
}

impl Certificates {
    /// Returns the ACME certificate for `host`, or else the first certificate from a file that is
    /// valid for it.
    pub fn covering(&self, host: &str) -> Option<Arc<CertifiedKey>> {
        let from_file = || {
            self.files
                .iter()
                .find(|pair| is_valid_for(pair, host))
                .cloned()
        };
        self.find_issued(|issued| {
            issued
                .certificate
                .as_ref()
                .filter(|_| issued.host.eq_ignore_ascii_case(host))
        })
        .or_else(from_file)
    }

    fn find_issued(
        &self,
        choose: impl Fn(&Issued) -> Option<&Arc<CertifiedKey>>,
    ) -> Option<Arc<CertifiedKey>> {
        self.issued
            .as_ref()?
            .load()
            .iter()
            .find_map(choose)
            .cloned()
    }
}

impl ResolvesServerCert for Certificates {
    /// Picks the certificate by SNI. A client that names no host, or one that no certificate
    /// covers, gets the first certificate.
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        // A client that offers only this protocol is a CA that validates a tls-alpn-01 challenge.
        if self.issued.is_some() && hello.alpn().is_some_and(|offered| offered.eq([ALPN_ACME])) {
            let host = hello.server_name()?;
            return self.find_issued(|issued| {
                issued
                    .challenge
                    .as_ref()
                    .filter(|_| issued.host.eq_ignore_ascii_case(host))
            });
        }
        // With only one certificate, parsing it to match the name would change nothing.
        let has_choice = self.files.len() > 1 || self.issued.is_some();
        let named = hello
            .server_name()
            .filter(|_| has_choice)
            .and_then(|host| self.covering(host));
        named
            .or_else(|| self.find_issued(|issued| issued.certificate.as_ref()))
            .or_else(|| self.files.first().cloned())
    }
}

pub fn server(certificates: Arc<Certificates>) -> Result<ServerConfig, rustls::Error> {
    let acme = certificates.issued.as_ref().map(|_| ALPN_ACME);
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(certificates);
    config.alpn_protocols = [ALPN_HTTP2, ALPN_HTTP1]
        .into_iter()
        .chain(acme)
        .map(Vec::from)
        .collect();
    Ok(config)
}

/// Builds client settings that trust only `authorities` if they are given, and otherwise the
/// system's roots.
pub fn client(authorities: Option<&Arc<RootCertStore>>) -> Result<ClientConfig, rustls::Error> {
    static SYSTEM: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Arc::new(store)
    });
    Ok(ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(Arc::clone(authorities.unwrap_or_else(|| &SYSTEM)))
        .with_no_client_auth())
}
