//! Translates other products' rules and settings into TOML. Whatever cannot be translated is
//! reported, and never silently dropped.
//!
//! The products are Sintelix and Interject, whose access rules each become one doorward policy, and
//! oauth2-proxy. Every file is read as a `Sheet`, even XML and TOML, because that decodes the
//! common encodings and its errors carry a line number.

mod interject;
mod oauth2_proxy;
mod render;
mod sintelix;

use std::path::{Path, PathBuf};

use crate::config::sheet::{Sheet, SheetError};

#[derive(Debug, thiserror::Error)]
#[error("{}; {}", .cause.located_in(.path), .cause.help)]
pub struct ImportError {
    path: PathBuf,
    cause: SheetError,
}

/// Translates a Sintelix XML access rule into TOML for a policy named `imported`.
pub fn sintelix(path: &Path) -> Result<String, ImportError> {
    import(path, |sheet| sintelix::translate(sheet.text()))
}

/// Translates Interject's claim rules, in a CSV file or a Markdown table, into TOML for a policy
/// named `imported`.
pub fn interject(path: &Path) -> Result<String, ImportError> {
    import(path, interject::translate)
}

/// Translates oauth2-proxy's configuration into a whole doorward one. Returns the TOML, and notes
/// for the administrator. `hosts` lists the apps' host names, and may be empty.
pub fn oauth2_proxy(path: &Path, hosts: &[String]) -> Result<(String, Vec<String>), ImportError> {
    let mut notes = Vec::new();
    let toml = import(path, |sheet| {
        let translation = oauth2_proxy::translate(sheet.text(), hosts)?;
        notes = translation.notes;
        Ok(translation.toml)
    })?;
    Ok((toml, notes))
}

fn import(
    path: &Path,
    translate: impl FnOnce(&Sheet) -> Result<String, SheetError>,
) -> Result<String, ImportError> {
    let located = |cause: SheetError| ImportError {
        path: path.to_owned(),
        cause,
    };
    let sheet = Sheet::read(path, None).map_err(located)?;
    let policy = translate(&sheet).map_err(located)?;
    Ok(match sheet.guessed_encoding {
        Some(name) => format!(
            "# The file is not UTF-8 and was read as {name}: check its accented letters.\n{policy}"
        ),
        None => policy,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::sheet::error_at_line;

    #[test]
    fn an_error_names_file_line_cause_and_help() {
        let error = import(Path::new("Cargo.toml"), |_| {
            Err(error_at_line(3, "cause", "help"))
        })
        .unwrap_err();
        assert_eq!(error.to_string(), "Cargo.toml:3: cause; help");
    }
}
