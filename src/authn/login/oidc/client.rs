//! Calls the token endpoint through the oauth2 crate, with a response type that keeps the ID token
//! as text for the `id_token` module to verify.
//!
//! A *recheck* asks the provider, during a session, whether it still vouches for the user.

use std::pin::Pin;
use std::sync::OnceLock;
use std::time::Duration;

use jiff::Timestamp;
use oauth2::basic::{
    BasicErrorResponse, BasicRevocationErrorResponse, BasicTokenIntrospectionResponse,
    BasicTokenType,
};
use oauth2::{
    AccessToken, AsyncHttpClient, AuthType, AuthorizationCode, ClientId, ClientSecret,
    EndpointNotSet, EndpointSet, HttpRequest, HttpResponse, PkceCodeVerifier, RefreshToken,
    RequestTokenError, Scope, StandardRevocableToken, TokenResponse,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::discovery::Metadata;
use super::{Oidc, OidcError, refusal};
use crate::authn::login::LoginError;
use crate::authn::login::microsoft_code::MicrosoftCode;
use crate::authn::login::workers::run_on_worker;
use crate::base::secret::Secret;
use crate::base::time::after;
use crate::config::ClientAuth;
use crate::net::http_client::{CallLimits, DEFAULT_LIMITS, HttpClient, check_for_outage};

/// The lifetime of the JWT with which doorward authenticates itself under `private_key_jwt`.
const ASSERTION_LIFETIME: Duration = Duration::from_mins(2);
/// A refresh gets a longer deadline, because giving up on a slow answer would lose the refresh
/// token that replaces the one just spent.
const REFRESH_LIMITS: CallLimits = CallLimits {
    deadline: Duration::from_secs(45),
    ..DEFAULT_LIMITS
};

pub type Client<HasAuthUrl = EndpointSet, HasTokenUrl = EndpointSet> = oauth2::Client<
    BasicErrorResponse,
    TokenEndpointResponse,
    BasicTokenIntrospectionResponse,
    StandardRevocableToken,
    BasicRevocationErrorResponse,
    HasAuthUrl,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    HasTokenUrl,
>;

/// The token endpoint's answer.
#[derive(Debug, Serialize, Deserialize)]
pub struct TokenEndpointResponse {
    access_token: AccessToken,
    refresh_token: Option<RefreshToken>,
    id_token: Option<Secret>,
    /// This is normally a number, but Microsoft sends a string.
    expires_in: Option<Value>,
}

/// The tokens that a session stores, for rechecks and logout.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tokens {
    pub access_token: Secret,
    pub refresh_token: Option<RefreshToken>,
    pub id_token: Option<Secret>,
    /// When the access token expires.
    pub expires_at: Option<Timestamp>,
    /// The names of the claims that userinfo has supplied since `id_token` was issued.
    #[serde(default)]
    pub from_userinfo: Vec<String>,
}

impl Tokens {
    fn new(response: TokenEndpointResponse, now: Timestamp) -> Self {
        let seconds = response
            .expires_in
            .and_then(|seconds| seconds.as_u64().or_else(|| seconds.as_str()?.parse().ok()));
        Self {
            access_token: Secret::new(response.access_token.into_secret()),
            refresh_token: response
                .refresh_token
                .filter(|token| !token.secret().is_empty()),
            id_token: response.id_token.filter(|token| !token.expose().is_empty()),
            expires_at: seconds.map(|seconds| after(now, Duration::from_secs(seconds))),
            from_userinfo: Vec::new(),
        }
    }

    /// Adopts the tokens from a refresh, except for the ID token, which is returned for the caller
    /// to verify.
    pub fn renew(&mut self, answer: Self) -> Option<Secret> {
        self.access_token = answer.access_token;
        self.expires_at = answer.expires_at;
        self.refresh_token = answer.refresh_token.or(self.refresh_token.take());
        answer.id_token
    }
}

impl From<Tokens> for Value {
    fn from(tokens: Tokens) -> Self {
        serde_json::to_value(tokens).unwrap_or_default()
    }
}

