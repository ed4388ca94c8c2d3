//! Reads `[lists.NAME]`, whose values are inline or in a file, and the arrays that a condition can
//! use in place of a named list.
//!
//! A list is a set of values, such as e-mail addresses or IP ranges, that a rule can test against.
//! A *managed* list is one whose values are edited in the console.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use encoding_rs::Encoding;

use super::inputs::Stamp;
use super::keys;
use super::reader::{Item, Location, Named, Table};
use super::sheet::{Sheet, SheetError};
use super::source::Purpose;
use crate::policy::{List, ListBuilder, ListKind, SharedList};

const KINDS: [(&str, ListKind); 5] = [
    ("text", ListKind::Text),
    ("email", ListKind::Email),
    ("ip", ListKind::Ip),
    ("siret", ListKind::Siret),
    ("insee", ListKind::Insee),
];

#[derive(Debug)]
pub struct NamedList {
    pub name: String,
    /// The current values. Rules share this handle, so a changed file takes effect without
    /// compiling them again.
    pub list: SharedList,
    pub file: Option<ListFile>,
    /// The policies, rulesets and mappings that refer to this list.
    pub users: BTreeSet<String>,
}

impl NamedList {
    pub fn type_name(&self) -> &'static str {
        KINDS
            .iter()
            .find(|(_, kind)| *kind == self.list.load().kind())
            .map_or("", |(name, _)| name)
    }
}

#[derive(Clone, Debug)]
pub struct ListFile {
    pub path: PathBuf,
    kind: ListKind,
    column: Option<String>,
    encoding: Option<&'static Encoding>,
    /// A fingerprint of the file's metadata, taken before the file was read so that no later change
    /// is missed.
    pub loaded: Stamp,
}

impl ListFile {
    /// Reads the list, and also returns a warning if the file's code page had to be guessed. Error
    /// messages include the file and line.
    pub fn read(&self) -> Result<(List, Option<String>), SheetError> {
        let locate = |error: SheetError| SheetError {
            message: error.located_in(&self.path),
            ..error
        };
        let sheet = Sheet::read(&self.path, self.encoding).map_err(locate)?;
        let mut list = ListBuilder::new(self.kind);
        for cell in sheet.column(self.column.as_deref()).map_err(locate)? {
            if !list.add(&cell.text) {
                let (message, help) = describe_invalid_value(&cell.text, self.kind);
                let help = if self.column.is_none() {
                    format!("{help}; if the file has a header, name its `column`")
                } else {
                    help
                };
                return Err(locate(SheetError {
                    line: Some(cell.line),
                    message,
                    help,
                }));
            }
        }
        let guess = sheet.guessed_encoding.map(|name| {
            format!(
                "{} is not UTF-8, and was read as {name}",
                self.path.display()
            )
        });
        Ok((list.finish(), guess))
    }
}

/// The named lists while rules are being compiled, each noting which rules refer to it.
pub struct Lists<'a>(Named<ListEntry<'a>>);

struct ListEntry<'a> {
    list: RefCell<NamedList>,
    at: Location<'a>,
}

impl<'a> Lists<'a> {
    pub fn read(root: &Table<'a>) -> Self {
        Self(root.named("lists", &keys::LIST, |name, table| {
            // When saved rules are applied to a running configuration, a list from a file is not
            // read again. The new rules share the running handle.
            let from_file = table
                .at
                .source
                .base
                .iter()
                .flat_map(|base| &base.lists)
                .find(|list| list.name == name && list.file.is_some());
            let (list, file) = match from_file {
                Some(known) => (Arc::clone(&known.list), known.file.clone()),
                None => content(&table).map(|(list, file)| (share(list), file))?,
            };
            let list = NamedList {
                name: name.into(),
                list,
                file,
                users: BTreeSet::new(),
            };
            Some(ListEntry {
                list: RefCell::new(list),
                at: table.at,
            })
        }))
    }

