//! Writes files under a temporary name first, so that each is either complete or absent.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use tempfile::NamedTempFile;

use super::error::InitError;

pub const WORLD_READABLE: u32 = 0o644;
pub const OWNER_ONLY: u32 = 0o600;

/// Writes `content` to a temporary file in `folder`, which is deleted unless it is persisted.
pub fn write_temporary(folder: &Path, content: &str, mode: u32) -> io::Result<NamedTempFile> {
    fs::create_dir_all(folder)?;
    let mut file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(folder)?;
    file.write_all(content.as_bytes())?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// Writes a file that must not exist yet.
pub fn write_new(path: &Path, content: &str, mode: u32) -> Result<(), InitError> {
    let folder = path.parent().unwrap_or(path);
    let file = write_temporary(folder, content, mode).map_err(|error| write_error(path, error))?;
    file.persist_noclobber(path)
        .map_err(|failure| write_error(path, failure.error))?;
    Ok(())
}

pub fn write_error(path: &Path, source: io::Error) -> InitError {
    InitError::Write {
        path: path.into(),
        source,
    }
}
