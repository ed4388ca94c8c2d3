//! Reads tables whose `type` key decides which other keys they accept.

use super::reader::Table;

/// A list of types, each with its name, its own keys and the reader for them.
pub type Types<'t, T> = [(&'t str, (&'t [&'t str], T))];

/// Returns the shared keys and those of every type, without duplicates.
pub fn keys<'t, T>(shared: &[&'t str], types: &Types<'t, T>) -> Vec<&'t str> {
    let mut keys = shared.to_vec();
    for key in types.iter().flat_map(|(_, (own, _))| *own) {
        keys.extend((!keys.contains(key)).then_some(key));
    }
    keys
}

/// Returns the reader for the table's `type`, and reports keys that belong to other types. `noun`
/// names the kind of table in messages, such as `provider`.
pub fn choose<T: Copy>(table: &Table<'_>, noun: &str, types: &Types<'_, T>) -> Option<T> {
    let names: Vec<_> = types.iter().map(|(name, _)| format!("{name:?}")).collect();
    let (last, others) = names.split_last()?;
    let kind = table.require("type", &format!("type = {} or {last}", others.join(", ")))?;
    let (own_keys, chosen) = kind.word(types)?;
    for item in keys(&[], types)
        .iter()
        .filter(|key| !own_keys.contains(key))
        .filter_map(|key| table.get(key))
    {
        let message = format!(
            "`{}` is no setting of a {noun} of type {:?}",
            item.key,
            kind.text()?
        );
        item.at.error::<()>(message, "remove it, or change `type`");
    }
    Some(chosen)
}
