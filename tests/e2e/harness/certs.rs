//! A throwaway certificate for every test host.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use rcgen::{CertifiedKey, KeyPair};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, DigitallySignedStruct, Error, RootCertStore, ServerConfig, SignatureScheme,
};

static SITE: LazyLock<CertifiedKey<KeyPair>> =
    LazyLock::new(|| generate(&["auth.test", "wiki.test", "tracker.test"]));
static OTHER: LazyLock<CertifiedKey<KeyPair>> = LazyLock::new(|| generate(&["*.apps.test"]));
/// Valid for the app's own address only, and not for a public name.
static APP: LazyLock<CertifiedKey<KeyPair>> = LazyLock::new(|| generate(&["127.0.0.1"]));

fn generate(names: &[&str]) -> CertifiedKey<KeyPair> {
    let mut subject = rcgen::CertificateParams::new(
        names
            .iter()
            .map(|name| name.to_string())
            .collect::<Vec<_>>(),
    )
    .unwrap();
    subject
        .distinguished_name
        .push(rcgen::DnType::CommonName, names[0]);
    let signing_key = KeyPair::generate().unwrap();
    CertifiedKey {
        cert: subject.self_signed(&signing_key).unwrap(),
        signing_key,
    }
}

pub fn write(folder: &Path) {
    std::fs::write(folder.join("site.pem"), SITE.cert.pem()).unwrap();
    std::fs::write(folder.join("site.key"), SITE.signing_key.serialize_pem()).unwrap();
    std::fs::write(folder.join("other.pem"), OTHER.cert.pem()).unwrap();
    std::fs::write(folder.join("other.key"), OTHER.signing_key.serialize_pem()).unwrap();
    std::fs::write(folder.join("app.pem"), APP.cert.pem()).unwrap();
}

pub fn app_server() -> Arc<ServerConfig> {
    let key = PrivateKeyDer::try_from(APP.signing_key.serialize_der()).unwrap();
    Arc::new(
        ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![APP.cert.der().clone()], key)
            .unwrap(),
    )
}

pub fn client(host: &str, protocol: &[u8]) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates([
        SITE.cert.der().clone(),
        OTHER.cert.der().clone(),
        APP.cert.der().clone(),
    ]);
    let mut config = ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    if host == "localhost" {
        config
            .dangerous()
            .set_certificate_verifier(Arc::new(PastTheWarning));
    }
    config.alpn_protocols = vec![protocol.into()];
    Arc::new(config)
}

/// What a person does with the demo's self-signed certificate.
#[derive(Debug)]
struct PastTheWarning;

type Signature = Result<HandshakeSignatureValid, Error>;

impl ServerCertVerifier for PastTheWarning {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Signature {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Signature {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ECDSA_NISTP256_SHA256]
    }
}
