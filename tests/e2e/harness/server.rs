//! Serves a mock on loopback.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use axum::Router;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use super::browser::Stream;

#[derive(Default)]
pub struct Switchboard {
    /// Hangs up on every request. The port stays ours, so no other test can come to listen on it.
    down: AtomicBool,
    connections: AtomicUsize,
}

impl Switchboard {
    pub fn set_down(&self, down: bool) {
        self.down.store(down, Ordering::SeqCst);
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }
}

/// One connection's, for an app with Windows authentication.
pub type SignedInAs = Arc<Mutex<Option<String>>>;

pub async fn bind(scheme: &str) -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    (listener, url)
}

pub fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, router: Router) -> Arc<Switchboard> {
    let board = Arc::new(Switchboard::default());
    let shared = Arc::clone(&board);
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            shared.connections.fetch_add(1, Ordering::SeqCst);
            stream.set_nodelay(true).unwrap();
            let board = Arc::clone(&shared);
            let router = TowerToHyperService::new(router.clone());
            let tls = tls.clone();
            let signed_in = SignedInAs::default();
            let service = service_fn(move |mut request: http::Request<_>| {
                request.extensions_mut().insert(signed_in.clone());
                let answer = (!board.down.load(Ordering::SeqCst)).then(|| router.call(request));
                async { Ok::<_, &str>(answer.ok_or("down")?.await.unwrap()) }
            });
            tokio::spawn(async move {
                let stream: Box<dyn Stream> = match tls {
                    Some(tls) => Box::new(tls.accept(stream).await.ok()?),
                    None => Box::new(stream),
                };
                Builder::new(TokioExecutor::new())
                    .serve_connection_with_upgrades(TokioIo::new(stream), service)
                    .await
                    .ok()
            });
        }
    });
    board
}
