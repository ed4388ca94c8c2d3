//! Declares `[routes.NAME]`.

use super::common::{ACR, MAX_AGE};
use super::declaration::{Constraint, Definition, Key, Shape, TableKeys};
use super::shapes::{DURATION, SECRET, TEXT, TEXT_OR_TEXTS, TEXTS, URL};

pub const ROUTE: TableKeys = TableKeys::new(
    "A host and path, the app that serves them, and who may reach it. It is like a `location` \
     with `proxy_pass` in nginx.",
    &[
        Key::new(
            "host",
            TEXT,
            "One host name, in which letter case, the port and a final dot do not count. A \
             wildcard such as `*.apps.example.com` serves every name one label below. Use one \
             only if all those names lead to doorward, since whoever runs a server at one of them \
             can obtain a visitor's session for that name.",
        )
        .with_default("the host of `origin`, else that of `public_url`"),
        Key::new(
            "origin",
            URL,
            "The `https://` origin at which browsers reach this route. Set it if its port is not \
             that of `public_url`.",
        )
        .with_default("`host`, with the port of `public_url`"),
        Key::new(
            "path",
            TEXT,
            "A path prefix, which matches whole segments. Of the routes on a host, the one with \
             the longest matching prefix wins.",
        )
        .with_default("`/`"),
        Key::new(
            "upstream",
            TEXT_OR_TEXTS,
            "The app's address, such as `http://10.0.0.5:3000`, or an array of addresses that \
             take turns. The schemes are `http`, `https`, `h2c` (HTTP/2 without TLS), `unix` and \
             `unix+h2c`, as in `unix:///run/app.sock`. Leave it out only for forward-auth, where \
             another proxy asks doorward and forwards the request itself.",
        ),
        Key::new(
            "public",
            Shape::Boolean,
            "`true` lets everyone in without signing in. The app then gets no identity headers.",
        )
        .with_default("`false`"),
        Key::new(
            "headers",
            Shape::Map(&HEADER_VALUE),
            "Further request headers for the app, by name. A value is fixed text or a secret, a \
             table that picks something about the user, or `false` to leave out a default or \
             preset header. A public route can have only the first kind.",
        ),
        Key::new(
            "service_worker",
            Shape::Boolean,
            "Lets the app register a service worker for its whole host. Such a worker can read \
             the sign-ins on that host, so allow it only for an app that you trust with them.",
        )
        .with_default("`false`"),
    ],
)
.with_groups(&[PROTECTED_ROUTE, PROXIED_ROUTE])
.defined_as("route");

/// The keys that have no meaning on a public route.
pub const PROTECTED_ROUTE: &[Key] = &[
    Key::new(
        "policy",
        TEXT,
        "The name of the policy that decides who may reach the app. It is required unless the \
         route is `public`.",
    ),
    Key::new(
        "providers",
        TEXTS,
        "The names of the providers whose accounts count on this route; `service-tokens` is built \
         in. Anyone else gets the access-denied page, which offers to switch account.",
    )
    .with_default("all providers"),
    Key::new(
        "pass_groups",
        TEXTS,
        "The groups that the app is told of, where a final `*` matches any ending. Rules still \
         see every group.",
    )
    .with_default("all groups"),
    Key::new(
        "labels",
        Shape::Map(&TEXT_OR_TEXTS),
        "Named lists of values, as in `{ clearance = [\"secret\", \"eu\"] }`, which let one \
         policy serve many routes. The conditions `shares_label`, `holds_label` and \
         `equals_label` compare them with a user's claims.",
    ),
    MAX_AGE,
    ACR,
    Key::new(
        "bearer",
        Shape::AnyOf(&[Shape::Table(&BEARER), Shape::Array(&Shape::Table(&BEARER))]),
        "Lets callers that are not browsers in with a JWT in `Authorization: Bearer`. Give one \
         table, as in `{ provider = \"corp\", audience = \"api://wiki\" }`, or an array of them.",
    ),
    Key::new(
        "preset",
        Shape::AnyOf(&[PRESET, Shape::Array(&PRESET)]),
        "Adds the identity headers that a known app expects. Give one preset, or an array of \
         them.",
    ),
    Key::new(
        "default_headers",
        Shape::Boolean,
        "Sends the app the default identity headers, such as `X-Forwarded-User` and \
         `X-Forwarded-Email`.",
    )
    .with_default("`true`"),
    Key::new(
        "cors_preflight",
        Shape::Boolean,
        "Lets a CORS preflight through with no sign-in: an `OPTIONS` request with `Origin` and \
         `Access-Control-Request-Method`, and with no body or method override. It gets neither \
         identity headers nor the route's `headers`.",
    )
    .with_default("`false`"),
    Key::new(
        "method_in_body",
        Shape::Boolean,
        "`true` says that the app takes a request's method from a `_method` field in its body, as \
         Rails and Laravel do. Every POST must then also be allowed as PUT, PATCH and DELETE. If \
         the route's rules tell those methods apart and this key is not set, doorward warns.",
    )
    .with_default("`false`"),
];

