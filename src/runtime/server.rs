//! Opens the listeners, starts the background tasks, and runs until a signal.

use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use jiff::Timestamp;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::background;
use super::reloading::Reloader;
use crate::app::{AppError, Live};
use crate::authn::session::finish_rechecks;
use crate::config::{Config, Inputs};
use crate::gateway::{Gateway, PlainHttp};
use crate::observe::access_log;
use crate::proxy;
use crate::proxy::Listening;
use crate::web::Scrapes;

const BACKLOG: u32 = 4096;

#[derive(Debug, thiserror::Error)]
pub enum ServerError {
    #[error("cannot listen on {address}: {cause}; {cure}")]
    Listen {
        address: SocketAddr,
        cause: io::Error,
        cure: &'static str,
    },
    #[error(transparent)]
    App(#[from] AppError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// The usual soft limit of 1,024 would be met long before `[limits] connections`.
pub fn allow_open_files(connections: usize) {
    let limit = getrlimit(Resource::Nofile);
    let raised = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: limit.maximum,
            ..limit
        },
    );
    // Each connection needs one descriptor for the client, and one for the app.
    if let Some(files) = raised
        .map_or(limit.current, |()| limit.maximum)
        .filter(|files| *files < 2 * connections as u64)
    {
        tracing::info!(
            files,
            "the limit on open files is met before `[limits] connections`; raise `LimitNOFILE` for more"
        );
    }
}

pub fn listen(address: SocketAddr) -> Result<TcpListener, ServerError> {
    let bind = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(true)?;
        // Accepted connections inherit it, so a tunnel whose client has vanished is closed in the end.
        socket.set_keepalive(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    bind().map_err(|error: io::Error| {
        let cure = match error.kind() {
            io::ErrorKind::AddrInUse => "stop what listens there, or choose another port",
            io::ErrorKind::PermissionDenied => "a port below 1024 needs CAP_NET_BIND_SERVICE",
            _ => "use an address of this machine",
        };
        ServerError::Listen {
            address,
            cause: error,
            cure,
        }
    })
}

pub struct Server {
    live: Arc<Live>,
    reloader: Reloader,
    /// These are SIGTERM and Ctrl-C.
    stops: [Signal; 2],
}

impl Server {
    /// Opens the store and makes the first `App`. From here on, a signal stops the server in order.
    pub async fn prepare(config: Config, path: &Path, inputs: Inputs) -> Result<Self, ServerError> {
        let stops = [
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ];
        let reloader = Reloader {
            path: path.into(),
            inputs,
            hang_up: signal(SignalKind::hangup())?,
        };
        let live = Live::open(config, Timestamp::now()).await?;
        Ok(Self {
            live: live.into(),
            reloader,
            stops,
        })
    }

    pub async fn run(self, listener: TcpListener) -> Result<(), ServerError> {
        let Self {
            live,
            reloader,
            stops,
        } = self;
        let config = Arc::clone(&live.app().config);
        let _flushes_the_log = access_log::start();
        let plain = config.server.http_listen.map(listen).transpose()?;
        let metrics = config.metrics_listen.map(listen).transpose()?;
        let mut background = background::start(&live);
        let limits = config.limits.for_side_listeners();
        let side = move || Listening {
            limits,
            ..Listening::default()
        };
        background.spawn(reloader.run(Arc::clone(&live)));
        if let Some(plain) = plain {
            tracing::info!(address = %plain.local_addr()?, "redirecting plain HTTP");
            background.spawn(proxy::serve(
                plain,
                side,
                PlainHttp(Arc::clone(&live)),
                pending::<()>(),
            ));
        }
        if let Some(metrics) = metrics {
            tracing::info!(address = %metrics.local_addr()?, "serving metrics");
            background.spawn(proxy::serve(
                metrics,
                side,
                Scrapes(Arc::clone(&live)),
                pending::<()>(),
            ));
        }
        tracing::info!(address = %listener.local_addr()?, public_url = %config.server.public_url, "listening");
        drop(config);
        let settings = || {
            let config = &live.app().config;
            let tls = config.tls.as_ref().map(|tls| Arc::clone(&tls.settings));
            Listening {
                tls,
                limits: config.limits,
                server: Some(Arc::clone(&config.server)),
            }
        };
        proxy::serve(
            listener,
            settings,
            Gateway::new(Arc::clone(&live)),
            until_stopped(&live, stops),
        )
        .await;
        let _none_begins = finish_rechecks().await;
        background.shutdown().await;
        let app = live.app();
        app.audit.write(&app.store).await;
        app.store.close().await;
        tracing::info!("stopped");
        Ok(())
    }
}

/// After SIGTERM a load balancer has `drain_delay` to notice. Ctrl-C, or a second signal, does not wait.
async fn until_stopped(live: &Live, [mut terminate, mut interrupt]: [Signal; 2]) {
    let drained = async {
        terminate.recv().await;
        live.is_draining.store(true, Relaxed);
        tracing::info!("draining");
        let delay = live.app().config.server.drain_delay;
        tokio::time::timeout(delay, terminate.recv()).await
    };
    tokio::select! {
        _ = drained => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("stopping");
}
