//! The server's side of `doctor`'s probe, which sends forged identity headers through the front
//! proxy to see whether they are removed.
//!
//! `doorward doctor` is the command that checks an installation. `verify` is the endpoint at which
//! the front proxy asks whether to let a request through. `doctor` first puts a ticket, a
//! single-use record, in the store that it shares with the server.

use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::HeaderMap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Snapshot;
use super::failure::{Failure, VerifyError};
use crate::authn::login::Ticket;
use crate::base::secret::Secret;
use crate::keys::kinds;
use crate::proxy::FORGED;

/// The first line of doorward's own response to the probe.
pub const PROBE_ANSWER: &str = "These forged headers reached doorward:";

/// Lets one request for the probe's path past `verify`, with no identity.
#[derive(Serialize, Deserialize)]
pub struct ProbeTicket {}

impl Ticket for ProbeTicket {
    const PURPOSE: &'static str = kinds::PROBE;
    const LIFETIME: Duration = Duration::from_mins(1);
}

/// Spends the ticket and lets the probe pass. `blank_headers` are the identity headers with empty
/// values, which a correct front proxy copies over the forged ones.
pub async fn verify(
    snapshot: &Snapshot,
    ticket: &Secret,
    blank_headers: HeaderMap,
) -> Result<Response, Failure> {
    let now = Timestamp::now();
    if snapshot
        .tickets
        .read::<ProbeTicket>(ticket, now)
        .await?
        .is_none()
        || !snapshot.tickets.spend(ticket, now).await?
    {
        return Err(Failure::Verify(VerifyError::NoTicket));
    }
    Ok(blank_headers.into_response())
}

/// Lists the forged header values that arrived. It returns only values that `doctor` made up, so it
/// reveals nothing to anyone else.
pub fn echo(headers: &HeaderMap) -> Response {
    let values = headers
        .values()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(','));
    let forged = values
        .map(str::trim)
        .filter(|value| value.starts_with(FORGED));
    [PROBE_ANSWER]
        .into_iter()
        .chain(forged)
        .map(|line| format!("{line}\n"))
        .collect::<String>()
        .into_response()
}
