//! Declares `[providers.NAME]`.

use super::common::CA;
use super::declaration::{Key, Shape, TableKeys, TypeKeys};
use super::mapping::{PROFILE, ROLE_MAPPING, TENANT_MAPPING};
use super::shapes::{DURATION, SECRET, TEXT, TEXT_OR_TEXTS, TEXTS, URL};

pub const PROVIDER: TableKeys = TableKeys::new(
    "An identity provider at which users sign in, and which states claims about them, such as \
     their e-mail address and groups. One registration there serves every app, and `doorward \
     check` prints the URLs to register.",
    &[
        Key::new(
            "type",
            Shape::OneOf(&[
                OIDC_PROVIDER.name,
                SAML_PROVIDER.name,
                PASSTHROUGH_PROVIDER.name,
            ]),
            "The protocol: `oidc` for OpenID Connect, or `saml` for SAML 2.0. `passthrough` is \
             for doorward behind another identity-aware proxy, which identifies each request with \
             a signed JWT.",
        )
        .required(),
        Key::new(
            "title",
            TEXT,
            "The name that the sign-in pages show for this provider.",
        )
        .with_default("the table's name"),
        Key::new(
            "claims",
            Shape::Map(&TEXT),
            "Fills each claim on the left from the provider's claim on the right, as in `{ email \
             = \"upn\", groups = \"realm_access.roles\" }`. If the one on the right is missing, \
             so is the one on the left.",
        ),
        Key::new(
            "trust_email",
            Shape::Boolean,
            "`true` trusts every e-mail address from this provider, and `false` only one whose \
             `email_verified` claim is true. An address that is not trusted counts as missing, in \
             rules and headers alike.",
        )
        .with_default(
            "verified addresses are trusted, and so are those with no `email_verified` unless the \
             issuer is shared by many organisations",
        ),
        Key::new(
            "email_domains",
            TEXT_OR_TEXTS,
            "The only domains whose e-mail addresses this provider may assert.",
        )
        .with_default("all domains"),
        Key::new(
            "user_prefix",
            TEXT,
            "Text such as `corp:` that goes before the user's id in `X-Forwarded-User` and in the \
             signed assertion, so that an app can tell users of different providers apart. No \
             other provider's user may then begin with it.",
        ),
        Key::new(
            "leeway",
            DURATION,
            "How far the provider's clock may differ from doorward's, up to `10m`.",
        )
        .with_default("`60s`"),
        CA,
        Key::new(
            "policy",
            TEXT,
            "The name of a policy that everyone from this provider must pass, on every protected \
             route and before the route's own policy.",
        ),
        Key::table("roles", &ROLE_MAPPING),
        Key::table("tenants", &TENANT_MAPPING),
        Key::table("profile", &PROFILE),
    ],
)
.with_types(&[&OIDC_PROVIDER, &SAML_PROVIDER, &PASSTHROUGH_PROVIDER])
.defined_as("provider");

