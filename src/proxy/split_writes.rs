//! Splits large writes into small slices before they reach the TLS stream.
//!
//! rustls copies each record to five bytes past the start of a page. When the source buffer is
//! page-aligned too, glibc's copy of over 2 KiB is many times slower on AMD's Zen processors.

use std::io::{IoSlice, Result};
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

const SLICE_BYTES: usize = 2 << 10;
/// This many slices hold more data than rustls accepts in one write.
const MAX_SLICES: usize = 40;

pub struct SplitWrites<S>(pub S);

impl<S: AsyncRead + Unpin> AsyncRead for SplitWrites<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for SplitWrites<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<Result<usize>> {
        if parts.iter().all(|part| part.len() <= SLICE_BYTES) {
            return Pin::new(&mut self.0).poll_write_vectored(context, parts);
        }
        let slices: Vec<_> = parts
            .iter()
            .flat_map(|part| part.chunks(SLICE_BYTES))
            .take(MAX_SLICES)
            .map(IoSlice::new)
            .collect();
        Pin::new(&mut self.0).poll_write_vectored(context, &slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
