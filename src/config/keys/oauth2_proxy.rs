//! Declares `[oauth2_proxy]`.

use super::declaration::{Key, Shape, TableKeys};
use super::shapes::{TEXT, TEXT_OR_TEXTS, URL};

pub const OAUTH2_PROXY: TableKeys = TableKeys::new(
    "Makes doorward answer at oauth2-proxy's endpoints and behave as it does, so that you can \
     replace oauth2-proxy and keep your front proxy's configuration and your registered redirect \
     URI.",
    &[
        Key::new(
            "provider",
            TEXT,
            "The name of the OpenID Connect provider at which oauth2-proxy's redirect URI is \
             registered.",
        )
        .required(),
        Key::new(
            "prefix",
            TEXT,
            "The path under which the endpoints are, such as `auth`, `start` and `callback`.",
        )
        .with_default("`/oauth2`"),
        Key::new(
            "redirect_url",
            URL,
            "The redirect URI that is registered at the provider. It must be on `public_url`.",
        )
        .with_default("`callback` under `prefix`, on `public_url`"),
        Key::new(
            "skip_provider_button",
            Shape::Boolean,
            "Sends a signed-out visitor straight to the provider, rather than showing a sign-in \
             page first.",
        )
        .with_default("`false`"),
        Key::new(
            "force_json_errors",
            Shape::Boolean,
            "Answers a signed-out visitor with 401 and JSON, in place of a sign-in.",
        )
        .with_default("`false`"),
        Key::new(
            "api_routes",
            TEXT_OR_TEXTS,
            "Regular expressions for the paths at which a signed-out visitor gets 401 in place of \
             a sign-in.",
        ),
        Key::new(
            "whitelist_domains",
            TEXT_OR_TEXTS,
            "Further domains to which a visitor may be redirected after signing in or out. A \
             leading `.` or `*.` covers subdomains too, and a final `:*` covers every port.",
        ),
        Key::new(
            "ping_path",
            TEXT,
            "The path of the liveness probe, which returns 200.",
        )
        .with_default("`/ping`"),
        Key::new(
            "ready_path",
            TEXT,
            "The path of the readiness probe. It returns 500 while doorward is stopping, and once \
             the database has not answered for `max_stale`.",
        )
        .with_default("`/ready`"),
        Key::new(
            "uri_header",
            Shape::OneOf(&["X-Forwarded-Uri", "X-Original-URI", "X-Original-URL"]),
            "The header in which the front proxy tells the `auth` endpoint the visitor's path; \
             `X-Original-URL` has the host too, and is for ingress-nginx. The proxy must \
             overwrite this header. Without it, a user must be allowed on every route of the \
             host.",
        ),
        Key::new(
            "static_status",
            Shape::IntegerBetween { min: 200, max: 299 },
            "Makes a route with no `upstream` answer an admitted request with this 2xx status, as \
             oauth2-proxy's `static://202` does.",
        ),
        Key::new(
            "set_xauthrequest",
            Shape::Boolean,
            "Makes the `auth` endpoint answer with the `X-Auth-Request-User`, `-Email`, `-Groups` \
             and `-Preferred-Username` headers.",
        )
        .with_default("`false`"),
        Key::new(
            "set_authorization_header",
            Shape::Boolean,
            "Makes the `auth` endpoint answer with the user's ID token in an `Authorization: \
             Bearer` header.",
        )
        .with_default("`false`"),
        Key::new(
            "pass_access_token",
            Shape::Boolean,
            "With `set_xauthrequest`, makes the `auth` endpoint answer with the user's access \
             token in `X-Auth-Request-Access-Token`.",
        )
        .with_default("`false`"),
        Key::new(
            "prefer_email_to_user",
            Shape::Boolean,
            "With `set_xauthrequest`, puts the user's e-mail address in `X-Auth-Request-User` if \
             they have one.",
        )
        .with_default("`false`"),
    ],
);