/// A failure at the token endpoint, with the details from which `doorward doctor` tells whether the
/// client's credentials are right.
pub struct TokenError {
    pub error: LoginError,
    /// The OAuth error code, if the endpoint gave one.
    pub code: Option<String>,
    /// The provider's own description. It may quote a secret, so it is compared and never shown.
    pub description: Option<String>,
}

impl From<LoginError> for TokenError {
    fn from(error: LoginError) -> Self {
        Self {
            error,
            code: None,
            description: None,
        }
    }
}

impl From<TokenError> for LoginError {
    fn from(failure: TokenError) -> Self {
        failure.error
    }
}

// The oauth2 crate requires this trait. `Tokens::new` reads the fields directly, so the type,
// lifetime and scopes given here are placeholders.
impl TokenResponse for TokenEndpointResponse {
    type TokenType = BasicTokenType;

    fn access_token(&self) -> &AccessToken {
        &self.access_token
    }

    fn token_type(&self) -> &BasicTokenType {
        &BasicTokenType::Bearer
    }

    fn expires_in(&self) -> Option<Duration> {
        None
    }

    fn refresh_token(&self) -> Option<&RefreshToken> {
        self.refresh_token.as_ref()
    }

    fn scopes(&self) -> Option<&Vec<Scope>> {
        None
    }
}

/// Sends the library's token request, and records whether the raw answer refuses a refresh token,
/// which the library's own error would not show.
struct TokenTransport<'a> {
    http: &'a HttpClient,
    limits: CallLimits,
    refusal: OnceLock<OidcError>,
}

impl<'a> TokenTransport<'a> {
    fn new(http: &'a HttpClient, limits: CallLimits) -> Self {
        Self {
            http,
            limits,
            refusal: OnceLock::new(),
        }
    }
}

impl<'c> AsyncHttpClient<'c> for TokenTransport<'_> {
    type Error = LoginError;
    type Future = Pin<Box<dyn Future<Output = Result<HttpResponse, LoginError>> + Send + 'c>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(async move {
            let url = request.uri().to_string();
            let answer = self.http.exchange(request, self.limits).await?;
            if let Some(cause) = refusal::find_refusal(&answer) {
                self.refusal.get_or_init(|| cause);
            }
            Ok(check_for_outage(&url, answer)?)
        })
    }
}

impl Oidc {
    pub(super) fn client(&self, metadata: &Metadata) -> Client {
        let id = ClientId::new(self.settings.client_id.clone());
        let client = Client::<EndpointNotSet, EndpointNotSet>::new(id)
            .set_auth_type(AuthType::RequestBody)
            .set_redirect_uri(self.redirect_url.clone())
            .set_auth_uri(metadata.authorization_endpoint.clone())
            .set_token_uri(metadata.token_endpoint.clone());
        let ClientAuth::Secret { secret, in_body } = &self.settings.client_auth else {
            return client;
        };
        let in_body = in_body.unwrap_or(!metadata.accepts_basic_authentication());
        client
            .set_client_secret(ClientSecret::new(secret.expose().into()))
            .set_auth_type(if in_body {
                AuthType::RequestBody
            } else {
                AuthType::BasicAuth
            })
    }

    /// Exchanges an authorization code for tokens. The ID token is not verified yet.
    pub(super) async fn redeem(
        &self,
        metadata: &Metadata,
        code: &Secret,
        verifier: PkceCodeVerifier,
    ) -> Result<Tokens, TokenError> {
        let client = self.client(metadata);
        let mut request = client
            .exchange_code(AuthorizationCode::new(code.expose().into()))
            .set_pkce_verifier(verifier);
        for (name, value) in self.client_assertion(metadata).await? {
            request = request.add_extra_param(name, value);
        }
        self.convert_token_response(
            request
                .request_async(&TokenTransport::new(&self.http, DEFAULT_LIMITS))
                .await,
        )
    }

