//! Inspects the raw bytes of an HTTP/1 connection for what hyper does not report.
//!
//! The URI parser silently drops a `#` fragment from a request line, so this module checks the
//! first line that arrives after each response. A fragment that it misses, in a pipelined request
//! or over HTTP/2, is still dropped, and so is neither matched nor forwarded.
//!
//! It also notes when a request's head has begun to arrive, which tells a slow request from an idle
//! connection, and it intercepts hyper's response to a head that is too large.

use std::io::{ErrorKind, IoSlice, Result};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Peer;

pub struct Http1Inspector<S> {
    stream: S,
    peer: Arc<Peer>,
    /// Whether nothing has been read since the last write, so that the next read may begin a
    /// request.
    expects_request: bool,
    is_head_too_large: bool,
}

impl<S> Http1Inspector<S> {
    pub fn new(stream: S, peer: Arc<Peer>) -> Self {
        Self {
            stream,
            peer,
            expects_request: true,
            is_head_too_large: false,
        }
    }

    /// Whether hyper's 431 response was suppressed, in which case the caller must send its own.
    pub fn is_head_too_large(&self) -> bool {
        self.is_head_too_large
    }

    pub fn into_inner(self) -> S {
        self.stream
    }

    /// Calls `write`, unless `start`, the first bytes that it would send, begins hyper's own 431.
    fn write(
        &mut self,
        start: &[u8],
        write: impl FnOnce(&mut S) -> Poll<Result<usize>>,
    ) -> Poll<Result<usize>> {
        // hyper's own 431 response has no body. It is suppressed, so that the connection can send
        // one that names the limit.
        if self.peer.activity.is_in_head.load(Relaxed) && start.starts_with(b"HTTP/1.1 431 ") {
            self.is_head_too_large = true;
            return Poll::Ready(Err(ErrorKind::InvalidData.into()));
        }
        self.expects_request = true;
        let written = ready!(write(&mut self.stream));
        self.peer.activity.advance();
        Poll::Ready(written)
    }
}

fn starts_with_fragment_request(bytes: &[u8]) -> bool {
    let line = memchr::memchr(b'\n', bytes)
        .and_then(|end| bytes.get(..end))
        .unwrap_or_default()
        .trim_ascii_end();
    memchr::memchr(b'#', line).is_some()
        && (line.ends_with(b" HTTP/1.1") || line.ends_with(b" HTTP/1.0"))
}

impl<S: AsyncRead + Unpin> AsyncRead for Http1Inspector<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<Result<()>> {
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        let read = buffer.filled().get(start..).unwrap_or_default();
        if std::mem::take(&mut self.expects_request) {
            self.peer
                .sent_fragment
                .store(starts_with_fragment_request(read), Relaxed);
        }
        if !read.is_empty() && self.peer.activity.is_idle() {
            self.peer.activity.is_in_head.store(true, Relaxed);
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Http1Inspector<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<Result<usize>> {
        self.write(bytes, |stream| Pin::new(stream).poll_write(context, bytes))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<Result<usize>> {
        let start = parts.first().map_or(&[][..], |part| part);
        self.write(start, |stream| {
            Pin::new(stream).poll_write_vectored(context, parts)
        })
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
