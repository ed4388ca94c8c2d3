//! Opens a connection to one upstream address. A host name is resolved anew for each connection.
//!
//! The address is one of an app's, the upstream application behind a route.

use std::future::poll_fn;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http::uri::Scheme;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::pki_types::ServerName;
use rustls::sign::SingleCertAndKey;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::{TcpStream, UnixStream};
use tokio::time::{Sleep, sleep, timeout};
use tokio_rustls::TlsConnector;

use super::sender::{self, Sender, Shared};
use super::{MAX_HEAD_BYTES, UpstreamError};
use crate::config::{Address, Socket, Upstream};
use crate::net::tls::{ALPN_HTTP1, ALPN_HTTP2};
use crate::proxy::{BUFFER_BYTES, Stream};

/// How long `AppSocket` holds back the error of a write to a closed connection.
const WRITE_ERROR_DELAY: Duration = Duration::from_secs(2);
/// One read returns at most three TLS records' worth, because hyper's buffers grow with the size of
/// a read.
const READ_BYTES: u64 = 48 << 10;
/// The most requests that share one HTTP/2 connection, even if the app allows more.
const MAX_STREAMS: usize = 100;
/// The HTTP/2 flow-control window for one response's body, in bytes.
const STREAM_WINDOW: u32 = 256 << 10;

pub struct Connector {
    pub address: Address,
    tls: Option<TlsConnector>,
    /// The time allowed for resolving, connecting and the handshakes together.
    deadline: Duration,
}

impl Connector {
    pub fn new(address: &Address, upstream: &Upstream) -> Result<Self, rustls::Error> {
        let mut tls = address
            .tls
            .then(|| crate::net::tls::client(upstream.ca.as_ref()))
            .transpose()?;
        if let (Some(tls), Some(pair)) = (&mut tls, &upstream.client_certificate) {
            tls.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(Arc::clone(pair)));
        }
        let tls = tls.map(|config| Arc::new(config).into());
        Ok(Self {
            address: address.clone(),
            tls,
            deadline: upstream.timeouts.connect,
        })
    }

    /// Opens a connection. `needs_http1` rules out HTTP/2, even where the address has it enabled.
    pub async fn dial(&self, needs_http1: bool) -> Result<Sender, UpstreamError> {
        let dialled = timeout(
            self.deadline,
            self.connect(self.address.http2 && !needs_http1),
        )
        .await;
        dialled
            .map_err(|_| UpstreamError::ConnectTimeout(self.address.to_string(), self.deadline))?
    }

    async fn connect(&self, http2: bool) -> Result<Sender, UpstreamError> {
        let unreachable = |error| UpstreamError::Connect(self.address.to_string(), error);
        let (host, port) = match &self.address.socket {
            Socket::Unix(path) => {
                return start(
                    AppSocket::new(UnixStream::connect(path).await.map_err(unreachable)?),
                    http2,
                    Scheme::HTTP,
                )
                .await;
            }
            Socket::Tcp { host, port } => (host, *port),
        };
        let stream = TcpStream::connect((host.as_str(), port))
            .await
            .map_err(unreachable)?;
        stream.set_nodelay(true).map_err(unreachable)?;
        let Some(tls) = &self.tls else {
            return start(AppSocket::new(stream), http2, Scheme::HTTP).await;
        };
        let offered = if http2 {
            vec![ALPN_HTTP2.into(), ALPN_HTTP1.into()]
        } else {
            Vec::new()
        };
        // The certificate is checked against the upstream's host name, whatever `Host` says.
        let secured = async {
            let name = ServerName::try_from(host.clone()).map_err(io::Error::other)?;
            tls.with_alpn(offered)
                .connect(name, AppSocket::new(stream))
                .await
        };
        let stream = secured
            .await
            .map_err(|error| UpstreamError::Tls(self.address.to_string(), error))?;
        let http2 = stream.get_ref().1.alpn_protocol() == Some(ALPN_HTTP2);
        start(Box::new(stream), http2, Scheme::HTTPS).await
    }
}

/// Performs the HTTP handshake, and spawns the task that drives the connection. That task's errors
/// are ignored, because they also reach the request or body that they affect.
async fn start(stream: impl Stream, http2: bool, scheme: Scheme) -> Result<Sender, UpstreamError> {
    if !http2 {
        let (sender, driver) = http1::Builder::new()
            .max_buf_size(MAX_HEAD_BYTES)
            .handshake(TokioIo::new(stream))
            .await?;
        tokio::spawn(driver.with_upgrades());
        return Ok(Sender::Http1(sender));
    }
    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder
        .max_header_list_size(MAX_HEAD_BYTES as u32)
        .max_send_buf_size(BUFFER_BYTES);
    // Only one stream is allowed until the app's own limit is known, which is not before a second
    // request.
    builder.initial_max_send_streams(1);
    // The connection's window has room for every stream's, so that one slow reader cannot block the
    // others.
    builder
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(STREAM_WINDOW * MAX_STREAMS as u32);
    let (sender, mut driver) = builder.handshake(TokioIo::new(stream)).await?;
    let max_streams = Arc::new(AtomicUsize::new(1));
    let published_limit = Arc::clone(&max_streams);
    // Only the driver knows the app's stream limit, so it publishes that for the pool at each poll.
    tokio::spawn(poll_fn(move |context| {
        published_limit.store(driver.current_max_send_streams().min(MAX_STREAMS), Relaxed);
        Pin::new(&mut driver).poll(context)
    }));
    let shared = Arc::new(Shared {
        scheme,
        is_retired: false.into(),
    });
    Ok(Sender::Http2(Box::new(sender::Stream {
        sender,
        shared,
        max_streams,
    })))
}

/// A socket to an app that bounds the size of each read, and delays the error of a write to a
/// closed connection. An app that refuses an upload may respond and hang up, and the delay lets
/// that response be read first.
struct AppSocket<S> {
    stream: S,
    write_error_delay: Option<Pin<Box<Sleep>>>,
}

impl<S> AppSocket<S> {
    fn new(stream: S) -> Self {
        Self {
            stream,
            write_error_delay: None,
        }
    }

    fn delay_hang_up(
        &mut self,
        context: &mut Context<'_>,
        written: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if matches!(&written, Poll::Ready(Err(error)) if matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset))
        {
            ready!(
                self.write_error_delay
                    .get_or_insert_with(|| Box::pin(sleep(WRITE_ERROR_DELAY)))
                    .as_mut()
                    .poll(context)
            );
        }
        written
    }
}

impl<S: Stream> AsyncRead for AppSocket<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut (&mut self.stream).take(READ_BYTES)).poll_read(context, buffer)
    }
}

impl<S: Stream> AsyncWrite for AppSocket<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.delay_hang_up(context, written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, parts);
        self.delay_hang_up(context, written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
