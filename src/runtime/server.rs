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
use crate::app::{ServerState, SnapshotError};
use crate::authn::session::finish_rechecks;
use crate::config::{Config, Inputs};
use crate::gateway::{Gateway, PlainHttp};
use crate::observe::access_log;
use crate::proxy;
use crate::proxy::ListenerSettings;
use crate::web::MetricsHandler;

const BACKLOG: u32 = 4096;

#[derive(Debug, thiserror::Error)]
pub enum ServerError {
    #[error("cannot listen on {address}: {cause}; {help}")]
    Listen {
        address: SocketAddr,
        cause: io::Error,
        help: &'static str,
    },
    #[error(transparent)]
    Snapshot(#[from] SnapshotError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Raises the soft limit on open files to the hard limit. The usual soft limit of 1,024 would be
/// met long before `[limits] connections`.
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
            "the limit on open files is too low for `[limits] connections`; raise `LimitNOFILE`"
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
        // Accepted connections inherit it, so a tunnel whose client has vanished is closed in the
        // end.
        socket.set_keepalive(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    bind().map_err(|error: io::Error| {
        let help = match error.kind() {
            io::ErrorKind::AddrInUse => "stop what listens there, or choose another port",
            io::ErrorKind::PermissionDenied => "a port below 1024 needs CAP_NET_BIND_SERVICE",
            _ => "use an address of this machine",
        };
        ServerError::Listen {
            address,
            cause: error,
            help,
        }
    })
}

pub struct Server {
    server_state: Arc<ServerState>,
    reloader: Reloader,
    /// These are SIGTERM and Ctrl-C.
    stop_signals: [Signal; 2],
}

impl Server {
    /// Opens the store and makes the first `Snapshot`: the configuration with the services built
    /// from it. From here on, a signal stops the server in order. `path` is the configuration file,
    /// and `inputs` are the files that loading it read, which are watched for changes.
    pub async fn prepare(config: Config, path: &Path, inputs: Inputs) -> Result<Self, ServerError> {
        let stop_signals = [
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ];
        let reloader = Reloader {
            path: path.into(),
            inputs,
            sighup: signal(SignalKind::hangup())?,
        };
        let server_state = ServerState::open(config, Timestamp::now()).await?;
        Ok(Self {
            server_state: server_state.into(),
            reloader,
            stop_signals,
        })
    }

    /// Serves on `listener`, and on the plain HTTP and metrics listeners if they are configured,
    /// until a stop signal.
    pub async fn run(self, listener: TcpListener) -> Result<(), ServerError> {
        let Self {
            server_state,
            reloader,
            stop_signals,
        } = self;
        let config = Arc::clone(&server_state.snapshot().config);
        let _access_log_guard = access_log::start();
        let plain = config.server.http_listen.map(listen).transpose()?;
        let metrics = config.metrics_listen.map(listen).transpose()?;
        let mut background = background::start(&server_state);
        let limits = config.limits.for_side_listeners();
        let side_settings = move || ListenerSettings {
            limits,
            ..ListenerSettings::default()
        };
        background.spawn(reloader.run(Arc::clone(&server_state)));
        if let Some(plain) = plain {
            tracing::info!(address = %plain.local_addr()?, "redirecting plain HTTP");
            background.spawn(proxy::serve(
                plain,
                side_settings,
                PlainHttp(Arc::clone(&server_state)),
                pending::<()>(),
            ));
        }
        if let Some(metrics) = metrics {
            tracing::info!(address = %metrics.local_addr()?, "serving metrics");
            background.spawn(proxy::serve(
                metrics,
                side_settings,
                MetricsHandler(Arc::clone(&server_state)),
                pending::<()>(),
            ));
        }
        tracing::info!(address = %listener.local_addr()?, public_url = %config.server.public_url, "listening");
        // This function runs until shutdown, and must not keep a replaced configuration alive.
        drop(config);
        let settings = || {
            let config = &server_state.snapshot().config;
            let tls = config.tls.as_ref().map(|tls| Arc::clone(&tls.settings));
            ListenerSettings {
                tls,
                limits: config.limits,
                server: Some(Arc::clone(&config.server)),
            }
        };
        proxy::serve(
            listener,
            settings,
            Gateway::new(Arc::clone(&server_state)),
            until_stopped(&server_state, stop_signals),
        )
        .await;
        // A recheck asks the provider whether a session is still valid. Those under way must
        // finish, or a rotated refresh token would be lost.
        let _recheck_guard = finish_rechecks().await;
        background.shutdown().await;
        let snapshot = server_state.snapshot();
        snapshot.audit.write(&snapshot.store).await;
        snapshot.store.close().await;
        tracing::info!("stopped");
        Ok(())
    }
}

/// After SIGTERM a load balancer has `drain_delay` to notice. Ctrl-C, or a second signal, does not
/// wait. Meanwhile the server is draining: it fails the readiness check, but still serves.
async fn until_stopped(server_state: &ServerState, [mut terminate, mut interrupt]: [Signal; 2]) {
    let drained = async {
        terminate.recv().await;
        server_state.is_draining.store(true, Relaxed);
        tracing::info!("draining");
        let delay = server_state.snapshot().config.server.drain_delay;
        tokio::time::timeout(delay, terminate.recv()).await
    };
    tokio::select! {
        _ = drained => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("stopping");
}
