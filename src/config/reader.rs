//! Reads typed values from parsed TOML, keeping each value's position for diagnostics.
//!
//! A reader that meets an error records it and returns `None`, so that one run reports them all.
//!
//! An error that has been recorded fails the whole load, so a caller may carry on with a default in
//! place of the bad value. Every `help` argument is the advice printed below a message.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::diagnostic::{Diagnostic, Diagnostics, Excerpt, Severity, Span, syntax_help};
use super::keys::{self, Key, TableKeys};
use super::source::Source;
use super::suggestions::{choose_from, nearest};
use crate::base::time::{DURATION_HELP, parse_duration};
use crate::policy::Bound;

/// Parses the file and runs `read` on its top-level table. Returns that value and the warnings if
/// no error was recorded.
pub fn read_document<T>(
    source: Source,
    read: impl FnOnce(&Table<'_>) -> Option<T>,
) -> Result<(T, Vec<Diagnostic>), Diagnostics> {
    let value = match DeTable::parse(&source.text) {
        Ok(root) => read(&Table::new(
            Location::new(&source, &(0..0)),
            "this file".into(),
            root.get_ref(),
            &keys::FILE,
        )),
        Err(error) => {
            let span = error.span().unwrap_or(0..0);
            let help = syntax_help(&source.text, &span);
            Location::new(&source, &span)
                .error(format!("this is not valid TOML: {}", error.message()), help)
        }
    };
    source.finish(value)
}

/// A byte range in the configuration file, at which diagnostics can be reported.
#[derive(Clone, Copy)]
pub struct Location<'a> {
    pub source: &'a Source,
    start: usize,
    end: usize,
}

impl<'a> Location<'a> {
    pub(super) fn new(source: &'a Source, span: &Span) -> Self {
        Self {
            source,
            start: span.start,
            end: span.end,
        }
    }

    fn excerpt(self, text: &str) -> Option<Excerpt> {
        Excerpt::new(text, &(self.start..self.end))
    }

    /// Records an error here. It always returns `None`, so that a reader can return the result.
    pub fn error<T>(self, message: impl Into<String>, help: impl Into<String>) -> Option<T> {
        self.source.record(
            Severity::Error,
            |text| self.excerpt(text),
            message.into(),
            help.into(),
        );
        None
    }

    pub fn warn(self, message: impl Into<String>, help: impl Into<String>) {
        self.source.record(
            Severity::Warning,
            |text| self.excerpt(text),
            message.into(),
            help.into(),
        );
    }

    /// Returns the byte offset of this position, which identifies a value within its file.
    pub fn id(self) -> usize {
        self.start
    }

    /// Resolves a path relative to the configuration file's directory.
    pub fn resolve(self, path: &str) -> PathBuf {
        self.source
            .path
            .parent()
            .unwrap_or(Path::new(""))
            .join(path)
    }
}

/// A TOML value with its key and position. The items of an array all have the array's key.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub key: &'a str,
    pub value: &'a DeValue<'a>,
    pub at: Location<'a>,
}

impl<'a> Item<'a> {
    pub(super) fn new(source: &'a Source, key: &'a str, value: &'a Spanned<DeValue<'a>>) -> Self {
        Self {
            key,
            value: value.get_ref(),
            at: Location::new(source, &value.span()),
        }
    }

    /// Records that the value has the wrong type. `expected` completes the advice "write …".
    pub fn wrong_type<T>(self, expected: &str) -> Option<T> {
        let found = self.value.type_str();
        let article = if found.starts_with(['a', 'i']) {
            "an"
        } else {
            "a"
        };
        self.at.error(
            format!("`{}` cannot take {article} {found} here", self.key),
            format!("write {expected}"),
        )
    }

