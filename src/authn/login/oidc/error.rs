//! The failures that are particular to OpenID Connect.
//!
//! A *tenant* is an organisation in Entra ID, and `hd` is the domain of a Google Workspace account.
//! A *recheck* asks the provider, during a session, whether it still vouches for the user.

use http::StatusCode;

use crate::authn::login::jwt::JwtError;
use crate::authn::login::microsoft_code::MicrosoftCode;
use crate::base::quoting::quoted;

#[derive(Clone, Debug, thiserror::Error)]
pub enum OidcError {
    // These concern the discovery document.
    #[error("the issuer serves many tenants; list yours in `allowed_tenants`")]
    TenantsNotListed,
    #[error("the issuer serves one tenant; remove `allowed_tenants`")]
    SingleTenantIssuer,
    #[error("discovery names the issuer {}; set `issuer` to that", quoted(.issuer))]
    WrongDiscoveredIssuer { issuer: String },
    #[error("discovery names the endpoint {}, which is not HTTPS", quoted(.url))]
    InsecureEndpoint { url: String },

    // These concern the query with which the provider sends the browser back.
    #[error("the response came from another issuer, {}", quoted(.issuer))]
    WrongIssParameter { issuer: String },
    #[error("the response lacks the `iss` parameter")]
    NoIssParameter,
    #[error("it reported {code}")]
    ServerError { code: String },
    #[error("{}{detail}", quoted(.code))]
    AuthorizationDenied { code: String, detail: MicrosoftCode },
    #[error("the response has no authorization code")]
    NoCode,

    // These concern the token endpoint.
    #[error("a cryptographic operation failed")]
    CannotSignClientAssertion,
    /// `help` is empty, or begins with a semicolon.
    #[error("the token endpoint said {}{detail}{help}", quoted(.code))]
    TokenErrorCode {
        code: String,
        detail: MicrosoftCode,
        help: &'static str,
    },
    #[error("the token endpoint answered {status}")]
    TokenErrorStatus { status: StatusCode },
    #[error("the token endpoint did not send the JSON expected")]
    MalformedTokenResponse,
    #[error("at the token endpoint: {library_message}")]
    TokenRequest { library_message: String },
    #[error("the token response has no ID token")]
    NoIdToken,

    // These concern a token's claims. `token` names the kind of token.
    #[error(transparent)]
    Jwt(#[from] JwtError),
    #[error("the ID token's nonce belongs to another sign-in")]
    WrongNonce,
    #[error("the tenant {} is not in `allowed_tenants`", quoted(.tenant))]
    TenantNotAllowed { tenant: String },
    #[error("{token} was issued to another client (`azp`)")]
    WrongAuthorizedParty { token: &'static str },
    #[error(
        "{token} has other audiences, and no `azp` that names this client; see `trusted_audiences`"
    )]
    UntrustedAudience { token: &'static str },
    #[error("the account belongs to {}, which is not in `hosted_domains`", quoted(.domain))]
    HostedDomainNotAllowed { domain: String },
    #[error("{token} has no `hd`, so this is a private account, which `hosted_domains` refuses")]
    NoHostedDomain { token: &'static str },
    #[error("userinfo describes another subject than the ID token")]
    WrongUserinfoSubject,

    // These concern a recheck.
    #[error("the session's stored tokens cannot be read")]
    UnreadableStoredTokens,
    #[error("the refreshed ID token is for another user")]
    RefreshedForAnotherUser,

    // These concern a logout.
    #[error("the logout token lacks the logout event")]
    NoLogoutEvent,
    #[error("the logout token has a `nonce`, as only an ID token does")]
    NonceInLogoutToken,
    #[error("the logout token has neither `sub` nor `sid`")]
    NoLogoutTarget,
    #[error(
        "its logout endpoint refuses ({status}); register the post-logout redirect URI, or set `logout` to true or false"
    )]
    LogoutNotRegistered { status: StatusCode },
}
