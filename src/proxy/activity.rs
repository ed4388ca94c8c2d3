//! What a client's connection is doing, kept without a clock. `ConnectionTracker` looks at it from time to time.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::task::{Context, Poll};

use hyper::body::{Body, Frame, SizeHint};

use super::Peer;

#[derive(Default)]
pub struct Activity {
    /// Those whose answers are not over.
    requests: AtomicU32,
    /// Bodies on their way to an app, which may have answered already.
    uploads: AtomicU32,
    /// Answers that wait for the client to take their last piece.
    held_up: AtomicU32,
    /// Changes whenever anything moves towards the client.
    progress: AtomicU32,
    /// Over HTTP/1.1: part of a request's head has come, and not all of it.
    pub is_in_head: AtomicBool,
    /// The client may still be sending when its answer is over.
    pub had_body: AtomicBool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WaitsFor {
    Request,
    Reader,
    App,
}

impl Activity {
    pub fn is_idle(&self) -> bool {
        self.requests.load(Relaxed) == 0 && self.uploads.load(Relaxed) == 0
    }

    /// Equal states mean that nothing has happened in between.
    pub fn state(&self) -> (WaitsFor, u32) {
        // One unread answer must not end the others of its connection.
        let waits_for = match self.held_up.load(Relaxed) {
            _ if self.is_idle() => WaitsFor::Request,
            held_up if held_up > 0 && held_up == self.requests.load(Relaxed) => WaitsFor::Reader,
            _ => WaitsFor::App,
        };
        (waits_for, self.progress.load(Relaxed))
    }

    pub fn advance(&self) {
        self.progress.fetch_add(1, Relaxed);
    }
}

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

/// One request, until its answer is over.
pub struct Exchange {
    peer: Arc<Peer>,
    is_held_up: bool,
}

impl Exchange {
    pub fn begin(peer: &Arc<Peer>, has_body: bool) -> Self {
        peer.activity.requests.fetch_add(1, Relaxed);
        peer.activity.is_in_head.store(false, Relaxed);
        peer.activity.had_body.store(has_body, Relaxed);
        Self {
            peer: Arc::clone(peer),
            is_held_up: false,
        }
    }

    pub fn peer(&self) -> &Arc<Peer> {
        &self.peer
    }

    pub fn answer<B>(self, body: B) -> Answer<B> {
        Answer {
            body,
            exchange: self,
        }
    }

    fn set_held_up(&mut self, is_held_up: bool) {
        match (
            std::mem::replace(&mut self.is_held_up, is_held_up),
            is_held_up,
        ) {
            (false, true) => drop(self.peer.activity.held_up.fetch_add(1, Relaxed)),
            (true, false) => drop(self.peer.activity.held_up.fetch_sub(1, Relaxed)),
            _ => {}
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.set_held_up(false);
        self.peer.activity.advance();
        self.peer.activity.requests.fetch_sub(1, Relaxed);
    }
}

/// A body is asked for its next piece only when the client has made room for it.
pub struct Answer<B> {
    body: B,
    exchange: Exchange,
}

impl<B: Body + Unpin> Body for Answer<B> {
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
        self.exchange.set_held_up(next.is_ready());
        next
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
