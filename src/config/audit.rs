//! Reads `[audit]`, the settings of the audit trail.

use std::time::Duration;

use super::keys;
use super::reader::{Item, Table};

/// Returns how long an entry, such as a denial or an approval, stays in the audit trail.
pub fn read_retention(root: &Table<'_>) -> Duration {
    let table = root.optional("audit", |item| item.table("[audit]", &keys::AUDIT));
    table
        .and_then(|table| table.optional("retention", Item::duration))
        .unwrap_or(Duration::from_hours(365 * 24))
}
