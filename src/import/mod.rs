//! Translates other products' rules and settings into TOML. Whatever cannot be translated is
//! reported, and never silently dropped.

mod interject;
mod oauth2_proxy;
mod sintelix;

use std::path::Path;

use crate::config::sheet::{Sheet, SheetError, fault};

#[derive(Debug, thiserror::Error)]
#[error("{cause}; {cure}")]
pub struct ImportError {
    cause: String,
    cure: String,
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
/// for the administrator.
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
    let located = |error: SheetError| ImportError {
        cause: error.located_in(path),
        cure: error.cure,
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

/// Renders a policy with one approving rule. `settings` and `conditions` are whole lines of TOML,
/// and `group` is `all` or `any`.
fn policy(settings: &str, group: &str, conditions: &str) -> String {
    format!(
        "[policies.imported]\notherwise = \"reject\"\n{settings}\n\
         [[policies.imported.rules]]\naction = \"approve\"\n{group} = [\n{conditions}]\n"
    )
}

/// Quotes `text` as a TOML basic string. The result is always one line, so it is also safe in a
/// comment.
fn quoted(text: &str) -> String {
    let mut out = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => out.extend(['\\', c]),
            _ if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') => {
                out.push_str(&format!("\\u{:04X}", u32::from(c)));
            }
            _ => out.push(c),
        }
    }
    out.push('"');
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_stays_on_one_line_and_reads_back_unchanged() {
        let text = "a\"\\\n\u{7f}é";
        assert_eq!(quoted(text), r#""a\"\\\u000A\u007Fé""#);
        let table: toml::Table = toml::from_str(&format!("key = {}", quoted(text))).unwrap();
        assert_eq!(table.get("key").unwrap().as_str(), Some(text));
    }

    #[test]
    fn an_error_names_file_line_cause_and_cure() {
        let error =
            import(Path::new("Cargo.toml"), |_| Err(fault(3, "cause", "cure"))).unwrap_err();
        assert_eq!(error.to_string(), "Cargo.toml:3: cause; cure");
    }
}
