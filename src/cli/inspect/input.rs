//! Reads the files that `doorward inspect` is given.

use std::path::Path;

use crate::base::text;
use crate::cli::{Failure, UnreadableFile};

pub fn read(path: &Path) -> Result<Vec<u8>, Failure> {
    text::read_bytes(path).map_err(|source| {
        Failure::usage(UnreadableFile {
            path: path.into(),
            source,
        })
    })
}