    /// Reads a string, which may be empty.
    pub fn any_text(self) -> Option<&'a str> {
        self.value
            .as_str()
            .or_else(|| self.wrong_type("text in quotes"))
    }

    /// Reads a string that must not be empty.
    pub fn text(self) -> Option<&'a str> {
        match self.any_text()? {
            "" => self
                .at
                .error(format!("`{}` is empty", self.key), "give it a value"),
            text => Some(text),
        }
    }

    pub fn flag(self) -> Option<bool> {
        self.value
            .as_bool()
            .or_else(|| self.wrong_type("true or false, without quotes"))
    }

    pub fn integer(self) -> Option<i64> {
        let digits = self
            .value
            .as_integer()
            .or_else(|| self.wrong_type("a whole number, without quotes"))?;
        let number = i64::from_str_radix(digits.as_str(), digits.radix()).ok();
        number.or_else(|| {
            self.at
                .error("this number is too large", "use one that fits in 64 bits")
        })
    }

    /// Reads a whole number that must lie in `range`.
    pub fn count(self, range: RangeInclusive<usize>) -> Option<usize> {
        usize::try_from(self.integer()?)
            .ok()
            .filter(|count| range.contains(count))
            .or_else(|| {
                let help = format!("use a number from {} to {}", range.start(), range.end());
                self.at
                    .error(format!("`{}` is out of range", self.key), help)
            })
    }

    pub fn duration(self) -> Option<Duration> {
        let duration = self.value.as_str().and_then(parse_duration);
        duration.or_else(|| {
            self.at
                .error(format!("`{}` is not a duration", self.key), DURATION_HELP)
        })
    }

    /// Reads a date or date-time. A date means midnight, and a time with no offset is in UTC.
    pub fn instant(self) -> Option<Timestamp> {
        self.value
            .as_datetime()
            .and_then(|instant| Bound::instant(&instant.to_string()))
            .or_else(|| {
                let help = "write it without quotes, like 2027-01-04 or 2027-01-04T09:00:00Z";
                self.at
                    .error(format!("`{}` needs a date or a date-time", self.key), help)
            })
    }

    /// Converts the value to JSON. Dates become strings.
    pub fn json(self) -> Option<Value> {
        Some(match self.value {
            DeValue::String(text) => text.as_ref().into(),
            DeValue::Integer(_) => self.integer()?.into(),
            DeValue::Float(digits) => digits.as_str().parse::<f64>().ok().into(),
            DeValue::Boolean(flag) => (*flag).into(),
            DeValue::Datetime(instant) => instant.to_string().into(),
            DeValue::Array(_) => self.each(Self::json)?.into(),
            DeValue::Table(_) => Value::Object(
                self.members()?
                    .into_iter()
                    .map(|each| Some((each.key.into(), each.json()?)))
                    .collect::<Option<_>>()?,
            ),
        })
    }

    /// Returns the entries of a table whose keys the user chooses freely.
    pub fn members(self) -> Option<Vec<Item<'a>>> {
        Some(
            self.entries()?
                .iter()
                .map(|(key, value)| Self::new(self.at.source, key.get_ref(), value))
                .collect(),
        )
    }

    /// Reads a string that must be one of `choices`, and returns the value paired with it.
    pub fn one_of<T: Copy>(self, choices: &[(&str, T)]) -> Option<T> {
        let word = self.text()?;
        choices
            .iter()
            .find(|(name, _)| *name == word)
            .map(|(_, value)| *value)
            .or_else(|| {
                let help = choose_from(word, choices.iter().map(|(name, _)| *name));
                self.at
                    .error(format!("`{}` cannot be {word:?}", self.key), help)
            })
    }

    pub fn array(self) -> Option<Vec<Item<'a>>> {
        let items = self
            .value
            .as_array()
            .or_else(|| self.wrong_type("an array, in [brackets]"))?;
        Some(
            items
                .iter()
                .map(|value| Self::new(self.at.source, self.key, value))
                .collect(),
        )
    }

    /// Reads every item of an array, even after one has failed.
    pub fn each<T>(self, read: impl FnMut(Item<'a>) -> Option<T>) -> Option<Vec<T>> {
        self.array()?
            .into_iter()
            .map(read)
            .collect::<Vec<_>>()
            .into_iter()
            .collect()
    }

    pub fn texts(self) -> Option<Vec<String>> {
        self.each(|item| item.text().map(String::from))
    }

    /// Reads an array, or a single value as an array of one.
    pub fn one_or_more<T>(self, mut read: impl FnMut(Item<'a>) -> Option<T>) -> Option<Vec<T>> {
        if self.value.is_array() {
            self.each(read)
        } else {
            Some(vec![read(self)?])
        }
    }

    pub fn one_or_more_texts(self) -> Option<Vec<String>> {
        self.one_or_more(|item| item.text().map(String::from))
    }

    /// Reads one string, or a non-empty array of strings.
    pub fn at_least_one_text(self) -> Option<Vec<String>> {
        let texts = self.one_or_more_texts()?;
        if texts.is_empty() {
            return self.at.error(
                format!("`{}` is empty", self.key),
                "add a value, or remove it",
            );
        }
        Some(texts)
    }

    /// Reads a table, and reports any key that is not in `keys`. `title` names it in messages.
    pub fn table(self, title: impl Into<String>, keys: &'static TableKeys) -> Option<Table<'a>> {
        Some(Table::new(self.at, title.into(), self.entries()?, keys))
    }

    fn entries(self) -> Option<&'a DeTable<'a>> {
        self.value.as_table().or_else(|| {
            self.wrong_type("a table: a [header] with single brackets, or { key = value }")
        })
    }
}

/// A TOML table whose unknown keys have already been reported.
pub struct Table<'a> {
    pub at: Location<'a>,
    /// The table's name in messages, such as `[server]` or `this rule`.
    pub title: String,
    pub keys: &'static TableKeys,
    entries: &'a DeTable<'a>,
    /// The known keys that an unknown key is probably a misspelling of. They are not also reported
    /// as missing.
    misspelled: Vec<String>,
}

impl<'a> Table<'a> {
    pub(super) fn new(
        at: Location<'a>,
        title: String,
        entries: &'a DeTable<'a>,
        keys: &'static TableKeys,
    ) -> Self {
        let mut misspelled = Vec::new();
        for key in entries.keys().filter(|key| !keys.has_key(key.get_ref())) {
            let name = key.get_ref();
            let known: Vec<_> = keys.all_keys().iter().map(|known| known.name).collect();
            misspelled.extend(nearest(name, known.iter().copied()).map(String::from));
            let excerpt = |text: &str| {
                let mut excerpt = Excerpt::new(text, &key.span())?;
                // The key may be the misspelled name of a secret, so its value is not shown.
                excerpt.hide_what_follows();
                Some(excerpt)
            };
            let message = format!("unknown key `{}` in {title}", name.escape_debug());
            at.source.record(
                Severity::Error,
                excerpt,
                message,
                choose_from(name, known.iter().copied()),
            );
        }
        Self {
            at,
            title,
            keys,
            entries,
            misspelled,
        }
    }

    /// Returns the value of `key`, which must be one that `keys` declares.
    pub fn get(&self, key: &str) -> Option<Item<'a>> {
        debug_assert!(
            self.keys.has_key(key),
            "`{key}` is read from {}, but not declared in config/keys/",
            self.title
        );
        let (key, value) = self.entries.get_key_value(key)?;
        Some(Item::new(self.at.source, key.get_ref(), value))
    }

    /// Returns the value of the first of `keys` that the table has.
    pub fn first_of(&self, keys: &[Key]) -> Option<Item<'a>> {
        keys.iter().find_map(|key| self.get(key.name))
    }

    /// Returns the value of `key`, or reports it missing. `example` tells the user what to add.
    pub fn require(&self, key: &str, example: &str) -> Option<Item<'a>> {
        self.get(key)
            .or_else(|| self.report_missing(&format!("`{key}`"), &[key], &format!("add {example}")))
    }

    /// Reports that all of `keys` are missing, unless a misspelling of one was already reported.
    /// `what` completes the message "… has no …". This always returns `None`.
    pub fn report_missing<T>(&self, what: &str, keys: &[&str], help: &str) -> Option<T> {
        if self
            .misspelled
            .iter()
            .any(|key| keys.contains(&key.as_str()))
        {
            return None;
        }
        self.at.error(format!("{} has no {what}", self.title), help)
    }

    /// Reads a duration that `false` turns off. Returns `default` if the key is absent, and `None`
    /// if the value is `false` or invalid.
    pub fn duration_or_off(&self, key: &str, default: Option<Duration>) -> Option<Duration> {
        self.get(key).map_or(default, |item| {
            if item.value.as_bool() == Some(false) {
                None
            } else {
                item.duration()
            }
        })
    }

    /// Reads `key` with `read`. Returns `None` if the key is absent, or if its value is invalid, in
    /// which case the recorded error makes the whole file fail.
    pub fn optional<T>(&self, key: &str, read: impl FnOnce(Item<'a>) -> Option<T>) -> Option<T> {
        read(self.get(key)?)
    }

    /// Returns whether the table has `managed = true`, which lets its rules be edited in the
    /// console. Some callers want only the error for a value that is not a boolean.
    pub fn read_managed(&self) -> bool {
        self.optional("managed", Item::flag).unwrap_or(false)
    }

    /// Reads each `[key.NAME]` table.
    pub fn named<T>(
        &self,
        key: &'static str,
        keys: &'static TableKeys,
        mut read: impl FnMut(&'a str, Table<'a>) -> Option<T>,
    ) -> Named<T> {
        let mut entries = BTreeMap::new();
        for (name, value) in self.optional(key, Item::entries).into_iter().flatten() {
            let item = Item::new(self.at.source, name.get_ref(), value);
            let plain = |character: char| character.is_alphanumeric() || "-_".contains(character);
            let value = if item.key.is_empty() || !item.key.chars().all(plain) {
                let help = "use only letters, digits, `-` and `_`";
                Location::new(self.at.source, &name.span())
                    .error(format!("{:?} cannot be a name", item.key), help)
            } else if item.value.is_table() {
                item.table(format!("[{key}.{}]", item.key), keys)
                    .and_then(|table| read(item.key, table))
            } else {
                let excerpt = |text: &str| Excerpt::new(text, &name.span());
                let message = format!(
                    "`{}` is directly in [{key}], which can contain only named tables",
                    item.key
                );
                let help = format!("name the table: [{key}.NAME]");
                self.at
                    .source
                    .record(Severity::Error, excerpt, message, help);
                None
            };
            entries.insert(item.key.to_owned(), value);
        }
        Named {
            section: key,
            entries,
        }
    }
}

