//! The types in which the configuration's tables and keys are declared.
//!
//! The *reader* (`config/reader.rs`) uses these declarations to refuse unknown keys. Shapes,
//! defaults and constraints only describe: they go into the JSON Schema and the manual, and the
//! code that reads each section makes its own checks.

/// The form of a value. The JSON Schema is generated from it.
#[derive(Clone, Copy)]
pub enum Shape {
    Boolean,
    /// Only `false`, which turns a setting off.
    False,
    Integer,
    IntegerBetween {
        min: usize,
        max: usize,
    },
    Number,
    AnyString,
    NonEmptyString,
    /// A string in which the regular expression finds a match.
    Matching {
        pattern: &'static str,
        examples: &'static [&'static str],
    },
    /// One of these strings.
    OneOf(&'static [&'static str]),
    /// A value that has any of these shapes.
    AnyOf(&'static [Shape]),
    Array(&'static Shape),
    NonEmptyArray(&'static Shape),
    /// A table with declared keys.
    Table(&'static TableKeys),
    /// A table with any keys and any values.
    AnyTable,
    /// A table with any keys, whose values all have this shape.
    Map(&'static Shape),
    /// Like `Map`, but each key is a name, as in `[routes.NAME]`.
    Named(&'static Shape),
    /// A shape that the schema lists once, under `definitions`.
    Defined(&'static Definition),
    /// The definition with this name. A shape that contains itself needs this, because a constant
    /// cannot refer to itself.
    Reference(&'static str),
}

/// A shape with a name, which the manual shows as a type.
pub struct Definition {
    pub name: &'static str,
    /// The type's name for a reader, such as `list of strings`.
    pub title: &'static str,
    pub description: &'static str,
    pub shape: Shape,
}

/// One key of a table.
#[derive(Clone, Copy)]
pub struct Key {
    pub name: &'static str,
    pub shape: Shape,
    /// The manual's text for this key, in Markdown. It ends with a full stop.
    pub description: &'static str,
    pub is_required: bool,
    /// What applies if the key is left out, as Markdown that can follow "Default:".
    pub default: Option<&'static str>,
}

impl Key {
    /// Declares an optional key with no default.
    pub const fn new(name: &'static str, shape: Shape, description: &'static str) -> Self {
        Self {
            name,
            shape,
            description,
            is_required: false,
            default: None,
        }
    }

    /// Declares an optional key that holds a table, and has that table's description.
    pub const fn table(name: &'static str, table: &'static TableKeys) -> Self {
        Self::new(name, Shape::Table(table), table.description)
    }

    pub const fn required(mut self) -> Self {
        self.is_required = true;
        self
    }

    pub const fn with_default(mut self, default: &'static str) -> Self {
        self.default = Some(default);
        self
    }
}

/// A restriction on which keys of a table appear together.
pub enum Constraint {
    /// The table has exactly one of these keys. A boolean key counts only if it is `true`.
    ExactlyOneOf(&'static [&'static str]),
    /// The table has both keys or neither.
    BothOrNeither(&'static str, &'static str),
    NotEmpty,
}

/// One value of a table's `type` key, with the keys that it adds. If several types have a key of
/// the same name, they must give it the same shape and description.
pub struct TypeKeys {
    pub name: &'static str,
    pub keys: &'static [Key],
}

impl TypeKeys {
    pub fn find(&self, name: &str) -> Option<&'static Key> {
        self.keys.iter().find(|key| key.name == name)
    }
}

/// The declaration of a table.
pub struct TableKeys {
    pub description: &'static str,
    keys: &'static [Key],
    /// Further keys, which count the same as `keys`; see `with_groups`.
    groups: &'static [&'static [Key]],
    /// The values that the table's `type` key can have. This is empty if it has no such key.
    pub types: &'static [&'static TypeKeys],
    pub constraints: &'static [Constraint],
    /// The table's name under the schema's `definitions`. Without one it is written in place.
    pub definition: Option<&'static str>,
}

impl TableKeys {
    pub const fn new(description: &'static str, keys: &'static [Key]) -> Self {
        Self {
            description,
            keys,
            groups: &[],
            types: &[],
            constraints: &[],
            definition: None,
        }
    }

    /// Adds keys that are declared apart, because other tables have them too or because the reader
    /// treats them as a group.
    pub const fn with_groups(mut self, groups: &'static [&'static [Key]]) -> Self {
        self.groups = groups;
        self
    }

    pub const fn with_types(mut self, types: &'static [&'static TypeKeys]) -> Self {
        self.types = types;
        self
    }

    pub const fn with_constraints(mut self, constraints: &'static [Constraint]) -> Self {
        self.constraints = constraints;
        self
    }

    pub const fn defined_as(mut self, name: &'static str) -> Self {
        self.definition = Some(name);
        self
    }

    /// Lists the keys that the table may have whatever its `type` is.
    pub fn common_keys(&self) -> impl Iterator<Item = &'static Key> {
        let grouped = self.groups.iter().flat_map(|group| group.iter());
        self.keys.iter().chain(grouped)
    }

    /// Lists the common keys and then those of each type, with each name once.
    pub fn all_keys(&self) -> Vec<&'static Key> {
        let mut all: Vec<&'static Key> = self.common_keys().collect();
        for key in self.types.iter().flat_map(|kind| kind.keys) {
            if !all.iter().any(|known| known.name == key.name) {
                all.push(key);
            }
        }
        all
    }

    pub fn has_key(&self, name: &str) -> bool {
        self.is_common(name) || self.types.iter().any(|kind| kind.find(name).is_some())
    }

    /// Returns whether a table whose `type` is `kind` may have this key.
    pub fn is_allowed_for(&self, kind: &TypeKeys, name: &str) -> bool {
        self.is_common(name) || kind.find(name).is_some()
    }

    fn is_common(&self, name: &str) -> bool {
        self.common_keys().any(|key| key.name == name)
    }
}
