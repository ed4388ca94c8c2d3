//! Declares `[notify]`.

use super::common::CA;
use super::declaration::{Key, Shape, TableKeys};
use super::shapes::{SECRET, TEXT};

pub const NOTIFY: TableKeys = TableKeys::new(
    "Says where doorward sends notifications, such as those about a new request for access. Each \
     of its three tables turns on one channel.",
    &[
        Key::table("email", &EMAIL),
        Key::table("slack", &SLACK),
        Key::table("webhook", &WEBHOOK),
    ],
);

pub const EMAIL: TableKeys = TableKeys::new(
    "Sends notifications by mail, through an SMTP server.",
    &[
        Key::new("host", TEXT, "The host name of the SMTP server.").required(),
        Key::new(
            "port",
            Shape::IntegerBetween {
                min: 1,
                max: 65_535,
            },
            "The port of the SMTP server.",
        )
        .with_default("587, or 465 if `security` is `tls`, or 25 if it is `none`"),
        Key::new(
            "security",
            Shape::OneOf(&["starttls", "tls", "none"]),
            "How the connection to the SMTP server is encrypted. With `starttls`, a server that \
             does not offer STARTTLS gets no mail.",
        )
        .with_default("`tls` on port 465, else `none` for a loopback host, else `starttls`"),
        Key::new(
            "username",
            TEXT,
            "The account with which doorward signs in to the SMTP server. If `security` is \
             `none`, it is allowed only for a loopback host.",
        ),
        Key::new("password", SECRET, "The password of `username`."),
        Key::new(
            "from",
            TEXT,
            "The sender, as an address or as `Name <address>`.",
        )
        .required(),
        CA,
    ],
);

pub const SLACK: TableKeys = TableKeys::new(
    "Posts notifications to a Slack channel.",
    &[Key::new(
        "url",
        SECRET,
        "The URL of a Slack incoming webhook. It may be plain `http` only for a loopback \
             host.",
    )
    .required()],
);

pub const WEBHOOK: TableKeys = TableKeys::new(
    "Posts signed notifications to a receiver of your own.",
    &[
        Key::new(
            "url",
            SECRET,
            "The URL to which events are posted. It may be plain `http` only for a loopback host.",
        )
        .required(),
        Key::new(
            "secret",
            SECRET,
            "The key with which each event is signed: `whsec_`, followed by 24 to 64 bytes in \
             base64.",
        )
        .required(),
    ],
);
