//! Declares `[server]`, `[metrics]`, `[session]`, `[admin]` and `[audit]`.

use super::common::{ACR, MAX_AGE};
use super::declaration::{Key, Shape, TableKeys};
use super::shapes::{DURATION, DURATION_OR_FALSE, SECRET, SOCKET_ADDRESS, TEXT, TEXTS, URL};

pub const SERVER: TableKeys = TableKeys::new(
    "Says where doorward listens, what its public address is, and where it keeps its data. A \
     server needs this table.",
    &[
        Key::new(
            "listen",
            SOCKET_ADDRESS,
            "The IP address and port on which doorward accepts requests, such as `0.0.0.0:443`.",
        )
        .required(),
        Key::new(
            "http_listen",
            SOCKET_ADDRESS,
            "An address for plain HTTP, such as `0.0.0.0:80`. Requests there get a 308 redirect \
             to the same address over HTTPS, and nothing is forwarded to an app.",
        ),
        Key::new(
            "hsts",
            Shape::AnyOf(&[DURATION, Shape::Table(&HSTS)]),
            "Puts a `Strict-Transport-Security` header on every HTTPS response, in place of an \
             app's own. Give its `max-age` as a duration, such as `365d`, or a table for the \
             further directives.",
        ),
        Key::new(
            "public_url",
            URL,
            "The origin at which browsers reach doorward to sign in, such as \
             `https://auth.example.com`. It must be `https://`, because the cookies are marked \
             Secure. It may be an app's own host, but then the console (doorward's web interface) \
             is off unless you set `shared_origin` in `[admin]`.",
        )
        .required(),
        Key::new(
            "prefix",
            TEXT,
            "The path under which doorward serves its own pages and endpoints, on every host.",
        )
        .with_default("`/.doorward`"),
        Key::new(
            "data_dir",
            TEXT,
            "The folder that holds the SQLite database and the generated master secret.",
        )
        .with_default("`data`"),
        Key::new(
            "threads",
            Shape::IntegerBetween { min: 1, max: 1024 },
            "The number of threads that serve requests.",
        )
        .with_default("one for each CPU core"),
        Key::new(
            "trusted_proxies",
            TEXTS,
            "The addresses and CIDR ranges of proxies in front of doorward whose \
             `X-Forwarded-For`, `X-Forwarded-Host` and `X-Forwarded-Proto` headers are trusted. \
             Such a proxy must set or remove all three.",
        )
        .with_default("`[]`"),
        Key::new(
            "client_ip_header",
            TEXT,
            "The header in which the `trusted_proxies` send the client's IP address.",
        )
        .with_default("`X-Forwarded-For`"),
        Key::new(
            "secret",
            SECRET,
            "The master secret, which protects the keys in the database. It must have at least 32 \
             random characters. A database opens only with its own secret, given here or in \
             `previous_secret`.",
        )
        .with_default("generated, and kept in `data_dir`"),
        Key::new(
            "previous_secret",
            SECRET,
            "The former master secret. Set it while you change `secret`, so that the database \
             still opens.",
        ),
        Key::new(
            "store",
            SECRET,
            "A `postgres://` URL, to keep the data in PostgreSQL so that several doorward nodes \
             can share it. You must then set `secret` too.",
        )
        .with_default("SQLite, in `data_dir`"),
        Key::new(
            "outbound_proxy",
            Shape::AnyOf(&[Shape::Boolean, SECRET]),
            "An HTTP proxy, such as `http://user:password@proxy:3128`, for every HTTPS call to a \
             provider, a source, a resource, Slack or the webhook. `false` ignores the \
             `HTTPS_PROXY` variable, and `NO_PROXY` counts either way. Mail, LDAP and calls to \
             apps never use a proxy.",
        )
        .with_default("the value of `HTTPS_PROXY`"),
        Key::new(
            "drain_delay",
            DURATION_OR_FALSE,
            "How long doorward goes on accepting connections after it is told to stop, while its \
             `readyz` endpoint returns 503 so that a load balancer can take it out. `false` means \
             no delay.",
        )
        .with_default("`1s`"),
        Key::new(
            "access_log",
            Shape::Boolean,
            "Writes a line of JSON to standard output for each request.",
        )
        .with_default("`false`"),
        Key::new(
            "watch",
            Shape::Boolean,
            "Reloads the configuration when its file changes. `false` leaves reloading to SIGHUP.",
        )
        .with_default("`true`"),
    ],
);

