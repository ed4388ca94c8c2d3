//! The openidconnect client, fitted with a token response that leaves the ID token as text.
//!
//! Its own response type parses every standard claim, and so fails a whole sign-in over a string
//! `amr` or `address`. `signing_keys` and `id_token` check the token instead.

use std::pin::Pin;
use std::time::Duration;

use openidconnect::core::{
    CoreAuthDisplay, CoreAuthPrompt, CoreErrorResponseType, CoreGenderClaim, CoreIdToken, CoreJsonWebKey,
    CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm, CoreRevocableToken, CoreRevocationErrorResponse,
    CoreTokenIntrospectionResponse, CoreTokenType,
};
use openidconnect::{
    AccessToken, AsyncHttpClient, AuthType, AuthorizationCode, ClientId, ClientSecret, EmptyAdditionalClaims,
    EndpointNotSet, EndpointSet, HttpRequest, HttpResponse, IssuerUrl, JsonWebKeySet, OAuth2TokenResponse,
    PkceCodeVerifier, RedirectUrl, RefreshToken, RequestTokenError, Scope, StandardErrorResponse, TokenResponse,
};
use serde::{Deserialize, Serialize};

use super::discovery::Metadata;
use crate::config::Provider;
use crate::login::provider_http::ProviderHttp;
use crate::login::{LoginError, quoted};
use crate::secret::Secret;

pub type Client<HasAuthUrl = EndpointSet, HasTokenUrl = EndpointSet> = openidconnect::Client<
    EmptyAdditionalClaims,
    CoreAuthDisplay,
    CoreGenderClaim,
    CoreJweContentEncryptionAlgorithm,
    CoreJsonWebKey,
    CoreAuthPrompt,
    StandardErrorResponse<CoreErrorResponseType>,
    Tokens,
    CoreTokenIntrospectionResponse,
    CoreRevocableToken,
    CoreRevocationErrorResponse,
    HasAuthUrl,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    HasTokenUrl,
    EndpointNotSet,
>;

#[derive(Debug, Serialize, Deserialize)]
pub struct Tokens {
    access_token: AccessToken,
    refresh_token: Option<RefreshToken>,
    pub id_token: Option<Secret>,
}

impl Tokens {
    pub fn access_token(&self) -> Secret {
        Secret::new(self.access_token.secret())
    }
}

impl OAuth2TokenResponse for Tokens {
    type TokenType = CoreTokenType;

    fn access_token(&self) -> &AccessToken {
        &self.access_token
    }

    fn token_type(&self) -> &CoreTokenType {
        &CoreTokenType::Bearer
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

impl TokenResponse<EmptyAdditionalClaims, CoreGenderClaim, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm>
    for Tokens
{
    fn id_token(&self) -> Option<&CoreIdToken> {
        None
    }
}

impl<'c> AsyncHttpClient<'c> for ProviderHttp {
    type Error = LoginError;
    type Future = Pin<Box<dyn Future<Output = Result<HttpResponse, LoginError>> + Send + 'c>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(self.send(request))
    }
}

pub fn new(provider: &Provider, metadata: &Metadata, redirect_url: &RedirectUrl) -> Client {
    // The client would use its issuer and keys only to verify tokens, which it never does here.
    let issuer = IssuerUrl::from_url(metadata.token_endpoint.url().clone());
    Client::<EndpointNotSet, EndpointNotSet>::new(
        ClientId::new(provider.client_id.clone()),
        issuer,
        JsonWebKeySet::default(),
    )
    .set_client_secret(ClientSecret::new(provider.client_secret.expose().into()))
    .set_auth_type(if metadata.takes_basic_authentication() { AuthType::BasicAuth } else { AuthType::RequestBody })
    .set_redirect_uri(redirect_url.clone())
    .set_auth_uri(metadata.authorization_endpoint.clone())
    .set_token_uri(metadata.token_endpoint.clone())
}

pub async fn redeem(
    client: &Client,
    http: &ProviderHttp,
    code: &Secret,
    verifier: PkceCodeVerifier,
) -> Result<Tokens, LoginError> {
    let request = client.exchange_code(AuthorizationCode::new(code.expose().into())).set_pkce_verifier(verifier);
    // Only an error's code is kept: its description, or a body that did not parse, may hold secrets.
    request.request_async(http).await.map_err(|error| match error {
        RequestTokenError::Request(error) => error,
        RequestTokenError::ServerResponse(refusal) => {
            let cure = match refusal.error() {
                CoreErrorResponseType::InvalidClient | CoreErrorResponseType::UnauthorizedClient => {
                    "; check `client_id` and `client_secret`"
                }
                _ => "",
            };
            LoginError::Invalid(format!("the token endpoint said {}{cure}", quoted(refusal.error().as_ref())))
        }
        RequestTokenError::Parse(..) => LoginError::Invalid("the token endpoint did not send the JSON expected".into()),
        RequestTokenError::Other(cause) => LoginError::Invalid(format!("at the token endpoint: {cause}")),
    })
}
