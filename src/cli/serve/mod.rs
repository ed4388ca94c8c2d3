//! `doorward serve`: wires the parts together and runs them until a signal.

mod background;
mod reloading;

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

use super::{Failure, Options, runtime};
use crate::authn::session::finish_rechecks;
use crate::config::{Config, Inputs};
use crate::observe::access_log;
use crate::observe::logging;
use crate::proxy;
use crate::proxy::Listening;
use crate::web::{Front, Live, PlainHttp, Scrapes};
use reloading::{Reloader, log_warnings};

const BACKLOG: u32 = 4096;

pub fn run(options: &Options) -> Result<(), Failure> {
    logging::start(options.json);
    let (config, inputs) = load(&options.config)?;
    allow_open_files(config.limits.connections);
    runtime(config.server.threads)?.block_on(async {
        let address = config.server.listen;
        let server = Server::prepare(config, &options.config, inputs).await?;
        server.run(listen(address)?).await
    })
}

pub fn load(path: &Path) -> Result<(Config, Inputs), Failure> {
    let inputs = Inputs::default();
    let (config, warnings) =
        Config::load_to_serve(path, &inputs).map_err(Failure::Configuration)?;
    log_warnings(warnings);
    Ok((config, inputs))
}

/// The usual soft limit of 1,024 would be met long before `[limits] connections`.
fn allow_open_files(connections: usize) {
    let limit = getrlimit(Resource::Nofile);
    let raised = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: limit.maximum,
            ..limit
        },
    );
    // One descriptor for the client, and one for the app.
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

pub fn listen(address: SocketAddr) -> Result<TcpListener, Failure> {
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
        Failure::Operation(format!("cannot listen on {address}: {error}; {cure}"))
    })
}

pub struct Server {
    live: Arc<Live>,
    reloader: Reloader,
    /// SIGTERM, and Ctrl-C.
    stops: [Signal; 2],
}

impl Server {
    /// No signal kills the process from here on.
    pub async fn prepare(config: Config, path: &Path, inputs: Inputs) -> Result<Self, Failure> {
        let stops = [
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ];
        let reloader = Reloader {
            path: path.into(),
            inputs,
            hang_up: signal(SignalKind::hangup())?,
        };
        let live = Live::open(config, Timestamp::now())
            .await
            .map_err(|error| Failure::Operation(error.to_string()))?;
        Ok(Self {
            live: live.into(),
            reloader,
            stops,
        })
    }

    pub async fn run(self, listener: TcpListener) -> Result<(), Failure> {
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
            Front::new(Arc::clone(&live)),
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
