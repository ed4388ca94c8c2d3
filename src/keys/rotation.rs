//! Rotates keys and retires old ones. Neither signs anyone out.
//!
//! The store's keys encrypt ("seal") stored values and sign JWTs, and are themselves sealed with
//! the master secret, which is kept outside the store. To *reseal* is to decrypt and encrypt again
//! with the newest key or the current secret.

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use super::master::Master;
use super::{KeyError, ROTATED, SEAL, Sealer, load, new_key};
use crate::base::time::{after, rfc3339};
use crate::config::MasterSecretSource;
use crate::store::{
    Actor, CHANGE_PROPAGATION_TIME, Entry, Event, KeyRow, SEALED_COLUMNS, Store, millis,
};

/// The limit on passes of resealing, which are a second apart. They must outlast a recheck of a
/// session with its provider, which holds the session's tokens for up to two minutes.
const MAX_RESEAL_PASSES: usize = 130;

#[derive(Serialize)]
pub struct KeyStatus {
    pub id: String,
    pub purpose: String,
    /// The key's state is `next`, `active` or `old`.
    pub state: &'static str,
    pub created_at: String,
    pub active_at: String,
}

/// Returns the state of each key, newest first within each purpose.
pub async fn list(store: &Store, now: Timestamp) -> Result<Vec<KeyStatus>, KeyError> {
    let mut statuses = Vec::new();
    let mut purposes_with_active_key = Vec::new();
    for KeyRow {
        id,
        purpose,
        created_at,
        active_at,
        ..
    } in store.keys().list().await?
    {
        let created_at = created_at.instant();
        // A first key, and one that `retire` has kept, is stored as active since the epoch.
        let active_at = active_at.instant().max(created_at);
        let state = if purposes_with_active_key.contains(&purpose) {
            "old"
        } else if now < active_at {
            "next"
        } else {
            "active"
        };
        purposes_with_active_key.extend((state == "active").then(|| purpose.clone()));
        statuses.push(KeyStatus {
            id,
            purpose,
            state,
            created_at: rfc3339(created_at),
            active_at: rfc3339(active_at),
        });
    }
    Ok(statuses)
}

/// Adds new sealing and signing keys that become active after `delay`, and returns that instant.
pub async fn rotate(
    store: &Store,
    secret_source: MasterSecretSource<'_>,
    delay: Duration,
    actor: &Actor,
    now: Timestamp,
) -> Result<Timestamp, KeyError> {
    let master = Master::load(secret_source)?;
    let active_at = after(now, delay);
    let keys = ROTATED
        .iter()
        .map(|purpose| new_key(&master, purpose, active_at, now))
        .collect::<Result<Vec<_>, _>>()?;
    let entry = Entry::new(
        Event::KeysRotated,
        None,
        format!("in use from {}", rfc3339(active_at)),
    );
    store
        .keys()
        .change(&keys, &[], Some((actor, entry)), now)
        .await?;
    Ok(active_at)
}

/// Reseals all stored values with the newest key and all keys with the current master secret, then
/// deletes the old keys and returns their ids.
pub async fn retire(
    store: &Store,
    secret_source: MasterSecretSource<'_>,
    actor: &Actor,
    now: Timestamp,
) -> Result<Vec<String>, KeyError> {
    let mut kept = Vec::<KeyRow>::new();
    let mut old = Vec::new();
    for key in reseal_keys(store, &Master::load(secret_source)?).await? {
        match kept.iter().any(|newer| newer.purpose == key.purpose) {
            true => old.push(key),
            false if now < key.active_at.instant() => {
                return Err(KeyError::NotInUse {
                    active_at: key.active_at.instant(),
                });
            }
            // The newest key is backdated, so that every node uses it whatever its clock says.
            false => kept.push(KeyRow {
                active_at: millis(Timestamp::UNIX_EPOCH),
                ..key
            }),
        }
    }
    store.keys().change(&kept, &[], None, now).await?;
    let (sealer, _) = load(store, secret_source, now).await?;
    let sealing: Vec<_> = old
        .iter()
        .filter(|key| key.purpose == SEAL)
        .map(|key| key.id.clone())
        .collect();
    // Each pass first waits for every node to take up the newest key. Only a pass that finds
    // nothing shows that the old keys are no longer needed.
    let mut is_clean = sealing.is_empty();
    for _ in 0..MAX_RESEAL_PASSES {
        if !is_clean {
            tokio::time::sleep(CHANGE_PROPAGATION_TIME).await;
            is_clean = reseal_values(store, &sealer, &sealing).await? == 0;
        }
    }
    if !is_clean {
        return Err(KeyError::StillInUse);
    }
    let ids: Vec<_> = old.into_iter().map(|key| key.id).collect();
    let entry = Entry::new(
        Event::KeysRetired,
        None,
        if ids.is_empty() {
            "none".into()
        } else {
            ids.join(", ")
        },
    );
    store
        .keys()
        .change(&[], &ids, Some((actor, entry)), Timestamp::now())
        .await?;
    Ok(ids)
}

/// Reseals a backup's keys with the master secret of the store that it will be restored into.
pub async fn adopt(
    backup: &Store,
    secret_source: MasterSecretSource<'_>,
    now: Timestamp,
) -> Result<(), KeyError> {
    Ok(backup
        .keys()
        .change(
            &reseal_keys(backup, &Master::load_or_generate(secret_source)?).await?,
            &[],
            None,
            now,
        )
        .await?)
}

async fn reseal_keys(store: &Store, master: &Master) -> Result<Vec<KeyRow>, KeyError> {
    let reseal = |key: KeyRow| {
        Ok(KeyRow {
            sealed_key: master.seal(&key.purpose, master.open(&key)?)?,
            ..key
        })
    };
    store.keys().list().await?.into_iter().map(reseal).collect()
}

/// Reseals the values that are sealed with one of `key_ids`, and returns how many it found.
async fn reseal_values(
    store: &Store,
    sealer: &Sealer,
    key_ids: &[String],
) -> Result<usize, KeyError> {
    let mut found = 0;
    for column in &SEALED_COLUMNS {
        let mut after = String::new();
        loop {
            let reseal =
                |(id, old): (String, String)| sealer.reseal(&old).map(|new| (id, old, new));
            let rows = store
                .keys()
                .sealed_by(key_ids, column, &after)
                .await?
                .into_iter()
                .map(reseal)
                .collect::<Result<Vec<_>, _>>()?;
            let Some((last, ..)) = rows.last() else { break };
            found += rows.len();
            after = last.clone();
            store.keys().reseal(column, &rows, Timestamp::now()).await?;
        }
    }
    Ok(found)
}
