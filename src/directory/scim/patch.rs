//! Applies a POST, PUT or PATCH body to a SCIM resource (RFC 7644, 3.5.2), including the
//! non-standard forms that Okta and Entra ID send.

use foldhash::HashSet;
use serde_json::{Map, Value};

use super::error::RequestError;
use super::filter::{Filter, Target, path};
use super::schema::{self, Attribute, AttributeType, ENTERPRISE, Kind};
use super::{Content, member};
use crate::directory::person::check_depth;

const MAX_OPERATIONS: usize = 1000;
/// The limit on the number of names in a path.
const MAX_DEPTH: usize = 8;
/// The limit on the attributes of each object, at any depth.
const MAX_KEYS: usize = 200;
/// The limit on a user's `userName` or a group's `displayName`.
const MAX_NAME_BYTES: usize = 256;
/// The limit on a value's size times the number of list items that it is written into.
const MAX_COPIED_BYTES: usize = 64 << 10;
/// The attributes that are dropped from what a client sends. The server sets them itself, except
/// for `password`, which doorward has no use for.
const NOT_STORED: [&str; 5] = ["id", "meta", "schemas", "groups", "password"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Op {
    Add,
    Replace,
    Remove,
}

/// Builds a resource's content from the body of a POST or a PUT.
pub fn build_content(body: &Value, kind: &Kind) -> Result<Content, RequestError> {
    let mut content = Content::new();
    change_each(&mut content, Op::Replace, body, kind)?;
    finish(content, kind)
}

/// Applies all operations of a PATCH body in order, and returns the new content.
pub fn apply_patch(
    mut content: Content,
    body: &Value,
    kind: &Kind,
) -> Result<Content, RequestError> {
    let operations = member(body, "Operations")
        .and_then(Value::as_array)
        .filter(|all| all.len() <= MAX_OPERATIONS);
    let operations = operations.ok_or(RequestError::InvalidOperations {
        limit: MAX_OPERATIONS,
    })?;
    for operation in operations {
        let text = |name| member(operation, name)?.as_str();
        let value = member(operation, "value");
        let op = match text("op").map(str::to_lowercase).as_deref() {
            Some("add") if value.is_some() => Op::Add,
            Some("replace") if value.is_some() => Op::Replace,
            Some("remove") => Op::Remove,
            _ => return Err(RequestError::InvalidOp),
        };
        let value = value.unwrap_or(&Value::Null);
        match text("path")
            .filter(|path| !path.is_empty())
            .map(target)
            .transpose()?
            .filter(|target| !target.path.is_empty())
        {
            Some(target)
                if op == Op::Remove && target.path.concat().eq_ignore_ascii_case(kind.unique) =>
            {
                return Err(RequestError::RemovesRequired {
                    attribute: kind.unique,
                });
            }
            Some(target) => change(
                &mut content,
                &target.path,
                &target,
                op,
                value,
                kind.attributes,
            )?,
            None if op == Op::Remove => {
                return Err(RequestError::RemovalWithoutPath);
            }
            None => change_each(&mut content, op, value, kind)?,
        }
    }
    finish(content, kind)
}

fn target(text: &str) -> Result<Target, RequestError> {
    let target = Target::parse(text).map_err(RequestError::InvalidPath)?;
    if target.path.len() + target.part.len() > MAX_DEPTH {
        return Err(RequestError::PathTooDeep { limit: MAX_DEPTH });
    }
    Ok(target)
}

/// Applies `op` to each member of `values`. A key may be a whole path, as Entra ID sends it.
fn change_each(
    content: &mut Content,
    op: Op,
    values: &Value,
    kind: &Kind,
) -> Result<(), RequestError> {
    for (key, value) in values.as_object().ok_or(RequestError::NotAnObject)? {
        let is_extension = value.is_object()
            && path(key)
                .first()
                .is_some_and(|urn| urn.contains(':') && urn != ENTERPRISE);
        let target = if is_extension {
            Target {
                path: vec![key.clone()],
                ..Target::default()
            }
        } else {
            target(key)?
        };
        match target.path.as_slice() {
            // The key is the core schema's own URN.
            [] => change_each(content, op, value, kind)?,
            path => change(content, path, &target, op, value, kind.attributes)?,
        }
    }
    Ok(())
}

/// Returns the entry for `name` and its shape. A missing entry is created. The key keeps the
/// spelling that the schema or the resource has for it.
fn slot<'c>(
    content: &'c mut Content,
    name: &str,
    known: &[Attribute],
) -> (&'c mut Value, Option<AttributeType>) {
    let attribute = schema::find(known, name);
    let present = || {
        content
            .keys()
            .find(|key| key.eq_ignore_ascii_case(name))
            .map(String::as_str)
    };
    let key = attribute
        .map(|(name, _)| *name)
        .or_else(present)
        .unwrap_or(name)
        .to_owned();
    (
        content.entry(key).or_insert(Value::Null),
        attribute.map(|(_, attribute_type)| *attribute_type),
    )
}

