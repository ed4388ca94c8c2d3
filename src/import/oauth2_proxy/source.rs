//! Reads oauth2-proxy's configuration file. Each key is removed as it is read, so that the
//! remaining keys are those that were not carried over.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::SignedDuration;
use toml::{Spanned, Value};

use crate::config::sheet::{SheetError, error_at_line};

pub type Result<T> = std::result::Result<T, SheetError>;

pub struct Source {
    unread: BTreeMap<String, Value>,
    /// The line of every key in the file, read or not. Keys are in lower case.
    lines: BTreeMap<String, usize>,
    /// Each of these notes for the administrator begins with the key that it concerns.
    pub notes: Vec<String>,
}

impl Source {
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let line_at = |offset: usize| {
            1 + text
                .bytes()
                .take(offset)
                .filter(|byte| *byte == b'\n')
                .count()
        };
        let entries: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
            let help = "give the file of `--config`, with lines like client_id = \"…\"; flags, variables and the YAML of `--alpha-config` are not read";
            error_at_line(line_at(error.span().map_or(0, |span| span.start)), format!("this is not TOML: {}", error.message().trim()), help)
        })?;
        let mut source = Self {
            unread: BTreeMap::new(),
            lines: BTreeMap::new(),
            notes: Vec::new(),
        };
        for (key, value) in entries {
            let line = line_at(key.span().start);
            let key = key.get_ref().to_ascii_lowercase();
            if source.lines.insert(key.clone(), line).is_some() {
                return Err(error_at_line(
                    line,
                    format!("{key:?} appears twice (ignoring case)"),
                    "remove one",
                ));
            }
            source.unread.insert(key, value);
        }
        Ok(source)
    }

    pub fn error_at(&self, key: &str, message: &str, help: &str) -> SheetError {
        SheetError {
            line: self.lines.get(key).copied(),
            message: format!("`{key}` {message}"),
            help: help.into(),
        }
    }

    /// Returns whether the file has `key`, even if it has been taken already.
    pub fn has(&self, key: &str) -> bool {
        self.lines.contains_key(key)
    }

    pub fn note(&mut self, key: &str, text: impl AsRef<str>) {
        self.notes.push(format!("{key}: {}", text.as_ref()));
    }

    /// Takes a string. An empty one gives `None`, because oauth2-proxy treats it as unset.
    pub fn text(&mut self, key: &str) -> Result<Option<String>> {
        match self.unread.remove(key) {
            None => Ok(None),
            Some(Value::String(text)) => Ok(Some(text).filter(|text| !text.is_empty())),
            Some(Value::Integer(number)) => Ok(Some(number.to_string())),
            Some(_) => Err(self.error_at(key, "is not text", "put it in quotes")),
        }
    }

    /// Takes a list, written as an array or as a comma-separated string.
    pub fn texts(&mut self, key: &str) -> Result<Vec<String>> {
        let texts = match self.unread.remove(key) {
            None => Some(Vec::new()),
            Some(Value::String(text)) => Some(
                text.split(',')
                    .filter(|_| !text.is_empty())
                    .map(String::from)
                    .collect(),
            ),
            Some(Value::Array(items)) => items
                .iter()
                .map(|item| item.as_str().map(String::from))
                .collect(),
            Some(_) => None,
        };
        texts.ok_or_else(|| {
            self.error_at(
                key,
                "is not a list of texts",
                "write it like [\"one\", \"two\"]",
            )
        })
    }

    /// Takes a flag that oauth2-proxy has off by default.
    pub fn flag(&mut self, key: &str) -> Result<bool> {
        Ok(self.optional_flag(key)?.unwrap_or(false))
    }

    /// Takes a flag that oauth2-proxy has on by default.
    pub fn default_on_flag(&mut self, key: &str) -> Result<bool> {
        Ok(self.optional_flag(key)?.unwrap_or(true))
    }

    fn optional_flag(&mut self, key: &str) -> Result<Option<bool>> {
        let Some(value) = self.unread.remove(key) else {
            return Ok(None);
        };
        as_flag(&value)
            .map(Some)
            .ok_or_else(|| self.error_at(key, "is neither true nor false", "write one of them"))
    }

    /// Takes a duration and returns it in doorward's syntax. Zero, which turns the setting off,
    /// gives `None`.
    pub fn duration(&mut self, key: &str) -> Result<Option<String>> {
        let Some(text) = self.text(key)?.filter(|text| text != "0") else {
            return Ok(None);
        };
        let parsed = text
            .parse::<SignedDuration>()
            .ok()
            .and_then(|signed| Duration::try_from(signed).ok());
        let parsed = parsed.ok_or_else(|| {
            self.error_at(
                key,
                "is not a duration",
                "write it like \"168h\" or \"1h30m\"",
            )
        })?;
        // The result is in whole seconds at the finest, and in the largest unit that divides it.
        let seconds = parsed.as_secs().max(1);
        let (size, unit) = [(3600, 'h'), (60, 'm')]
            .into_iter()
            .find(|(size, _)| seconds % size == 0)
            .unwrap_or((1, 's'));
        Ok((!parsed.is_zero()).then(|| format!("{}{unit}", seconds / size)))
    }

    /// Takes all unread keys, each with whether its value is anything other than false or empty.
    pub fn take_rest(&mut self) -> Vec<(String, bool)> {
        let is_set = |value: &Value| {
            !(as_flag(value) == Some(false)
                || value.as_str() == Some("")
                || value.as_array().is_some_and(Vec::is_empty))
        };
        std::mem::take(&mut self.unread)
            .into_iter()
            .map(|(key, value)| (key, is_set(&value)))
            .collect()
    }
}

fn as_flag(value: &Value) -> Option<bool> {
    match value {
        Value::Boolean(flag) => Some(*flag),
        Value::String(text) => text.to_ascii_lowercase().parse().ok(),
        _ => None,
    }
}
