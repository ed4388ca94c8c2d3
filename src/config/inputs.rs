//! Tracks the files that a configuration was read from, so that a change to one can be noticed.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

/// A fingerprint of a file's metadata, which differs after any write or replacement. It holds
/// `None` if the file does not exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(Option<FileMetadata>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct FileMetadata {
    inode: u64,
    size: u64,
    ctime_seconds: i64,
    ctime_nanoseconds: i64,
}

impl Stamp {
    pub fn of(path: &Path) -> Self {
        Self(path.metadata().ok().map(|found| FileMetadata {
            inode: found.ino(),
            size: found.size(),
            ctime_seconds: found.ctime(),
            ctime_nanoseconds: found.ctime_nsec(),
        }))
    }
}

/// The files that a load opened or tried to open, each with its stamp from just before. Clones
/// share one list.
#[derive(Clone, Default)]
pub struct Inputs(Arc<Mutex<Vec<(PathBuf, Stamp)>>>);

impl Inputs {
    pub(super) fn add(&self, path: &Path) {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push((path.into(), Stamp::of(path)));
    }

    /// Returns the current stamps of all the files if any of them has changed. The recorded stamps
    /// are not updated. A caller compares two results to see whether the writing has stopped.
    pub fn changed(&self) -> Option<Vec<Stamp>> {
        let files = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let stamps: Vec<_> = files.iter().map(|(path, _)| Stamp::of(path)).collect();
        files
            .iter()
            .map(|(_, stamp)| stamp)
            .ne(&stamps)
            .then_some(stamps)
    }
}
