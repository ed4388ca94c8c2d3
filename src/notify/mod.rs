//! Empties the outbox. Each event becomes one message for each channel and recipient, which is
//! retried until it is delivered, fails permanently or is a week old.
//!
//! The outbox is a queue in the store that all nodes share. An event is a step of a user's request
//! for access, or an alert that a directory job has stopped. A channel is email, Slack or a
//! webhook. A message may be delivered twice if a node stops between sending and removing it.

mod channels;
mod error;
mod notification;
mod recipients;
mod request_notice;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::task::JoinSet;

pub use channels::Channel;
pub use error::ChannelError;

use crate::admin::{Admin, AdminError};
use crate::base::time::after;
use crate::config::Config;
use crate::keys::Sealer;
use crate::store::{Entry, Event, OutboxMessage, OutboxPayload, Store, StoreError};
use notification::Notification;
use recipients::Recipients;
use request_notice::RequestNotice;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// A sender leases a message for this long, which is longer than any attempt to deliver it. No
/// other sender takes it in that time.
const LEASE: Duration = Duration::from_secs(60);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);
const MAX_MESSAGE_AGE: Duration = Duration::from_hours(7 * 24);

#[derive(Clone)]
pub struct OutboxSender {
    pub store: Store,
    pub sealer: Arc<Sealer>,
    /// Returns the current settings. It is called for each message, so that a reload takes effect.
    pub latest: Arc<dyn Fn() -> Settings + Send + Sync>,
}

/// The configuration with the newest rules, and the channels that it defines.
type Settings = (Arc<Config>, Arc<[Channel]>);

impl OutboxSender {
    /// Starts the background tasks. Each channel has its own, so that one that is down does not
    /// delay the others.
    pub fn start(self, tasks: &mut JoinSet<()>) {
        for name in channels::NAMES {
            let sender = self.clone();
            tasks.spawn(async move {
                loop {
                    pause_unless_busy(sender.send_next(name).await.map_err(AdminError::from)).await;
                }
            });
        }
        tasks.spawn(async move {
            let mut recipients = Recipients::default();
            loop {
                pause_unless_busy(self.fan_out_next(&mut recipients).await).await;
            }
        });
    }

    /// Expands the next event into one message for each channel and recipient. Returns false if no
    /// event was waiting.
    async fn fan_out_next(&self, recipients: &mut Recipients) -> Result<bool, AdminError> {
        let now = Timestamp::now();
        let Some(event) = self
            .store
            .outbox()
            .lease_next(None, now, after(now, LEASE))
            .await?
        else {
            return Ok(false);
        };
        let (config, channels) = (self.latest)();
        // Finding approvers uses the admin API's queries, with doorward itself as the caller.
        let admin = Admin::with_all_rights(
            "doorward",
            self.store.clone(),
            config,
            Some(Arc::clone(&self.sealer)),
            now,
        );
        let mut deliveries = Vec::new();
        for channel in channels.iter().map(Channel::name) {
            match channel {
                channels::EMAIL => {
                    deliveries.extend(
                        recipients
                            .find(event.payload()?, &admin)
                            .await?
                            .into_iter()
                            .map(|address| (channel, Some(address))),
                    );
                }
                _ => deliveries.push((channel, None)),
            }
        }
        self.store.outbox().fan_out(&event, &deliveries).await?;
        Ok(true)
    }

    /// Tries to send the channel's next message. Returns false if there was none, or if it was
    /// postponed for a retry.
    async fn send_next(&self, channel_name: &str) -> Result<bool, StoreError> {
        let now = Timestamp::now();
        let (config, channels) = (self.latest)();
        let Some(channel) = channels
            .iter()
            .find(|channel| channel.name() == channel_name)
        else {
            return Ok(false);
        };
        let Some(message) = self
            .store
            .outbox()
            .lease_next(Some(channel_name), now, after(now, LEASE))
            .await?
        else {
            return Ok(false);
        };
        let (notification, about, user_id) = match message.payload()? {
            OutboxPayload::Request(id, event) => {
                let request = self
                    .store
                    .requests()
                    .get(id)
                    .await?
                    .ok_or(StoreError::Damaged("request"))?;
                let user_id = Some(request.user_id.clone());
                (
                    RequestNotice::new(event, request, &config).notification(),
                    format!("request {id}"),
                    user_id,
                )
            }
            OutboxPayload::Alert(alert) => {
                let about = format!("{} of {}", alert.kind, alert.name);
                (Notification::from_alert(alert, &config), about, None)
            }
        };
        let failure = match channel.send(&message, &notification, now).await {
            Ok(()) => None,
            Err(error)
                if !error.is_permanent()
                    && now < after(message.created_at.instant(), MAX_MESSAGE_AGE) =>
            {
                // Only attempts 1, 2, 4, 8 and so on are logged, so that an outage does not flood
                // the log.
                if message.attempts.unsigned_abs().is_power_of_two() {
                    tracing::warn!(
                        channel = channel_name,
                        about,
                        attempts = message.attempts,
                        cause = error.to_string(),
                        "a notification was not sent; trying again"
                    );
                }
                return self
                    .store
                    .outbox()
                    .postpone(&message, retry_at(&message))
                    .await
                    .map(|()| false);
            }
            Err(error) => {
                let cause = error.to_string();
                tracing::error!(
                    channel = channel_name,
                    about,
                    cause,
                    "a notification could not be sent and will not be retried"
                );
                let to = message.recipient.as_deref().unwrap_or(channel_name);
                Some(Entry::new(
                    Event::NotificationFailed,
                    user_id.as_deref(),
                    format!("{about}, to {to}: {cause}"),
                ))
            }
        };
        self.store
            .outbox()
            .remove(&message, failure, now)
            .await
            .map(|()| true)
    }
}

/// Returns when to try again. The delay starts at a second and doubles up to `MAX_RETRY_DELAY`.
fn retry_at(message: &OutboxMessage) -> Timestamp {
    after(
        Timestamp::now(),
        MAX_RETRY_DELAY.min(Duration::from_millis(500 << message.attempts.clamp(0, 8))),
    )
}

/// Goes straight on after a step that got something done, since more may be waiting.
async fn pause_unless_busy(has_worked: Result<bool, AdminError>) {
    match has_worked {
        Ok(true) => {}
        Ok(false) => tokio::time::sleep(POLL_INTERVAL).await,
        Err(error) => {
            tracing::warn!(
                cause = error.to_string(),
                "cannot process the queue of notifications"
            );
            tokio::time::sleep(POLL_INTERVAL * 20).await;
        }
    }
}
