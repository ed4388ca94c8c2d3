//! Applies a POST, PUT or PATCH body to a SCIM resource (RFC 7644, 3.5.2), including the
//! non-standard forms that Okta and Entra ID send.

use foldhash::HashSet;
use serde_json::{Map, Value};

use super::filter::{Filter, Target, path};
use super::schema::{self, Attribute, ENTERPRISE, Kind, Shape};
use super::{Content, Refusal, member};
use crate::directory::person::check_depth;

const MOST_OPERATIONS: usize = 1000;
const DEEPEST: usize = 8;
const MOST_KEYS: usize = 200;
const LONGEST_NAME: usize = 256;
/// The limit on a value's size times the number of list items that it is written into.
const MOST_COPIED_BYTES: usize = 64 << 10;
/// The attributes that are dropped from what a client sends. The server sets them itself, except
/// for `password`, which doorward has no use for.
const NOT_STORED: [&str; 5] = ["id", "meta", "schemas", "groups", "password"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verb {
    Add,
    Replace,
    Remove,
}

/// Builds a resource's content from the body of a POST or a PUT.
pub fn whole(body: &Value, kind: &Kind) -> Result<Content, Refusal> {
    let mut content = Content::new();
    change_each(&mut content, Verb::Replace, body, kind)?;
    finish(content, kind)
}

pub fn patched(mut content: Content, body: &Value, kind: &Kind) -> Result<Content, Refusal> {
    let operations = member(body, "Operations")
        .and_then(Value::as_array)
        .filter(|all| all.len() <= MOST_OPERATIONS);
    let unfit = || {
        Refusal::bad(
            "invalidSyntax",
            format!("`Operations` must be a list, within the limit of {MOST_OPERATIONS}"),
        )
    };
    for operation in operations.ok_or_else(unfit)? {
        let text = |name| member(operation, name)?.as_str();
        let value = member(operation, "value");
        let verb = match text("op").map(str::to_lowercase).as_deref() {
            Some("add") if value.is_some() => Verb::Add,
            Some("replace") if value.is_some() => Verb::Replace,
            Some("remove") => Verb::Remove,
            _ => {
                return Err(Refusal::bad(
                    "invalidSyntax",
                    "`op` must be remove, or else add or replace with a `value`",
                ));
            }
        };
        let value = value.unwrap_or(&Value::Null);
        match text("path")
            .filter(|path| !path.is_empty())
            .map(target)
            .transpose()?
            .filter(|target| !target.path.is_empty())
        {
            Some(target)
                if verb == Verb::Remove
                    && target.path.concat().eq_ignore_ascii_case(kind.unique) =>
            {
                return Err(Refusal::bad(
                    "mutability",
                    format!("`{}` is required", kind.unique),
                ));
            }
            Some(target) => change(
                &mut content,
                &target.path,
                &target,
                verb,
                value,
                kind.attributes,
            )?,
            None if verb == Verb::Remove => {
                return Err(Refusal::bad("noTarget", "a removal needs a `path`"));
            }
            None => change_each(&mut content, verb, value, kind)?,
        }
    }
    finish(content, kind)
}

fn target(text: &str) -> Result<Target, Refusal> {
    let target = Target::parse(text)
        .map_err(|cause| Refusal::bad("invalidPath", format!("a path is wrong: {cause}")))?;
    if target.path.len() + target.part.len() > DEEPEST {
        return Err(Refusal::bad(
            "invalidPath",
            format!("a path is deeper than the limit of {DEEPEST}"),
        ));
    }
    Ok(target)
}

/// Applies `verb` to each member of `values`. A key may be a whole path, as Entra ID sends it.
fn change_each(
    content: &mut Content,
    verb: Verb,
    values: &Value,
    kind: &Kind,
) -> Result<(), Refusal> {
    for (key, value) in values
        .as_object()
        .ok_or_else(|| Refusal::bad("invalidValue", "this must be a JSON object"))?
    {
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
            [] => change_each(content, verb, value, kind)?,
            path => change(content, path, &target, verb, value, kind.attributes)?,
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
) -> (&'c mut Value, Option<Shape>) {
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
        attribute.map(|(_, shape)| *shape),
    )
}

/// Applies one operation to `content`. `path` is the part of the target's path that is still to be
/// followed.
fn change(
    content: &mut Content,
    path: &[String],
    target: &Target,
    verb: Verb,
    value: &Value,
    known: &[Attribute],
) -> Result<(), Refusal> {
    let Some((name, rest)) = path.split_first() else {
        return Ok(());
    };
    // `finish` checks this limit too, but it is needed here because each lookup scans all keys.
    if content.len() > MOST_KEYS + NOT_STORED.len() {
        return Err(too_many_keys());
    }
    let (slot, shape) = slot(content, name, known);
    let is_list = matches!(shape, Some(Shape::List(_))) || slot.is_array();
    let parts = shape.map_or(&[][..], Shape::parts);
    match (rest, &target.filter) {
        ([], Some(filter)) => change_items(slot, Some(filter), &target.part, verb, value, parts),
        ([], None) => set(slot, name, verb, value, shape),
        _ if is_list => change_items(slot, None, rest, verb, value, parts),
        _ => change(as_object(slot), rest, target, verb, value, parts),
    }
}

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

fn change_items(
    slot: &mut Value,
    filter: Option<&Filter>,
    part: &[String],
    verb: Verb,
    value: &Value,
    parts: &'static [Attribute],
) -> Result<(), Refusal> {
    let mut items = into_items(slot.take());
    let passes = |item: &Value| filter.is_none_or(|filter| filter.passes(item));
    // Entra ID replaces `emails[type eq "work"].value` where there is no such item yet.
    if verb != Verb::Remove && !items.iter().any(passes) {
        let new: Content = filter
            .iter()
            .flat_map(|filter| filter.equalities())
            .map(|(name, value)| (name.into(), value.clone()))
            .collect();
        items.push(
            Some(new.into())
                .filter(passes)
                .ok_or_else(|| Refusal::bad("noTarget", "no item passes the path's filter"))?,
        );
    }
    let (chosen, bytes): (Vec<_>, _) = (
        items.iter_mut().filter(|item| passes(item)).collect(),
        value.to_string().len() + part.concat().len(),
    );
    if verb != Verb::Remove && chosen.len() * bytes > MOST_COPIED_BYTES {
        return Err(Refusal::new(
            413,
            format!(
                "it writes more than the limit of {} KiB into a list's items",
                MOST_COPIED_BYTES >> 10
            ),
        ));
    }
    for item in chosen {
        match part {
            [] => set(item, "an item", verb, value, Some(Shape::Complex(parts)))?,
            _ => change(
                as_object(item),
                part,
                &Target::default(),
                verb,
                value,
                parts,
            )?,
        }
    }
    *slot = items.into();
    Ok(())
}

/// Returns what identifies a list item: its `value`, or else the whole item.
fn identity(item: &Value) -> String {
    member(item, "value").unwrap_or(item).to_string()
}

fn set(
    slot: &mut Value,
    name: &str,
    verb: Verb,
    value: &Value,
    shape: Option<Shape>,
) -> Result<(), Refusal> {
    let unfit = |what| {
        Err(Refusal::bad(
            "invalidValue",
            format!("`{name:.100}` must be {what}"),
        ))
    };
    match (verb, shape, value) {
        // Entra ID lists the members to remove, where the standard would remove all.
        (Verb::Remove, _, Value::Array(_) | Value::Object(_)) if let Value::Array(items) = slot => {
            let unwanted: HashSet<_> = into_items(value.clone()).iter().map(identity).collect();
            items.retain(|item| !unwanted.contains(&identity(item)));
        }
        (Verb::Remove, ..) | (.., Value::Null) => *slot = Value::Null,
        (_, Some(Shape::List(parts)), _) => {
            let mut items = if verb == Verb::Add {
                into_items(slot.take())
            } else {
                Vec::new()
            };
            for new in into_items(value.clone()) {
                let mut item = Value::Null;
                set(&mut item, name, verb, &new, Some(Shape::Complex(parts)))?;
                items.push(item);
            }
            let mut seen = HashSet::default();
            items.retain(|item| {
                seen.insert(if name.eq_ignore_ascii_case("members") {
                    identity(item)
                } else {
                    item.to_string()
                })
            });
            *slot = items.into();
        }
        (_, Some(_), Value::Array(items)) if let [only] = items.as_slice() => {
            return set(slot, name, verb, only, shape);
        }
        (_, Some(Shape::Complex(parts)), Value::Object(members)) => {
            for (part, value) in members {
                change(
                    as_object(slot),
                    std::slice::from_ref(part),
                    &Target::default(),
                    verb,
                    value,
                    parts,
                )?;
            }
        }
        // Entra ID gives a manager as a bare id.
        (_, Some(Shape::Complex(parts)), Value::String(_))
            if schema::find(parts, "value").is_some() =>
        {
            *slot = Content::from_iter([("value".into(), value.clone())]).into();
        }
        (_, Some(Shape::Complex(_)), _) => return unfit("an object"),
        // Entra ID sends a boolean as a string, such as "False".
        (_, Some(Shape::Flag), _) => match value
            .as_bool()
            .or_else(|| value.as_str()?.to_lowercase().parse().ok())
        {
            Some(flag) => *slot = flag.into(),
            None => return unfit("true or false"),
        },
        (_, Some(_), Value::Number(number)) => *slot = number.to_string().into(),
        (_, None, _) | (_, Some(_), Value::String(_)) => *slot = value.clone(),
        (_, Some(_), _) => return unfit("text"),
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

fn too_many_keys() -> Refusal {
    Refusal::new(
        413,
        format!("an object has more than the limit of {MOST_KEYS} attributes"),
    )
}

fn is_too_wide(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(is_too_wide),
        Value::Object(members) => members.len() > MOST_KEYS || members.values().any(is_too_wide),
        _ => false,
    }
}

fn finish(mut content: Content, kind: &Kind) -> Result<Content, Refusal> {
    content
        .retain(|name, value| !NOT_STORED.contains(&name.to_lowercase().as_str()) && prune(value));
    let name = content
        .get(kind.unique)
        .and_then(Value::as_str)
        .unwrap_or_default();
    if name.trim().is_empty() || name.len() > LONGEST_NAME {
        return Err(Refusal::bad(
            "invalidValue",
            format!(
                "`{}` is required, within the limit of {LONGEST_NAME} bytes",
                kind.unique
            ),
        ));
    }
    check_depth(&content).map_err(|cause| Refusal::bad("invalidValue", cause))?;
    if content.len() > MOST_KEYS || content.values().any(is_too_wide) {
        return Err(too_many_keys());
    }
    if serde_json::to_vec(&content).is_ok_and(|json| json.len() > kind.most_bytes) {
        return Err(Refusal::new(
            413,
            format!(
                "it would be larger than the limit of {} KiB",
                kind.most_bytes >> 10
            ),
        ));
    }
    Ok(content)
}
