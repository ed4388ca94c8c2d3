//! Reloads list files that change while the server is running.
//!
//! A list is a named set of values, such as e-mail addresses, that access rules can refer to. A
//! `Stamp` is a fingerprint of a file's metadata, which differs after any write.

use std::sync::Arc;
use std::time::Duration;

use crate::authn::session::Feed;
use crate::config::{Config, ListFile, NamedList, Stamp};

const POLL_INTERVAL: Duration = Duration::from_millis(250);

struct WatchedFile<'c> {
    list: &'c NamedList,
    file: &'c ListFile,
    /// The stamp at the previous poll.
    last_seen: Stamp,
    /// The stamp at the last attempt to read the file, so that a broken file is reported only once.
    last_read: Stamp,
}

/// Polls the list files and reloads those that change, until this future is dropped. It returns at
/// once if there are none.
pub async fn follow_list_files(config: Arc<Config>, feed: Arc<Feed>) {
    let files = config
        .lists
        .iter()
        .filter_map(|list| Some((list, list.file.as_ref()?)));
    let mut watched: Vec<_> = files
        .map(|(list, file)| WatchedFile {
            list,
            file,
            last_seen: file.loaded,
            last_read: file.loaded,
        })
        .collect();
    while !watched.is_empty() {
        tokio::time::sleep(POLL_INTERVAL).await;
        for WatchedFile {
            list,
            file,
            last_seen,
            last_read,
        } in &mut watched
        {
            // A file is read only if it is unchanged since the previous poll, to avoid reading one
            // that is half written.
            let seen = Stamp::of(&file.path);
            if std::mem::replace(last_seen, seen) == seen
                && std::mem::replace(last_read, seen) != seen
                && reload(list, file, seen).await
            {
                // Any cached decision may rest on the old list, so every user's are dropped.
                feed.forget_all();
            }
        }
    }
}

/// Replaces a list with its file's contents. Returns false if the last good list stays in force.
async fn reload(named: &NamedList, file: &ListFile, seen: Stamp) -> bool {
    let list = named.name.as_str();
    let copy = file.clone();
    let (cause, help) = match tokio::task::spawn_blocking(move || copy.read()).await {
        // The file changed while it was being read. A later poll reads it again.
        _ if Stamp::of(&file.path) != seen => return false,
        // A failed export leaves an empty file, and an empty block list would let everyone in.
        Ok(Ok((new, _))) if new.size() == 0 && named.list.load().size() > 0 => (
            format!("{} has no values", file.path.display()),
            "if that is intended, restart doorward".into(),
        ),
        Ok(Ok((new, guessed_encoding))) => {
            tracing::info!(
                list,
                size = new.size(),
                guessed_encoding,
                "read a list's file"
            );
            named.list.store(Arc::new(new));
            return true;
        }
        Ok(Err(error)) => (error.message, error.help),
        Err(error) => (error.to_string(), "save the file again".into()),
    };
    tracing::error!(
        list,
        cause,
        help,
        "a list's file is broken; the last good list stays in force"
    );
    false
}
