//! Counters that record what a client's connection is doing, without reading a clock.
//! `ConnectionTracker` samples them to enforce timeouts.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::task::{Context, Poll};

use hyper::body::{Body, Frame, SizeHint};

use super::Peer;

#[derive(Default)]
pub struct Activity {
    /// Requests whose responses have not finished.
    requests: AtomicU32,
    /// Request bodies that are still being sent to an app, which may have responded already.
    uploads: AtomicU32,
    /// Responses that are waiting for the client to read their latest frame.
    unread: AtomicU32,
    /// A counter that changes whenever a response makes progress or finishes.
    progress: AtomicU32,
    /// Whether part of an HTTP/1.1 request's head has arrived, but not all of it.
    pub is_in_head: AtomicBool,
    /// Whether the latest request had a body. If so, the client may still be sending it when the
    /// response ends.
    pub had_body: AtomicBool,
}

/// What a connection is waiting for, which determines the timeout that applies to it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WaitsFor {
    /// Nothing is in progress, and the client has yet to send a whole request head.
    Request,
    /// Every response in progress is waiting for the client to read it.
    Reader,
    /// A request is in progress in any other way, as when the upstream app has yet to respond.
    App,
}

impl Activity {
    pub fn is_idle(&self) -> bool {
        self.requests.load(Relaxed) == 0 && self.uploads.load(Relaxed) == 0
    }

    /// Returns what the connection is waiting for, and its progress counter. Two equal results mean
    /// that nothing happened between the calls.
    pub fn state(&self) -> (WaitsFor, u32) {
        // The connection waits for the reader only if all its responses do, so that one unread
        // response cannot time out the others.
        let waits_for = match self.unread.load(Relaxed) {
            _ if self.is_idle() => WaitsFor::Request,
            unread if unread > 0 && unread == self.requests.load(Relaxed) => WaitsFor::Reader,
            _ => WaitsFor::App,
        };
        (waits_for, self.progress.load(Relaxed))
    }

    /// Notes progress, which restarts the connection's timeout.
    pub fn advance(&self) {
        self.progress.fetch_add(1, Relaxed);
    }
}

/// Counts one upload as in progress until it is dropped.
pub struct Uploading(Arc<Peer>);

impl Uploading {
    pub fn begin(peer: &Arc<Peer>) -> Self {
        peer.activity.uploads.fetch_add(1, Relaxed);
        Self(Arc::clone(peer))
    }
}

impl Drop for Uploading {
    fn drop(&mut self) {
        self.0.activity.uploads.fetch_sub(1, Relaxed);
    }
}

/// Counts one request as in progress until its response has finished.
pub struct Exchange {
    peer: Arc<Peer>,
    /// Whether this response is counted in `Activity::unread` at present.
    is_unread: bool,
}

impl Exchange {
    pub fn begin(peer: &Arc<Peer>, has_body: bool) -> Self {
        peer.activity.requests.fetch_add(1, Relaxed);
        peer.activity.is_in_head.store(false, Relaxed);
        peer.activity.had_body.store(has_body, Relaxed);
        Self {
            peer: Arc::clone(peer),
            is_unread: false,
        }
    }

    pub fn peer(&self) -> &Arc<Peer> {
        &self.peer
    }

    pub fn track<B>(self, body: B) -> TrackedBody<B> {
        TrackedBody {
            body,
            exchange: self,
        }
    }

    fn set_unread(&mut self, is_unread: bool) {
        match (std::mem::replace(&mut self.is_unread, is_unread), is_unread) {
            (false, true) => drop(self.peer.activity.unread.fetch_add(1, Relaxed)),
            (true, false) => drop(self.peer.activity.unread.fetch_sub(1, Relaxed)),
            _ => {}
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.set_unread(false);
        self.peer.activity.advance();
        self.peer.activity.requests.fetch_sub(1, Relaxed);
    }
}

/// A response body that records its progress in `Activity`. hyper polls a body only when the client
/// has made room, so between a frame and the next poll the body is waiting for the client.
pub struct TrackedBody<B> {
    body: B,
    exchange: Exchange,
}

impl<B: Body + Unpin> Body for TrackedBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let next = Pin::new(&mut self.body).poll_frame(context);
        if next.is_ready() {
            self.exchange.peer.activity.advance();
        }
        self.exchange.set_unread(next.is_ready());
        next
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