pub const HSTS: TableKeys = TableKeys::new(
    "Sets the directives of the `Strict-Transport-Security` header.",
    &[
        Key::new(
            "max_age",
            DURATION,
            "How long browsers keep to HTTPS for this host.",
        )
        .required(),
        Key::new(
            "include_subdomains",
            Shape::Boolean,
            "Adds `includeSubDomains`, which covers every name below the host too.",
        )
        .with_default("`false`"),
        Key::new(
            "preload",
            Shape::Boolean,
            "Adds `preload`, which consents to the host being put on browsers' preload lists.",
        )
        .with_default("`false`"),
    ],
);

pub const METRICS: TableKeys = TableKeys::new(
    "Turns on Prometheus metrics, on a listener of their own.",
    &[Key::new(
        "listen",
        SOCKET_ADDRESS,
        "The IP address and port that serve `/metrics`, such as `127.0.0.1:9090`. It asks for \
             no credential, so keep it private.",
    )
    .required()],
);

pub const SESSION: TableKeys = TableKeys::new(
    "Says how long a user stays signed in.",
    &[
        Key::new(
            "lifetime",
            DURATION,
            "How long a sign-in lasts. A change applies only to new sessions.",
        )
        .with_default("`12h`"),
        Key::new(
            "idle",
            DURATION_OR_FALSE,
            "Ends a browser's session after this long with no request on any host. An open \
             WebSocket or stream does not count as use. It does not apply to tokens.",
        )
        .with_default("`false`"),
        Key::new(
            "recheck",
            DURATION,
            "How often doorward asks an OpenID Connect provider for a signed-in user's current \
             claims, such as their groups. The session ends if the provider refuses.",
        )
        .with_default("`5m`"),
        Key::new(
            "recheck_grace",
            DURATION,
            "How long a session keeps its claims while its provider has an outage. After that the \
             session ends.",
        )
        .with_default("`1h`"),
        Key::new(
            "max_stale",
            DURATION,
            "How long open sessions go on working while doorward's database fails. After that \
             their requests get 503.",
        )
        .with_default("`30s`"),
        Key::new(
            "keep_fragment",
            Shape::Boolean,
            "Carries a link's `#fragment` through the sign-in, by way of one more page. In a \
             browser with scripts off, only the fragment is lost.",
        )
        .with_default("`false`"),
    ],
);

pub const ADMIN: TableKeys = TableKeys::new(
    "Says who becomes doorward's one administrator, and who may open the console, its web \
     interface. The administrator is chosen once, and stays whatever this table later says. \
     `doorward users transfer-admin` hands the role on.",
    &[
        Key::new(
            "owner",
            TEXT,
            "Who becomes the administrator. An e-mail address means the user with that address, \
             once their provider's policy approves them. `first_admitted` means the first user \
             who reaches a protected app or the console through a provider that has a `policy`.",
        ),
        Key::new(
            "owner_provider",
            TEXT,
            "The name of the only provider that the owner may come from. It is required if \
             `owner` is an address and there are several providers.",
        ),
        Key::new(
            "shared_origin",
            Shape::Boolean,
            "Turns the console on although an app shares the host of `public_url`. That app's \
             scripts could then act as the administrator.",
        )
        .with_default("`false`"),
        Key::new(
            "providers",
            TEXTS,
            "The names of the providers whose users may open the console or become the \
             administrator. It must include `owner_provider`.",
        )
        .with_default("all providers"),
        MAX_AGE,
        ACR,
    ],
);

pub const AUDIT: TableKeys = TableKeys::new(
    "Configures the audit trail, doorward's stored record of events such as denials and \
     approvals.",
    &[Key::new(
        "retention",
        DURATION,
        "How long an entry stays in the audit trail.",
    )
    .with_default("`365d`")],
);
