//! Reads `[session]`, which says how long a user stays signed in.

use std::time::Duration;

use super::keys;
use super::reader::{Item, Table};

#[derive(Clone, Copy, Debug)]
pub struct SessionSettings {
    pub lifetime: Duration,
    /// How long a browser's session lasts with no request. `None` means no limit but `lifetime`.
    pub idle: Option<Duration>,
    /// How often the provider is asked whether it still vouches for a signed-in user.
    pub recheck: Duration,
    /// How long a session stays valid while its rechecks fail.
    pub recheck_grace: Duration,
    /// How long open sessions stay valid while doorward's database cannot be read.
    pub max_stale: Duration,
    /// Whether a link's `#fragment` is carried through the sign-in.
    pub keep_fragment: bool,
}

pub fn read(root: &Table<'_>) -> SessionSettings {
    let table = root.optional("session", |item| item.table("[session]", &keys::SESSION));
    let get = |key| table.as_ref()?.get(key);
    SessionSettings {
        lifetime: get("lifetime")
            .and_then(Item::duration)
            .unwrap_or(Duration::from_hours(12)),
        idle: table
            .as_ref()
            .and_then(|table| table.duration_or_off("idle", None)),
        recheck: get("recheck")
            .and_then(Item::duration)
            .unwrap_or(Duration::from_mins(5)),
        recheck_grace: get("recheck_grace")
            .and_then(Item::duration)
            .unwrap_or(Duration::from_hours(1)),
        max_stale: get("max_stale")
            .and_then(Item::duration)
            .unwrap_or(Duration::from_secs(30)),
        keep_fragment: get("keep_fragment").and_then(Item::flag).unwrap_or(false),
    }
}