    /// Redeems a refresh token. The error is `Refused` if the provider no longer accepts it.
    pub(super) async fn exchange_refresh_token(
        &self,
        metadata: &Metadata,
        token: &RefreshToken,
    ) -> Result<Tokens, LoginError> {
        let client = self.client(metadata);
        let mut request = client.exchange_refresh_token(token);
        for (name, value) in self.client_assertion(metadata).await? {
            request = request.add_extra_param(name, value);
        }
        let transport = TokenTransport::new(&self.http, REFRESH_LIMITS);
        let answer = request.request_async(&transport).await;
        match transport.refusal.into_inner() {
            Some(cause) => Err(LoginError::refused(cause)),
            None => Ok(self.convert_token_response(answer)?),
        }
    }

    /// Builds the `private_key_jwt` parameters (OpenID Connect Core 9), if the client has a key.
    async fn client_assertion(
        &self,
        metadata: &Metadata,
    ) -> Result<Vec<(&'static str, String)>, LoginError> {
        let ClientAuth::Key(key) = &self.settings.client_auth else {
            return Ok(Vec::new());
        };
        let key = key.clone();
        let client_id = &self.settings.client_id;
        let now = Timestamp::now();
        let claims = json!({
            "iss": client_id,
            "sub": client_id,
            "aud": metadata.public_token_endpoint,
            "jti": Secret::random(),
            "iat": now.as_second(),
            "exp": after(now, ASSERTION_LIFETIME).as_second(),
        });
        let signed = run_on_worker(move || {
            key.sign(&claims)
                .map_err(|_| LoginError::unavailable(OidcError::CannotSignClientAssertion))
        })
        .await?;
        Ok(vec![
            (
                "client_assertion_type",
                "urn:ietf:params:oauth:client-assertion-type:jwt-bearer".into(),
            ),
            ("client_assertion", signed),
        ])
    }

    /// Converts the token endpoint's answer. Of an error, only the codes are kept, because its
    /// description or an unparsed body may hold secrets.
    fn convert_token_response(
        &self,
        answer: Result<TokenEndpointResponse, RequestTokenError<LoginError, BasicErrorResponse>>,
    ) -> Result<Tokens, TokenError> {
        let cause = match answer {
            Ok(response) => return Ok(Tokens::new(response, Timestamp::now())),
            Err(RequestTokenError::Request(error)) => return Err(error.into()),
            Err(RequestTokenError::ServerResponse(refusal)) => {
                return Err(self.convert_error_response(&refusal));
            }
            Err(RequestTokenError::Parse(..)) => OidcError::MalformedTokenResponse,
            Err(RequestTokenError::Other(library_message)) => {
                OidcError::TokenRequest { library_message }
            }
        };
        Err(LoginError::invalid(cause).into())
    }

    fn convert_error_response(&self, response: &BasicErrorResponse) -> TokenError {
        let code = response.error().to_string();
        let help = match &self.settings.client_auth {
            // Codes such as `invalid_client` and `unauthorized_client` point at our credentials.
            _ if !code.ends_with("_client") => "",
            ClientAuth::Secret { .. } => {
                "; check `client_id` and `client_secret`, then `token_auth`"
            }
            ClientAuth::Key(_) => {
                "; check `client_id`, and that the provider has the public half of `client_key`"
            }
            ClientAuth::Public => "; unless this is a public client, add its `client_secret`",
        };
        let cause = OidcError::TokenErrorCode {
            code: code.clone(),
            detail: MicrosoftCode::parse(response.error_description().map(String::as_str)),
            help,
        };
        TokenError {
            error: LoginError::invalid(cause),
            code: Some(code),
            description: response.error_description().cloned(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn tokens_keep_their_stored_form() {
        assert_round_trip::<Tokens>(
            r#"{
                "access_token": "a",
                "refresh_token": "r",
                "id_token": "i",
                "expires_at": "2026-01-02T03:04:05Z",
                "from_userinfo": ["groups"]
            }"#,
        );
    }
}
