//! Starts the provider and the sample app for `doorward demo`. Only that command uses this module,
//! so no configuration can turn its provider on.
//!
//! The command lets someone try doorward with nothing else set up. The provider is an OpenID
//! provider that asks for no password, and the app is the application that doorward protects.

mod accounts;
mod provider;
mod sample_app;

use std::future::pending;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use axum::Router;
use axum::body::Body;
use http::{Request, Response};
use hyper::body::Incoming;
use tempfile::TempDir;
use tokio::net::TcpListener;
use tower::ServiceExt;

pub use accounts::ACCOUNTS;

use crate::base::secret::Secret;
use crate::proxy::{self, Handler, ListenerSettings, Peer};

/// Holds the demo's configuration, which connects doorward to the provider and the app, and the
/// temporary folder that contains it.
pub struct Demo {
    /// Where a browser reaches the demo.
    pub url: String,
    /// The text of the file at `config_path`.
    pub toml: String,
    pub config_path: PathBuf,
    /// Dropping this deletes the folder.
    _folder: TempDir,
}

impl Demo {
    /// Writes the configuration, certificate and client secret to a temporary folder, and starts
    /// the provider and the app. `proxy` is the address for doorward itself, which the caller must
    /// start.
    pub fn start(proxy: SocketAddr, provider: TcpListener, app: TcpListener) -> io::Result<Self> {
        let url = format!("https://localhost:{}", proxy.port());
        let issuer = format!("http://{}", provider.local_addr()?);
        let toml = include_str!("doorward.toml")
            .replace("{listen}", &proxy.to_string())
            .replace("{url}", &url)
            .replace("{issuer}", &issuer)
            .replace("{app}", &format!("http://{}", app.local_addr()?));

        let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
        let folder = tempfile::Builder::new()
            .prefix("doorward-demo-")
            .permissions(private)
            .tempdir()?;
        let config_path = folder.path().join("doorward.toml");
        let client_secret = Secret::random();
        let (certificate, key) = generate_certificate().map_err(io::Error::other)?;
        fs::write(&config_path, &toml)?;
        fs::write(folder.path().join("site.pem"), certificate)?;
        fs::write(folder.path().join("site.key"), key)?;
        fs::write(folder.path().join("client-secret"), client_secret.expose())?;

        let redirect_uri = format!("{url}/.doorward/oidc/demo/callback");
        spawn_server(
            provider,
            provider::router(issuer, redirect_uri, &client_secret).map_err(io::Error::other)?,
        );
        spawn_server(app, sample_app::router());
        Ok(Self {
            url,
            toml,
            config_path,
            _folder: folder,
        })
    }
}

/// Returns a new self-signed certificate for localhost and its private key, as PEM.
fn generate_certificate() -> Result<(String, String), rcgen::Error> {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
    let mut subject = rcgen::CertificateParams::new(["localhost".into()])?;
    subject
        .distinguished_name
        .push(rcgen::DnType::CommonName, "doorward demo");
    Ok((subject.self_signed(&key)?.pem(), key.serialize_pem()))
}

/// Serves `router` over plain HTTP for as long as the runtime lives.
fn spawn_server(listener: TcpListener, router: Router) {
    tokio::spawn(proxy::serve(
        listener,
        ListenerSettings::default,
        router,
        pending::<()>(),
    ));
}

impl Handler for Router {
    type Body = Body;

    async fn handle(&self, request: Request<Incoming>, _: &Arc<Peer>) -> Response<Body> {
        let Ok(response) = self.clone().oneshot(request).await;
        response
    }
}
