//! Declares the shapes of values that keys in many tables have.

use super::declaration::{Constraint, Definition, Key, Shape, TableKeys};

pub const NAME: Shape = Shape::Defined(&Definition {
    name: "name",
    title: "name",
    description: "A name that you choose, such as the `NAME` in `[routes.NAME]`. It is made of \
                  letters, digits, `-` and `_`.",
    shape: Shape::Matching {
        pattern: r"^([A-Za-z0-9_-]|[^\x00-\x7f])+$",
        examples: &["wiki"],
    },
});

pub const TEXT: Shape = Shape::Defined(&Definition {
    name: "text",
    title: "string",
    description: "Text in quotes, which must not be empty. Where it is a file's path, a relative \
                  path starts at the folder of the configuration file.",
    shape: Shape::NonEmptyString,
});

pub const TEXTS: Shape = Shape::Defined(&Definition {
    name: "texts",
    title: "list of strings",
    description: "An array of strings, such as `[\"a\", \"b\"]`.",
    shape: Shape::Array(&TEXT),
});

pub const TEXT_OR_TEXTS: Shape = Shape::Defined(&Definition {
    name: "text_or_texts",
    title: "string or list of strings",
    description: "One string, or an array of strings.",
    shape: Shape::AnyOf(&[TEXT, TEXTS]),
});

pub const COUNT: Shape = Shape::Defined(&Definition {
    name: "count",
    title: "positive integer",
    description: "A whole number from 1 to 10,000,000, without quotes.",
    shape: Shape::IntegerBetween {
        min: 1,
        max: 10_000_000,
    },
});

pub const DURATION: Shape = Shape::Defined(&Definition {
    name: "duration",
    title: "duration",
    description: "A number and its unit, in quotes, such as `\"90s\"`, `\"5m\"`, `\"12h\"` or \
                  `\"30d\"`. The range is 1 second to 3650 days.",
    shape: Shape::Matching {
        pattern: r"^\+?([0-9].*[A-Za-z]|[0-9]+:[0-9:.,]+|[Pp].+)$",
        examples: &["90s", "5m", "12h", "30d"],
    },
});

pub const DURATION_OR_FALSE: Shape = Shape::AnyOf(&[DURATION, Shape::False]);

pub const DATE: Shape = Shape::Defined(&Definition {
    name: "date",
    title: "date or date-time",
    description: "A TOML date or date-time, without quotes, such as `2027-01-04` or \
                  `2027-01-04T09:00:00Z`. A date means midnight, and a time with no offset is in \
                  UTC.",
    shape: Shape::Matching {
        pattern: "^[0-9]{4}-[0-9]{2}-[0-9]{2}",
        examples: &["2027-01-04", "2027-01-04T09:00:00Z"],
    },
});

pub const SOCKET_ADDRESS: Shape = Shape::Defined(&Definition {
    name: "socket",
    title: "address and port",
    description: "An IP address and a port, such as `\"0.0.0.0:443\"` or `\"[::]:443\"`. A host \
                  name is not accepted.",
    shape: Shape::Matching {
        pattern: r"^([0-9.]+|\[.+\]):[0-9]+$",
        examples: &["0.0.0.0:443", "[::]:443"],
    },
});

pub const URL: Shape = Shape::Defined(&Definition {
    name: "url",
    title: "URL",
    description: "A URL with its scheme, in quotes.",
    shape: Shape::Matching {
        pattern: "^[A-Za-z]+://",
        examples: &["https://example.com"],
    },
});

pub const PERCENTAGE: Shape = Shape::Defined(&Definition {
    name: "share",
    title: "percentage",
    description: "A whole percentage of at most 100, in quotes, such as `\"20%\"`.",
    shape: Shape::Matching {
        pattern: "^ *[0-9]+ *%$",
        examples: &["20%"],
    },
});

pub const SECRET: Shape = Shape::Defined(&Definition {
    name: "secret",
    title: "secret",
    description: "The secret itself in quotes, `{ env = \"NAME\" }` to read it from an \
                  environment variable, or `{ file = \"path\" }` to read it from a file. With the \
                  last two, space around the value is trimmed.",
    shape: Shape::AnyOf(&[TEXT, Shape::Table(&SECRET_SOURCE)]),
});

pub const SECRET_SOURCE: TableKeys = TableKeys::new(
    "Says where a secret is read from. Give exactly one of the two keys.",
    &[
        Key::new(
            "env",
            TEXT,
            "The name of the environment variable that holds the secret.",
        ),
        Key::new("file", TEXT, "The path of the file that holds the secret."),
    ],
)
.with_constraints(&[Constraint::ExactlyOneOf(&["env", "file"])]);
