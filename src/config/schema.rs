//! Generates the configuration's JSON Schema (draft-07) from the declarations in `keys/`.
//!
//! A `Shape` is the form of one value, and a `TableKeys` declares one table. Some tables have a
//! `type` key, whose value decides which other keys they may have; a `TypeKeys` declares one such
//! value.

use serde_json::{Map, Value, json};

use super::keys::{self, Constraint, Key, Shape, TableKeys, TypeKeys};

/// Builds the JSON Schema of the configuration file. The manual's reference of settings is
/// generated from its titles and descriptions.
pub fn json_schema() -> Value {
    let mut builder = SchemaBuilder::default();
    let header = json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "doorward.toml",
    });
    let schema = merge(header, builder.build_table(&keys::FILE));
    merge(schema, json!({ "definitions": builder.definitions }))
}

/// Builds schemas, and collects the definitions that they refer to.
#[derive(Default)]
struct SchemaBuilder {
    definitions: Map<String, Value>,
}

impl SchemaBuilder {
    fn build(&mut self, shape: &Shape) -> Value {
        match *shape {
            Shape::Boolean => json!({ "type": "boolean" }),
            Shape::False => json!({ "const": false }),
            Shape::Integer => json!({ "type": "integer" }),
            Shape::IntegerBetween { min, max } => {
                json!({ "type": "integer", "minimum": min, "maximum": max })
            }
            Shape::Number => json!({ "type": "number" }),
            Shape::AnyString => json!({ "type": "string" }),
            Shape::NonEmptyString => json!({ "type": "string", "minLength": 1 }),
            Shape::Matching { pattern, examples } => {
                json!({ "type": "string", "pattern": pattern, "examples": examples })
            }
            Shape::OneOf(values) => json!({ "enum": values }),
            Shape::AnyOf(shapes) => {
                let schemas: Vec<_> = shapes.iter().map(|shape| self.build(shape)).collect();
                json!({ "anyOf": schemas })
            }
            Shape::Array(item) => json!({ "type": "array", "items": self.build(item) }),
            Shape::NonEmptyArray(item) => {
                json!({ "type": "array", "items": self.build(item), "minItems": 1 })
            }
            Shape::Table(table) => {
                let schema = self.build_table(table);
                match table.definition {
                    Some(name) => self.define(name, &name.replace('_', " "), schema),
                    None => schema,
                }
            }
            Shape::AnyTable => json!({ "type": "object" }),
            Shape::Map(value) => {
                json!({ "type": "object", "additionalProperties": self.build(value) })
            }
            Shape::Named(value) => json!({
                "type": "object",
                "propertyNames": self.build(&keys::NAME),
                "additionalProperties": self.build(value),
            }),
            Shape::Defined(definition) => {
                let description = json!({ "description": definition.description });
                let schema = merge(description, self.build(&definition.shape));
                self.define(definition.name, definition.title, schema)
            }
            Shape::Reference(name) => build_reference(name),
        }
    }

    fn build_table(&mut self, table: &TableKeys) -> Value {
        let mut properties = Map::new();
        for key in table.all_keys() {
            let description = json!({ "description": describe(key, table) });
            properties.insert(key.name.into(), merge(self.build(&key.shape), description));
        }
        let mut schema = json!({
            "description": table.description,
            "type": "object",
            "additionalProperties": false,
            "properties": properties,
        });
        schema = merge(schema, build_required(table.common_keys()));
        for constraint in table.constraints {
            schema = merge(schema, build_constraint(constraint, table));
        }
        if table.types.is_empty() {
            return schema;
        }
        let cases: Vec<_> = table
            .types
            .iter()
            .map(|kind| build_type_case(kind, table))
            .collect();
        merge(schema, json!({ "allOf": cases }))
    }

    /// Adds `schema` to the definitions, and returns a reference to it.
    fn define(&mut self, name: &str, title: &str, schema: Value) -> Value {
        let definition = merge(json!({ "title": title }), schema);
        self.definitions.insert(name.into(), definition);
        build_reference(name)
    }
}

fn build_reference(name: &str) -> Value {
    json!({ "$ref": format!("#/definitions/{name}") })
}

fn build_required<'k>(keys: impl Iterator<Item = &'k Key>) -> Value {
    let names: Vec<_> = keys
        .filter(|key| key.is_required)
        .map(|key| key.name)
        .collect();
    if names.is_empty() {
        json!({})
    } else {
        json!({ "required": names })
    }
}

fn build_constraint(constraint: &Constraint, table: &TableKeys) -> Value {
    match *constraint {
        Constraint::ExactlyOneOf(names) => {
            let cases: Vec<_> = table
                .common_keys()
                .filter(|key| names.contains(&key.name))
                .map(build_key_is_set)
                .collect();
            json!({ "oneOf": cases })
        }
        Constraint::BothOrNeither(one, other) => {
            json!({ "dependencies": { one: [other], other: [one] } })
        }
        Constraint::NotEmpty => json!({ "minProperties": 1 }),
    }
}

/// Builds the schema of a table that has this key, with the value `true` if it is a boolean.
fn build_key_is_set(key: &Key) -> Value {
    let name = key.name;
    match key.shape {
        Shape::Boolean => json!({ "required": [name], "properties": { name: { "const": true } } }),
        _ => json!({ "required": [name] }),
    }
}

/// Builds the condition that limits a table whose `type` is `kind` to the keys of that type.
fn build_type_case(kind: &TypeKeys, table: &TableKeys) -> Value {
    let allowed: Vec<_> = table
        .all_keys()
        .iter()
        .map(|key| key.name)
        .filter(|name| table.is_allowed_for(kind, name))
        .collect();
    let only_allowed = json!({ "propertyNames": { "enum": allowed } });
    json!({
        "if": { "required": ["type"], "properties": { "type": { "const": kind.name } } },
        "then": merge(only_allowed, build_required(kind.keys.iter())),
    })
}

/// Returns a key's description, followed by the types that it applies to and its default. The
/// default comes last and in a fixed form, because the manual's generator splits it off.
fn describe(key: &Key, table: &TableKeys) -> String {
    let allowing = list_types(table, |kind| table.is_allowed_for(kind, key.name));
    let requiring = list_types(table, |kind| {
        kind.find(key.name).is_some_and(|own| own.is_required)
    });
    let mut sentences = vec![key.description.to_owned()];
    if allowing.len() < table.types.len() {
        let types = allowing.join(" or ");
        sentences.push(if allowing == requiring {
            format!("It applies only when `type` is {types}, and is then required.")
        } else {
            format!("It applies only when `type` is {types}.")
        });
    }
    if !requiring.is_empty() && allowing != requiring {
        let types = requiring.join(" or ");
        sentences.push(format!("It is required when `type` is {types}."));
    }
    if let Some(default) = key.default {
        sentences.push(format!("Default: {default}."));
    }
    sentences.join(" ")
}

/// Lists the names of the table's types that `is_wanted` accepts, each in backticks.
fn list_types(table: &TableKeys, is_wanted: impl Fn(&TypeKeys) -> bool) -> Vec<String> {
    table
        .types
        .iter()
        .filter(|kind| is_wanted(kind))
        .map(|kind| format!("`{}`", kind.name))
        .collect()
}

/// Adds the keywords of `more` to `schema`. Both are JSON objects. A keyword that both have takes
/// its value from `more`.
fn merge(mut schema: Value, more: Value) -> Value {
    if let (Value::Object(keywords), Value::Object(more)) = (&mut schema, more) {
        keywords.extend(more);
    }
    schema
}
