//! Tables whose `type` says which other keys they take.

use super::reader::Table;

/// Each type's name, its own keys, and what reads them.
pub type Types<'t, T> = [(&'t str, (&'t [&'t str], T))];

/// Of every type, each once.
pub fn keys<'t, T>(shared: &[&'t str], types: &Types<'t, T>) -> Vec<&'t str> {
    let mut keys = shared.to_vec();
    for key in types.iter().flat_map(|(_, (own, _))| *own) {
        keys.extend((!keys.contains(key)).then_some(key));
    }
    keys
}

/// `noun` says what the table is, like `provider`.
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
