//! `[lists.NAME]`, and arrays that stand in for one.

use std::sync::Arc;

use super::reader::{Item, Named, Table};
use crate::policy::{List, ListBuilder, ListKind};

pub type Lists = Named<Arc<List>>;

const KINDS: [(&str, ListKind); 5] = [
    ("text", ListKind::Text),
    ("email", ListKind::Email),
    ("ip", ListKind::Ip),
    ("siret", ListKind::Siret),
    ("insee", ListKind::Insee),
];

pub fn read(root: &Table<'_>) -> Lists {
    root.named("lists", &["type", "values"], |_, table| {
        let kind = table.get("type").map_or(Some(ListKind::Text), |item| item.word(&KINDS))?;
        values(table.require("values", "values = [\"one\", \"another\"]")?, kind).map(Arc::new)
    })
}

pub fn values(array: Item<'_>, kind: ListKind) -> Option<List> {
    let mut list = ListBuilder::new(kind);
    array.each(|item| {
        let value = item.any_text()?;
        if list.add(value) {
            return Some(());
        }
        let start: String = value.chars().take(60).collect();
        item.at.error(format!("{start:?} does not fit this list"), format!("each value must be {}", kind.expectation()))
    })?;
    Some(list.finish())
}

/// A list's name, or an array of text.
pub fn name_or_array(item: Item<'_>, lists: &Lists) -> Option<Arc<List>> {
    if item.value.is_array() {
        values(item, ListKind::Text).map(Arc::new)
    } else if item.value.is_str() {
        lists.lookup(item).cloned()
    } else {
        item.wrong_type("a list's name, or an array of text")
    }
}
