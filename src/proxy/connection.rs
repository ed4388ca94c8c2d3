//! Serves one client connection: terminates TLS, then runs HTTP/1.1 or HTTP/2 on it.
//!
//! The tracker, which runs in the listener's task, enforces the idle and slow-client timeouts. It
//! sends a connection at most one `Command`: to drain at shutdown, or to expire.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{self, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::activity::{Exchange, TrackedBody, WaitsFor};
use super::cutoff::{StreamExecutor, with_cutoff};
use super::http1_inspector::Http1Inspector;
use super::split_writes::SplitWrites;
use super::tracker::Command;
use super::{BUFFER_BYTES, BadRequest, BoxError, LINGER, Peer, Stream};
use crate::config::Limits;
use crate::net::tls::{ALPN_ACME, ALPN_HTTP2};

/// The least time that an HTTP/2 client gets to answer a keep-alive ping.
const MIN_PING_TIMEOUT: Duration = Duration::from_mins(5);
/// The HTTP/2 flow-control window for one request's body, in bytes.
const UPLOAD_WINDOW: u32 = 512 << 10;
/// How long the orderly close of an idle HTTP/1.1 connection may take.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(200);

/// Why doorward closed a client's connection.
#[derive(Debug, thiserror::Error)]
enum ConnectionError {
    #[error("no TLS handshake within `[limits] handshake_timeout`")]
    HandshakeTimeout,
    #[error("idle past `[limits] header_timeout`")]
    IdleTimeout,
    #[error("the client read nothing within `[limits] body_timeout`")]
    ClientNotReading,
    /// The user lost access during a response, and `with_cutoff` had to abort it.
    #[error("access ended, and the client was not reading the response")]
    CutOff,
}

/// Answers the requests of one listener. A connection that is over a limit reaches the handler too,
/// which learns of that from `Peer::check`.
pub trait Handler: Send + Sync + 'static {
    type Body: Body<Data = Bytes, Error: Into<BoxError>> + Unpin + Send + 'static;

    fn handle(
        &self,
        request: Request<Incoming>,
        peer: &Arc<Peer>,
    ) -> impl Future<Output = Response<Self::Body>> + Send;
}

pub struct Connection<H> {
    pub peer: Arc<Peer>,
    pub commands: oneshot::Receiver<Command>,
    pub limits: Arc<Limits>,
    pub handler: Arc<H>,
}

impl<H: Handler> Connection<H> {
    /// Serves the connection until it closes. Each stage's future is boxed, so that a connection
    /// holds memory only for its current stage.
    pub async fn serve(
        mut self,
        stream: TcpStream,
        tls: Option<Arc<rustls::ServerConfig>>,
    ) -> Result<(), BoxError> {
        stream.set_nodelay(true)?;
        let Some(tls) = tls else {
            let mut start = [0; 4];
            tokio::select! {
                peeked = stream.peek(&mut start) => drop(peeked?),
                _ = &mut self.commands => return Ok(()),
            }
            // A client that speaks HTTP/2 without TLS begins with the preface `PRI * HTTP/2.0`.
            return if start == *b"PRI " {
                Box::pin(self.serve_http2(stream)).await
            } else {
                Box::pin(self.serve_http1(stream)).await
            };
        };
        let handshake = Box::pin(timeout(
            self.limits.handshake_timeout,
            TlsAcceptor::from(tls).accept(stream),
        ));
        let stream = tokio::select! {
            biased;
            accepted = handshake => Box::new(accepted.map_err(|_| ConnectionError::HandshakeTimeout)??),
            _ = &mut self.commands => return Ok(()),
        };
        match stream.get_ref().1.alpn_protocol() {
            Some(ALPN_HTTP2) => Box::pin(self.serve_http2(SplitWrites(stream))).await,
            // An ACME TLS-ALPN-01 validation needs only the handshake.
            Some(ALPN_ACME) => Ok(()),
            _ => Box::pin(self.serve_http1(SplitWrites(stream))).await,
        }
    }

    async fn serve_http2(self, stream: impl Stream) -> Result<(), BoxError> {
        let Self {
            peer,
            commands,
            limits,
            handler,
        } = self;
        // The future is boxed, or it would be copied several times on its way into a task.
        let service = service_fn(move |request| {
            Box::pin(handle_request(Arc::clone(&handler), request, &peer))
        });
        let mut builder = http2::Builder::new(StreamExecutor);
        builder
            .timer(TokioTimer::new())
            .keep_alive_interval(limits.header_timeout);
        // The timeout is long because a ping queues behind whatever a slow client has yet to read.
        builder.keep_alive_timeout(limits.body_timeout.max(MIN_PING_TIMEOUT));
        // The connection's window is larger than a stream's, so that an upload that its app does
        // not read leaves room for other streams.
        builder
            .initial_stream_window_size(UPLOAD_WINDOW)
            .initial_connection_window_size(16 * UPLOAD_WINDOW);
        // Headers of up to twice the limit reach the handler, whose error names the limit. h2
        // itself refuses anything larger.
        builder
            .max_header_list_size(2 * limits.header_bytes as u32)
            .max_send_buf_size(BUFFER_BYTES);
        builder
            .max_concurrent_streams(limits.streams as u32)
            .max_pending_accept_reset_streams(limits.resets);
        let mut connection = builder.serve_connection(TokioIo::new(stream), service);
        match drive(
            &mut connection,
            http2::Connection::graceful_shutdown,
            commands,
        )
        .await
        {
            Ok(ended) => Ok(ended?),
            Err(WaitsFor::Request) => {
                Pin::new(&mut connection).graceful_shutdown();
                // A request that was sent before the client saw the GOAWAY gets `LINGER` to finish.
                Ok(timeout(LINGER, connection)
                    .await
                    .map_err(|_| ConnectionError::IdleTimeout)??)
            }
            Err(_) => Err(ConnectionError::ClientNotReading.into()),
        }
    }