    /// Resolves a list's name, or an inline array of `kind`. Where `kind` is IP addresses, a named
    /// list must have that type too. `user` is the title of the referring policy, ruleset or
    /// mapping, such as `policy staff`.
    pub fn resolve(&self, item: Item<'_>, kind: ListKind, user: &str) -> Option<SharedList> {
        if item.value.is_array() {
            return values(item, kind).map(share);
        }
        if !item.value.is_str() {
            return item.wrong_type("a list's name, or an array of text");
        }
        let mut named = self.0.lookup(item)?.list.borrow_mut();
        named.users.insert(user.into());
        if kind == ListKind::Ip && named.list.load().kind() != kind {
            return item.at.error(
                format!("`{}` is not a list of addresses", named.name),
                "give it type = \"ip\"",
            );
        }
        Some(Arc::clone(&named.list))
    }

    /// Returns the lists, and warns about those that no rule uses.
    pub fn finish(self) -> Vec<NamedList> {
        let finish = |ListEntry { list, at }: ListEntry<'_>| {
            let list = list.into_inner();
            if list.users.is_empty() && at.source.is_error_free() {
                at.warn(
                    format!("the list `{}` is unused", list.name),
                    "name it in a rule, or remove it",
                );
            }
            list
        };
        self.0.into_values().into_iter().map(finish).collect()
    }
}

fn share(list: List) -> SharedList {
    Arc::new(ArcSwap::from_pointee(list))
}

/// Reads a list's values, and returns them with the file that they come from, if any.
fn content(table: &Table<'_>) -> Option<(List, Option<ListFile>)> {
    let kind = table
        .get("type")
        .map_or(Some(ListKind::Text), |item| item.one_of(&KINDS))?;
    match (table.read_managed(), table.get("file"), table.get("values")) {
        (true, Some(file), _) => {
            return file.at.error(
                "a managed list cannot have a `file`",
                "remove it, and upload the file in the console",
            );
        }
        (true, None, None) => return Some((ListBuilder::new(kind).finish(), None)),
        _ => {}
    }
    if let Some(array) = table.get("values") {
        return match ["file", "column", "encoding"]
            .iter()
            .find_map(|key| table.get(key))
        {
            Some(stray) => stray.at.error(
                format!("`{}` cannot be used with `values`", stray.key),
                "remove one of them",
            ),
            None => Some((values(array, kind)?, None)),
        };
    }
    let item = table.get("file").or_else(|| {
        table.report_missing(
            "values",
            &["values", "file"],
            "add values = [...] or file = \"PATH\"",
        )
    })?;
    let column = table.optional("column", Item::text).map(String::from);
    let path = item.at.resolve(item.text()?);
    let file = ListFile {
        loaded: Stamp::of(&path),
        path,
        kind,
        column,
        encoding: table.optional("encoding", encoding),
    };
    // These commands do not need the values, and a missing file must not stop them.
    if matches!(item.at.source.purpose, Purpose::Store | Purpose::Keys) {
        return Some((ListBuilder::new(kind).finish(), Some(file)));
    }
    match file.read() {
        Ok((list, guess)) => {
            if let Some(guess) = guess {
                item.at.warn(
                    guess,
                    "save it as UTF-8, or name its code page, like encoding = \"windows-1252\"",
                );
            }
            if list.size() == 0 {
                item.at.warn(
                    format!("{} has no values", file.path.display()),
                    "check that its export did not fail",
                );
            }
            Some((list, Some(file)))
        }
        Err(error) => item.at.error(error.message, error.help),
    }
}

pub(super) fn encoding(item: Item<'_>) -> Option<&'static Encoding> {
    let known = Encoding::for_label_no_replacement(item.text()?.as_bytes());
    known.or_else(|| {
        item.at.error(
            "this encoding is not known",
            "write it like \"windows-1252\" or \"shift_jis\"",
        )
    })
}

/// Builds a list from an inline array.
pub fn values(array: Item<'_>, kind: ListKind) -> Option<List> {
    let mut list = ListBuilder::new(kind);
    array.each(|item| {
        let value = item.any_text()?;
        list.add(value).then_some(()).or_else(|| {
            let (message, help) = describe_invalid_value(value, kind);
            item.at.error(message, help)
        })
    })?;
    Some(list.finish())
}

/// Returns the message and the help text for a value that does not fit its list's type.
fn describe_invalid_value(value: &str, kind: ListKind) -> (String, String) {
    let start: String = value.chars().take(60).collect();
    (
        format!("{start:?} does not fit this list"),
        format!("each value must be {}", kind.expectation()),
    )
}