pub const OIDC_PROVIDER: TypeKeys = TypeKeys {
    name: "oidc",
    keys: &[
        ISSUER,
        Key::new(
            "client_id",
            TEXT,
            "The client id that the provider gave you when you registered doorward.",
        )
        .required(),
        Key::new(
            "client_secret",
            SECRET,
            "The client secret that the provider gave you. With neither this nor `client_key`, \
             doorward is a public client. It always uses PKCE.",
        ),
        Key::new(
            "client_key",
            TEXT,
            "A PEM file with an RSA (RS256), P-256 or P-384 key, with which doorward \
             authenticates by `private_key_jwt` in place of a client secret.",
        ),
        Key::new(
            "client_key_id",
            TEXT,
            "The key id (`kid`) under which the provider knows `client_key`.",
        ),
        Key::new(
            "client_cert",
            TEXT,
            "A file with the certificate of `client_key`. doorward then sends the certificate's \
             thumbprints, which Microsoft requires.",
        ),
        Key::new(
            "token_auth",
            Shape::OneOf(&["client_secret_basic", "client_secret_post"]),
            "How the client secret is sent to the provider's token endpoint.",
        )
        .with_default("`client_secret_basic`, unless the discovery document offers only the other"),
        Key::new(
            "scopes",
            TEXTS,
            "The scopes to ask for; `openid` is always sent. Many providers send groups only with \
             the scope `groups`, and a refresh token only with `offline_access`.",
        )
        .with_default("`[\"openid\", \"email\", \"profile\"]`"),
        Key::new(
            "auth_params",
            Shape::Map(&TEXT),
            "Further query parameters for the authorisation request that starts a sign-in.",
        ),
        Key::new(
            "userinfo",
            Shape::Boolean,
            "Adds the claims from the provider's userinfo endpoint, which never replace the ID \
             token's `iss`, `sub`, `aud`, `acr`, `tid`, `hd` and the like. `false` also leaves \
             that endpoint out of session rechecks, so a user whom the provider refuses only \
             there stays signed in.",
        )
        .with_default("`true`"),
        Key::new(
            "allowed_tenants",
            TEXTS,
            "The ids of the provider's tenants whose users may sign in. It is required for an \
             issuer that many organisations share, such as Entra ID's `organizations`, and is \
             only for such an issuer.",
        ),
        Key::new(
            "hosted_domains",
            TEXT_OR_TEXTS,
            "The Google Workspace domains whose users may sign in, by the signed `hd` claim.",
        )
        .with_default("any account"),
        Key::new(
            "trusted_audiences",
            TEXT_OR_TEXTS,
            "The audiences, besides `client_id`, that an ID token with no `azp` claim may name.",
        ),
        LOGOUT,
        Key::new(
            "discovery_url",
            URL,
            "Where doorward fetches the discovery document, if it cannot reach the provider by \
             its public name. Tokens are still checked against `issuer`.",
        )
        .with_default("`/.well-known/openid-configuration` under `issuer`"),
        Key::new(
            "token_endpoint",
            URL,
            "Where doorward reaches the provider's token endpoint, if not by its public name.",
        )
        .with_default("the one in the discovery document"),
        JWKS_URI,
        Key::new(
            "userinfo_endpoint",
            URL,
            "Where doorward reaches the provider's userinfo endpoint, if not by its public name.",
        )
        .with_default("the one in the discovery document"),
        Key::new(
            "graph_url",
            URL,
            "The URL of Microsoft Graph, which doorward asks for the group ids of an Entra ID \
             user who is in over 200 groups.",
        )
        .with_default("the one in the discovery document"),
        Key::new(
            "allow_plain_http",
            Shape::Boolean,
            "Lets `discovery_url`, `token_endpoint`, `jwks_uri`, `userinfo_endpoint` and \
             `graph_url` be plain `http` to a host that is not loopback, as between containers.",
        )
        .with_default("`false`"),
    ],
};