/// The keys that have a meaning only together with `upstream`.
pub const PROXIED_ROUTE: &[Key] = &[
    Key::new(
        "upstream_host",
        TEXT,
        "The `Host` header that the app receives.",
    )
    .with_default("the route's public host"),
    Key::new(
        "upstream_ca",
        TEXT,
        "A PEM file with the only certificate authorities to trust for an `https://` app. The \
         name that is checked is the one in `upstream`.",
    )
    .with_default("the system's authorities"),
    Key::new(
        "upstream_cert",
        TEXT,
        "A PEM file with a client certificate that doorward presents to an `https://` app.",
    ),
    Key::new(
        "upstream_key",
        TEXT,
        "A PEM file with the private key of `upstream_cert`.",
    ),
    Key::new(
        "upstream_http2",
        Shape::Boolean,
        "Uses HTTP/2 if an `https://` app offers it, whereas `false` keeps to HTTP/1.1. A \
         WebSocket always uses HTTP/1.1.",
    )
    .with_default("`true`"),
    Key::table("timeouts", &TIMEOUTS),
    Key::new(
        "strip_prefix",
        Shape::Boolean,
        "Removes `path` from the request before forwarding it, and sends it as \
         `X-Forwarded-Prefix`. The app's links and redirects are not rewritten.",
    )
    .with_default("`false`"),
];

pub const TIMEOUTS: TableKeys = TableKeys::new(
    "Says how long doorward waits for the app.",
    &[
        Key::new(
            "connect",
            DURATION,
            "How long a connection to the app and its TLS handshake may take. After that the \
             client gets 502.",
        )
        .with_default("`5s`"),
        Key::new(
            "response",
            DURATION,
            "How long the app may take to send its response headers, counted from when it last \
             took any of the request. After that the client gets 504.",
        )
        .with_default("no limit"),
        Key::new(
            "read",
            DURATION,
            "How long the app may pause between two pieces of a response body, which is then cut \
             off. WebSockets are exempt.",
        )
        .with_default("no limit"),
        Key::new(
            "keep_alive",
            DURATION,
            "How long an idle connection to the app is kept for reuse. Set it below the app's own \
             keep-alive timeout.",
        )
        .with_default("`60s`"),
        Key::new(
            "retry",
            DURATION,
            "How long an address is left out after it refuses a connection or fails three \
             requests in a row. If all addresses are out, all are tried.",
        )
        .with_default("`10s`"),
    ],
);

pub const BEARER: TableKeys = TableKeys::new(
    "Says which bearer JWTs a route accepts.",
    &[
        Key::new(
            "provider",
            TEXT,
            "The name of the OpenID Connect provider that issues the tokens.",
        )
        .required(),
        Key::new(
            "audience",
            TEXT_OR_TEXTS,
            "The value that a token's `aud` claim must include.",
        )
        .required(),
        Key::new(
            "forward",
            Shape::Boolean,
            "Passes the token on to the app too.",
        )
        .with_default("`false`"),
    ],
)
.defined_as("bearer");

const HEADER_VALUE: Shape = Shape::AnyOf(&[Shape::False, SECRET, Shape::Table(&IDENTITY_HEADER)]);

pub const IDENTITY_HEADER: TableKeys = TableKeys::new(
    "A header that tells the app something about the user. Give exactly one of `from` and \
     `claim`.",
    &[
        Key::new(
            "from",
            Shape::AnyOf(&[USER_DETAIL, Shape::Array(&USER_DETAIL)]),
            "The detail of the user that the header carries. Of an array, the first that the user \
             has is sent.",
        ),
        Key::new(
            "claim",
            TEXT,
            "The claim that the header carries, if the user has it. A dotted path reaches inside \
             a claim.",
        ),
        Key::new(
            "prefix",
            TEXT,
            "Text that goes before the value, such as `\"Bearer \"`.",
        ),
        Key::new(
            "separator",
            Shape::OneOf(&[",", "|", ";", " "]),
            "The character that goes between several values. Inside a value it is \
             percent-encoded.",
        )
        .with_default("a comma"),
    ],
)
.with_constraints(&[Constraint::ExactlyOneOf(&["from", "claim"])]);

const USER_DETAIL: Shape = Shape::Defined(&Definition {
    name: "fact",
    title: "user detail",
    description: "Something about the user that a header can carry. `assertion` is a JWT about \
                  the user that doorward signs, and `groups` is filtered by `pass_groups`. \
                  `access_token` and `id_token` are those of an OpenID Connect session.",
    shape: Shape::OneOf(&[
        "user",
        "provider",
        "email",
        "username",
        "name",
        "avatar",
        "role",
        "tenants",
        "groups",
        "assertion",
        "access_token",
        "id_token",
    ]),
});

const PRESET: Shape = Shape::Defined(&Definition {
    name: "preset",
    title: "header preset",
    description: "A set of identity headers that an app expects. `gitea` serves Forgejo too, and \
                  `remote` sends `Remote-User`, `Remote-Email`, `Remote-Name` and \
                  `Remote-Groups`.",
    shape: Shape::OneOf(&["grafana", "gitea", "jenkins", "remote"]),
});