/// Applies one operation to `content`. `path` is the part of the target's path that is still to be
/// followed. `known` holds the schema's attributes at this level; others are stored unchecked.
fn change(
    content: &mut Content,
    path: &[String],
    target: &Target,
    op: Op,
    value: &Value,
    known: &[Attribute],
) -> Result<(), RequestError> {
    let Some((name, rest)) = path.split_first() else {
        return Ok(());
    };
    // `finish` checks this limit too, but it is needed here because each lookup scans all keys.
    if content.len() > MAX_KEYS + NOT_STORED.len() {
        return Err(RequestError::TooManyAttributes { limit: MAX_KEYS });
    }
    let (slot, attribute_type) = slot(content, name, known);
    let is_list = matches!(attribute_type, Some(AttributeType::List(_))) || slot.is_array();
    let parts = attribute_type.map_or(&[][..], AttributeType::parts);
    match (rest, &target.filter) {
        ([], Some(filter)) => change_items(slot, Some(filter), &target.part, op, value, parts),
        ([], None) => set(slot, name, op, value, attribute_type),
        _ if is_list => change_items(slot, None, rest, op, value, parts),
        _ => change(as_object(slot), rest, target, op, value, parts),
    }
}

/// Returns the object in `slot`, after replacing any other value there with an empty object.
fn as_object(slot: &mut Value) -> &mut Content {
    match slot {
        Value::Object(members) => members,
        other => {
            *other = Map::new().into();
            as_object(other)
        }
    }
}

fn into_items(value: Value) -> Vec<Value> {
    match value {
        Value::Array(items) => items,
        Value::Null => Vec::new(),
        one => vec![one],
    }
}

/// Applies `op` to each item of the list in `slot` that passes `filter`. `part` is the path within
/// an item, which is empty for the whole item, and `parts` is the items' schema.
fn change_items(
    slot: &mut Value,
    filter: Option<&Filter>,
    part: &[String],
    op: Op,
    value: &Value,
    parts: &'static [Attribute],
) -> Result<(), RequestError> {
    let mut items = into_items(slot.take());
    let passes = |item: &Value| filter.is_none_or(|filter| filter.passes(item));
    // Entra ID replaces `emails[type eq "work"].value` where there is no such item yet.
    if op != Op::Remove && !items.iter().any(passes) {
        let new: Content = filter
            .iter()
            .flat_map(|filter| filter.equalities())
            .map(|(name, value)| (name.into(), value.clone()))
            .collect();
        items.push(
            Some(new.into())
                .filter(passes)
                .ok_or(RequestError::NoMatchingItem)?,
        );
    }
    let chosen: Vec<_> = items.iter_mut().filter(|item| passes(item)).collect();
    let bytes = value.to_string().len() + part.concat().len();
    if op != Op::Remove && chosen.len() * bytes > MAX_COPIED_BYTES {
        return Err(RequestError::WriteTooLarge {
            limit_kib: MAX_COPIED_BYTES >> 10,
        });
    }
    for item in chosen {
        match part {
            [] => set(
                item,
                "an item",
                op,
                value,
                Some(AttributeType::Complex(parts)),
            )?,
            _ => change(as_object(item), part, &Target::default(), op, value, parts)?,
        }
    }
    *slot = items.into();
    Ok(())
}

/// Returns what identifies a list item: its `value`, or else the whole item.
fn item_key(item: &Value) -> String {
    member(item, "value").unwrap_or(item).to_string()
}