pub const SAML_PROVIDER: TypeKeys = TypeKeys {
    name: "saml",
    keys: &[
        Key::new(
            "metadata",
            TEXT,
            "The provider's metadata, as a URL, a file's path or the XML itself. A file is read \
             again when it changes. Without metadata, give `entity_id`, `sso_url` and `idp_cert`.",
        ),
        Key::new(
            "metadata_cert",
            TEXT_OR_TEXTS,
            "A file with the certificate that must have signed the metadata. The metadata must \
             then not have expired either.",
        ),
        Key::new(
            "metadata_refresh",
            DURATION,
            "How often a metadata URL is fetched; it is also fetched when a message has an \
             unknown signer. The last good copy is kept in the database, and is used until its \
             `validUntil`.",
        )
        .with_default("`1h`"),
        Key::new(
            "entity_id",
            TEXT,
            "The provider's entity id. It is required without `metadata`. Beside `metadata`, it \
             picks one provider out of a federation's aggregate.",
        ),
        Key::new(
            "sso_url",
            URL,
            "The URL of the provider's single sign-on service. Use it only without `metadata`.",
        ),
        Key::new(
            "slo_url",
            URL,
            "The URL of the provider's single logout service, if it has one. Use it only without \
             `metadata`.",
        ),
        Key::new(
            "idp_cert",
            TEXT_OR_TEXTS,
            "The file or files with the provider's signing certificates, in PEM, DER or base64. \
             It is required without `metadata`. Beside `metadata`, it replaces the certificates \
             there.",
        ),
        Key::new(
            "sp_entity_id",
            TEXT,
            "The entity id by which the provider knows doorward.",
        )
        .with_default("the URL of doorward's own metadata"),
        Key::new(
            "cert",
            TEXT,
            "A file with doorward's own SAML certificate, which goes with `key`.",
        )
        .with_default("generated"),
        Key::new(
            "key",
            TEXT,
            "A PEM file with doorward's own RSA key, which goes with `cert`. The generated key \
             has 3072 bits, is kept in the database, and serves every provider.",
        )
        .with_default("generated"),
        Key::new(
            "sign_requests",
            Shape::Boolean,
            "Whether doorward signs its sign-in requests. Logout messages are always signed.",
        )
        .with_default("`true` if the metadata asks for it or `key` is set"),
        Key::new(
            "binding",
            Shape::OneOf(&["redirect", "post"]),
            "The SAML binding by which doorward sends its requests to the provider.",
        )
        .with_default("`redirect`, if the provider offers it"),
        Key::new(
            "name_id_format",
            NAME_ID_FORMAT,
            "The NameID format to ask for: `persistent`, `email`, `transient`, `unspecified` or a \
             URN.",
        )
        .with_default("none is asked for"),
        SUBJECT_CLAIM,
        Key::new(
            "allow_unsolicited",
            Shape::Boolean,
            "Accepts a sign-in that the provider began, with `RelayState` as the place to go. It \
             cannot be tied to a browser, so a user could sign someone else in as themselves. \
             With `false`, an ordinary sign-in is started in its place.",
        )
        .with_default("`false`"),
        Key::new(
            "allow_sha1",
            Shape::Boolean,
            "Accepts signatures that use SHA-1.",
        )
        .with_default("`false`"),
        Key::new(
            "allow_cbc",
            Shape::Boolean,
            "Decrypts AES-CBC in a response that is not signed, which is open to padding attacks.",
        )
        .with_default("`false`"),
        Key::new(
            "allow_no_authn_statement",
            Shape::Boolean,
            "Accepts an assertion with no `AuthnStatement`. Such an assertion describes a user \
             without saying that they signed in, and never meets `max_age` or `acr`.",
        )
        .with_default("`false`"),
        LOGOUT,
    ],
};

pub const PASSTHROUGH_PROVIDER: TypeKeys = TypeKeys {
    name: "passthrough",
    keys: &[
        Key::new(
            "header",
            TEXT,
            "The request header in which the proxy in front sends its JWT. The app does not \
             receive it.",
        )
        .required(),
        ISSUER,
        Key::new(
            "audience",
            TEXT_OR_TEXTS,
            "The value that the JWT's `aud` claim must include.",
        )
        .required(),
        JWKS_URI.required(),
        SUBJECT_CLAIM,
    ],
};

const ISSUER: Key = Key::new(
    "issuer",
    TEXT,
    "The issuer that the provider's tokens name in `iss`. For OpenID Connect it is the URL that \
     the discovery document names; a final slash does not count, and plain `http` is allowed only \
     for a loopback host.",
)
.required();

const JWKS_URI: Key = Key::new(
    "jwks_uri",
    URL,
    "The URL of the public keys that verify the provider's tokens. For OpenID Connect, set it \
     only if doorward cannot reach the provider by its public name.",
)
.with_default("for `oidc`, the one in the discovery document");

const SUBJECT_CLAIM: Key = Key::new(
    "subject_claim",
    TEXT_OR_TEXTS,
    "The claim or SAML attribute that identifies a user, which must never change. Of an array, \
     the first that is present counts. A SAML provider whose NameID is transient needs it.",
)
.with_default("the NameID for `saml`, and `sub` for `passthrough`");

const LOGOUT: Key = Key::new(
    "logout",
    Shape::AnyOf(&[Shape::Boolean, URL]),
    "Whether signing out of doorward also signs the user out at the provider, if that has a \
     logout service. For OpenID Connect it may instead be a logout URL with the placeholders \
     `{client_id}`, `{return_url}`, `{id_token}` and `{state}`. A SAML provider's own logout \
     requests always count, and must be signed.",
)
.with_default(
    "`true`, unless an OpenID Connect provider refuses doorward's post-logout redirect URI",
);

const NAME_ID_FORMAT: Shape = Shape::AnyOf(&[
    Shape::OneOf(&["persistent", "email", "transient", "unspecified"]),
    Shape::Matching {
        pattern: ":",
        examples: &["urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"],
    },
]);
