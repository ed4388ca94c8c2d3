//! Reads tables whose `type` key decides which other keys they accept.

use super::keys::TypeKeys;
use super::reader::Table;

/// Returns the reader that `readers` pairs with the table's `type`, and reports keys that belong to
/// other types. `noun` names the kind of table in messages, such as `provider`. It returns `None`,
/// having recorded an error, if `type` is missing or unknown. `readers` must have at least two
/// entries for the advice to read well.
pub fn choose_reader<T: Copy>(
    table: &Table<'_>,
    noun: &str,
    readers: &[(&TypeKeys, T)],
) -> Option<T> {
    let choices: Vec<_> = readers
        .iter()
        .map(|&(kind, reader)| (kind.name, (kind, reader)))
        .collect();
    let names: Vec<_> = choices
        .iter()
        .map(|(name, _)| format!("{name:?}"))
        .collect();
    let (last, others) = names.split_last()?;
    let example = format!("type = {} or {last}", others.join(", "));
    let (kind, reader) = table.require("type", &example)?.one_of(&choices)?;
    let of_other_types = table
        .keys
        .all_keys()
        .into_iter()
        .filter(|key| !table.keys.is_allowed_for(kind, key.name))
        .filter_map(|key| table.get(key.name));
    for item in of_other_types {
        let message = format!(
            "`{}` is not a setting of a {noun} of type {:?}",
            item.key, kind.name
        );
        item.at.error::<()>(message, "remove it, or change `type`");
    }
    Some(reader)
}