/// The tables of one section, by name. An invalid table keeps its name, so that a reference to it
/// is not reported as a second error.
pub struct Named<T> {
    section: &'static str,
    entries: BTreeMap<String, Option<T>>,
}

impl<T> Named<T> {
    /// Returns the entry that `item` names, and reports an error if the name is not defined. An
    /// entry that is defined but invalid gives `None` with no further error.
    pub fn lookup(&self, item: Item<'_>) -> Option<&T> {
        let name = item.text()?;
        let section = self.section;
        if let Some(entry) = self.entries.get(name) {
            return entry.as_ref();
        }
        let define = format!("define [{section}.{name}]");
        let help = if self.is_empty() {
            define
        } else {
            format!("{} (or {define})", choose_from(name, self.names()))
        };
        item.at
            .error(format!("there is no `{name}` among the {section}"), help)
    }

    pub fn get(&self, name: &str) -> Option<&T> {
        self.entries.get(name)?.as_ref()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Lists every name, including those of invalid entries.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.entries.keys().map(String::as_str)
    }

    /// Lists the valid entries, in the order of their names.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.entries.values().flatten()
    }

    /// Converts each valid entry. One for which `read` returns `None` stays, as an invalid entry.
    pub fn map<U>(&self, mut read: impl FnMut(&str, &T) -> Option<U>) -> Named<U> {
        let entries = self.entries.iter().map(|(name, entry)| {
            (
                name.clone(),
                entry.as_ref().and_then(|entry| read(name, entry)),
            )
        });
        Named {
            section: self.section,
            entries: entries.collect(),
        }
    }

    pub fn into_values(self) -> Vec<T> {
        self.entries.into_values().flatten().collect()
    }
}