    async fn serve_http1(self, stream: impl Stream) -> Result<(), BoxError> {
        let Self {
            peer,
            commands,
            limits,
            handler,
        } = self;
        let inspector = Http1Inspector::new(stream, Arc::clone(&peer));
        let service = service_fn(|request| handle_request(Arc::clone(&handler), request, &peer));
        // hyper's header timeout is off, because the tracker enforces ours. A connection that is
        // over a limit is closed after the one response that says so.
        let mut builder = http1::Builder::new();
        builder
            .header_read_timeout(None)
            .keep_alive(peer.refusal.is_none());
        builder
            .max_header_size(limits.header_bytes)
            .max_buf_size(BUFFER_BYTES.max(limits.header_bytes));
        let mut connection = builder
            .serve_connection(TokioIo::new(inspector), service)
            .with_upgrades();
        let driving = drive(
            &mut connection,
            http1::UpgradeableConnection::graceful_shutdown,
            commands,
        );
        let ended = with_cutoff(driving)
            .await
            .map_err(|_| ConnectionError::CutOff)?;
        // There are no parts after an upgrade, because the socket then belongs to the WebSocket.
        let Some(mut inspector) = connection.into_parts().map(|parts| parts.io.into_inner()) else {
            return Ok(ended.unwrap_or(Ok(()))?);
        };
        let error = match ended {
            _ if inspector.is_head_too_large() => BadRequest::Headers(limits.header_bytes),
            Err(WaitsFor::Request) if peer.activity.is_in_head.load(Relaxed) => peer
                .refusal
                .unwrap_or(BadRequest::SlowHeaders(limits.header_timeout)),
            Err(WaitsFor::Request) => {
                return Ok(timeout(SHUTDOWN_TIMEOUT, inspector.shutdown()).await??);
            }
            Err(_) => return Err(ConnectionError::ClientNotReading.into()),
            Ok(ended) => {
                if ended.is_ok() && peer.activity.had_body.load(Relaxed) {
                    Box::pin(lingering_close(inspector.into_inner(), String::new())).await;
                }
                return Ok(ended?);
            }
        };
        Box::pin(lingering_close(
            inspector.into_inner(),
            plain_text_response(error),
        ))
        .await;
        Err(error.into())
    }
}

fn handle_request<H: Handler>(
    handler: Arc<H>,
    request: Request<Incoming>,
    peer: &Arc<Peer>,
) -> impl Future<Output = Result<Response<TrackedBody<H::Body>>, Infallible>> + Send + use<H> {
    let exchange = Exchange::begin(peer, !request.body().is_end_stream());
    async move {
        Ok(handler
            .handle(request, exchange.peer())
            .await
            .map(|body| exchange.track(body)))
    }
}

/// Runs the connection to its end, shutting it down gracefully if the tracker asks for that. If the
/// tracker reports a timeout, the error says what the connection was waiting for.
async fn drive<C: Future + Unpin>(
    connection: &mut C,
    graceful_shutdown: fn(Pin<&mut C>),
    commands: oneshot::Receiver<Command>,
) -> Result<C::Output, WaitsFor> {
    tokio::select! {
        biased;
        ended = &mut *connection => return Ok(ended),
        command = commands => if let Ok(Command::Expire(waits_for)) = command {
            return Err(waits_for);
        },
    }
    graceful_shutdown(Pin::new(connection));
    Ok(connection.await)
}

/// Formats a plain-text error response. The request's head was never fully read, so it is not known
/// whether the client accepts HTML.
fn plain_text_response(error: BadRequest) -> String {
    let status = error.status();
    let text = format!("{error}\n");
    format!(
        "HTTP/1.1 {status}\r\ncontent-type: text/plain\r\ncontent-length: {}\r\nconnection: close\r\n\r\n{text}",
        text.len()
    )
}

/// Sends `final_response`, if any, then discards input for up to `LINGER`. Closing a socket with
/// unread bytes sends a TCP reset, which can overtake the response.
async fn lingering_close(mut stream: impl Stream, final_response: String) {
    let closing = async {
        if !final_response.is_empty() {
            stream.write_all(final_response.as_bytes()).await?;
            stream.shutdown().await?;
        }
        io::copy(&mut stream, &mut io::sink()).await
    };
    let _ = timeout(LINGER, closing).await;
}
