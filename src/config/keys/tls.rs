//! Declares `[tls]`.

use super::common::CA;
use super::declaration::{Constraint, Key, Shape, TableKeys};
use super::shapes::{SECRET, TEXT, URL};

pub const TLS: TableKeys = TableKeys::new(
    "Says where doorward's certificates come from. A server needs this table, with exactly one of \
     three things: `cert` and `key`, `acme`, or `off = true`.",
    &[
        CERT,
        KEY,
        Key::new(
            "more",
            Shape::Array(&Shape::Table(&KEY_PAIR)),
            "Further certificates. A client gets the first that covers the name it asks for, and \
             otherwise `cert`. Together the certificates must cover the hosts of `public_url` and \
             of every route.",
        ),
        Key::table("acme", &ACME),
        Key::new(
            "off",
            Shape::Boolean,
            "Set this to `true` when a proxy in front of doorward terminates TLS. doorward then \
             listens for plain HTTP/1.1 and h2c.",
        )
        .with_default("`false`"),
    ],
)
.with_constraints(&[
    Constraint::BothOrNeither("cert", "key"),
    Constraint::ExactlyOneOf(&["cert", "acme", "off"]),
]);

pub const KEY_PAIR: TableKeys = TableKeys::new(
    "One further certificate, with its key.",
    &[CERT.required(), KEY.required()],
);

const CERT: Key = Key::new(
    "cert",
    TEXT,
    "A PEM file with the certificate, followed by its chain.",
);

const KEY: Key = Key::new(
    "key",
    TEXT,
    "A PEM file with the certificate's private key, which must have no passphrase.",
);

pub const ACME: TableKeys = TableKeys::new(
    "Obtains and renews certificates automatically, from Let's Encrypt or another ACME \
     certificate authority. Use it in place of `cert` and `key`.",
    &[
        Key::new(
            "agree_to_terms",
            Shape::Boolean,
            "Set this to `true` to accept the certificate authority's terms of service.",
        )
        .required(),
        Key::new(
            "email",
            TEXT,
            "The contact address of your account at the certificate authority.",
        ),
        Key::new(
            "directory",
            URL,
            "The URL of the certificate authority's ACME directory.",
        )
        .with_default("that of Let's Encrypt"),
        CA,
        Key::new(
            "challenge",
            Shape::OneOf(&["tls-alpn-01", "http-01"]),
            "How doorward proves that it controls a host name. `tls-alpn-01` comes to port 443, \
             and no proxy in front may terminate its TLS. `http-01` comes to port 80, and needs \
             `http_listen` in `[server]`.",
        )
        .with_default("`tls-alpn-01`"),
        Key::table("eab", &EXTERNAL_ACCOUNT),
    ],
);

pub const EXTERNAL_ACCOUNT: TableKeys = TableKeys::new(
    "The credentials for external account binding, if the certificate authority requires it.",
    &[
        Key::new(
            "key_id",
            TEXT,
            "The key id that the certificate authority gave you.",
        )
        .required(),
        Key::new(
            "key",
            SECRET,
            "The HMAC key that the certificate authority gave you.",
        )
        .required(),
    ],
);