/// Applies `op` to the attribute `name`, whose value is in `slot`, and converts `value` to the
/// attribute's type. A removal leaves a null, which `finish` prunes.
fn set(
    slot: &mut Value,
    name: &str,
    op: Op,
    value: &Value,
    attribute_type: Option<AttributeType>,
) -> Result<(), RequestError> {
    let wrong_type = |expected: &'static str| {
        Err(RequestError::WrongType {
            name: name.into(),
            expected,
        })
    };
    match (op, attribute_type, value) {
        // Entra ID lists the members to remove, where the standard would remove all.
        (Op::Remove, _, Value::Array(_) | Value::Object(_)) if let Value::Array(items) = slot => {
            let unwanted: HashSet<_> = into_items(value.clone()).iter().map(item_key).collect();
            items.retain(|item| !unwanted.contains(&item_key(item)));
        }
        (Op::Remove, ..) | (.., Value::Null) => *slot = Value::Null,
        (_, Some(AttributeType::List(parts)), _) => {
            let mut items = if op == Op::Add {
                into_items(slot.take())
            } else {
                Vec::new()
            };
            for new in into_items(value.clone()) {
                let mut item = Value::Null;
                set(
                    &mut item,
                    name,
                    op,
                    &new,
                    Some(AttributeType::Complex(parts)),
                )?;
                items.push(item);
            }
            let mut seen = HashSet::default();
            items.retain(|item| {
                seen.insert(if name.eq_ignore_ascii_case("members") {
                    item_key(item)
                } else {
                    item.to_string()
                })
            });
            *slot = items.into();
        }
        // A list of one is accepted where a single value belongs.
        (_, Some(_), Value::Array(items)) if let [only] = items.as_slice() => {
            return set(slot, name, op, only, attribute_type);
        }
        (_, Some(AttributeType::Complex(parts)), Value::Object(members)) => {
            for (part, value) in members {
                change(
                    as_object(slot),
                    std::slice::from_ref(part),
                    &Target::default(),
                    op,
                    value,
                    parts,
                )?;
            }
        }
        // Entra ID gives a manager as a bare id.
        (_, Some(AttributeType::Complex(parts)), Value::String(_))
            if schema::find(parts, "value").is_some() =>
        {
            *slot = Content::from_iter([("value".into(), value.clone())]).into();
        }
        (_, Some(AttributeType::Complex(_)), _) => return wrong_type("an object"),
        // Entra ID sends a boolean as a string, such as "False".
        (_, Some(AttributeType::Boolean), _) => match value
            .as_bool()
            .or_else(|| value.as_str()?.to_lowercase().parse().ok())
        {
            Some(flag) => *slot = flag.into(),
            None => return wrong_type("true or false"),
        },
        (_, Some(_), Value::Number(number)) => *slot = number.to_string().into(),
        (_, None, _) | (_, Some(_), Value::String(_)) => *slot = value.clone(),
        (_, Some(_), _) => return wrong_type("text"),
    }
    Ok(())
}

/// Removes nulls, empty arrays and empty objects. Returns false if nothing is left of `value`.
fn prune(value: &mut Value) -> bool {
    match value {
        Value::Array(items) => {
            items.retain_mut(prune);
            !items.is_empty()
        }
        Value::Object(members) => {
            members.retain(|_, value| prune(value));
            !members.is_empty()
        }
        other => !other.is_null(),
    }
}

fn is_too_wide(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(is_too_wide),
        Value::Object(members) => members.len() > MAX_KEYS || members.values().any(is_too_wide),
        _ => false,
    }
}

/// Drops what is empty or not to be stored, and checks the name and the limits.
fn finish(mut content: Content, kind: &Kind) -> Result<Content, RequestError> {
    content
        .retain(|name, value| !NOT_STORED.contains(&name.to_lowercase().as_str()) && prune(value));
    let name = content
        .get(kind.unique)
        .and_then(Value::as_str)
        .unwrap_or_default();
    if name.trim().is_empty() || name.len() > MAX_NAME_BYTES {
        return Err(RequestError::InvalidName {
            attribute: kind.unique,
            limit: MAX_NAME_BYTES,
        });
    }
    check_depth(&content)?;
    if content.len() > MAX_KEYS || content.values().any(is_too_wide) {
        return Err(RequestError::TooManyAttributes { limit: MAX_KEYS });
    }
    if serde_json::to_vec(&content).is_ok_and(|json| json.len() > kind.max_bytes) {
        return Err(RequestError::ResourceTooLarge {
            limit_kib: kind.max_bytes >> 10,
        });
    }
    Ok(content)
}
