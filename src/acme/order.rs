//! Places one certificate order with the ACME authority (RFC 8555).
//!
//! The store is the database that all nodes (doorward processes) share.

use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use http::Request;
use http_body_util::{BodyExt, Full};
use instant_acme::{
    Account, AuthorizationStatus, BodyWrapper, BytesResponse, ChallengeType, Error,
    ExternalAccountKey, Identifier, NewAccount, NewOrder, Order, OrderStatus, RetryPolicy,
};

use super::CertificateManager;
use super::certificate::{PemPair, StoredCertificate};
use super::error::{OrderError, ValidationError};
use crate::base::secret::{Secret, decode};
use crate::config::{Acme, Challenge};
use crate::net::http_client::{CallLimits, HttpClient};
use crate::store::CHANGE_PROPAGATION_TIME;

/// The account's credentials are stored under this name, which cannot collide with a host name.
const ACCOUNT: &str = "the account";
const CALL_LIMITS: CallLimits = CallLimits {
    deadline: Duration::from_secs(30),
    bytes: 1 << 20,
};
const POLLING: RetryPolicy = RetryPolicy::new().timeout(Duration::from_mins(2));
const ORDER_TIMEOUT: Duration = Duration::from_mins(5);

/// Makes `instant_acme` use doorward's HTTP client, and so the configured CA and outbound proxy.
struct Transport(HttpClient);

impl instant_acme::HttpClient for Transport {
    fn request(
        &self,
        request: Request<BodyWrapper<Bytes>>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, Error>> + Send>> {
        let http = self.0.clone();
        let (head, body) = request.into_parts();
        Box::pin(async move {
            let Ok(body) = body.collect().await;
            let response = http
                .exchange(
                    Request::from_parts(head, body.to_bytes().into()),
                    CALL_LIMITS,
                )
                .await;
            Ok(response
                .map_err(|error| Error::Other(error.to_string().into()))?
                .map(Full::<Bytes>::from)
                .into())
        })
    }
}

impl CertificateManager {
    /// Orders a certificate for `host`, and returns its chain and private key as PEM. A pending
    /// challenge is written to `stored` and saved. The caller records the result.
    pub(super) async fn order(
        &self,
        acme: &Acme,
        host: &str,
        stored: &mut StoredCertificate,
    ) -> Result<PemPair, OrderError> {
        let ordered = async {
            let mut order = self.begin_order(acme, host).await?;
            self.answer_challenge(acme, host, stored, &mut order)
                .await?;
            let key = Secret::new(order.finalize().await?);
            let chain = order.poll_certificate(&POLLING).await?;
            Ok::<_, OrderError>(PemPair(chain, key))
        };
        tokio::time::timeout(ORDER_TIMEOUT, ordered)
            .await
            .map_err(|_| OrderError::Timeout(ORDER_TIMEOUT))?
    }

    /// Opens an order with the stored account. A new account is registered if none is stored, or if
    /// the authority no longer knows it.
    async fn begin_order(&self, acme: &Acme, host: &str) -> Result<Order, OrderError> {
        let http = HttpClient::new(acme.ca.as_ref(), &self.config.server.outbound_proxy)?;
        let builder = || Account::builder_with_http(Box::new(Transport(http.clone())));
        let names = [Identifier::Dns(host.into())];
        if let Some(credentials) = self.load(acme, ACCOUNT).await? {
            match builder()
                .from_credentials(credentials)
                .await?
                .new_order(&NewOrder::new(&names))
                .await
            {
                Err(Error::Api(problem))
                    if problem
                        .r#type
                        .as_ref()
                        .is_some_and(|kind| kind.ends_with(":accountDoesNotExist")) => {}
                order => return Ok(order?),
            }
        }
        let contact = acme.email.as_ref().map(|email| format!("mailto:{email}"));
        let contact: Vec<_> = contact.as_deref().into_iter().collect();
        let new = NewAccount {
            contact: &contact,
            terms_of_service_agreed: true,
            only_return_existing: false,
        };
        let binding = match &acme.external_account {
            Some((id, key)) => {
                let key =
                    decode(key.expose().trim_end_matches('=')).ok_or(OrderError::InvalidEabKey)?;
                Some(ExternalAccountKey::new(id.clone(), &key))
            }
            None => None,
        };
        let (account, credentials) = builder()
            .create(&new, acme.directory.to_string(), binding.as_ref())
            .await?;
        self.save(acme, ACCOUNT, &credentials).await?;
        Ok(account.new_order(&NewOrder::new(&names)).await?)
    }

    /// Answers the order's challenge. The authority's validation request may reach any node, so the
    /// key authorisation is published through the store first.
    async fn answer_challenge(
        &self,
        acme: &Acme,
        host: &str,
        stored: &mut StoredCertificate,
        order: &mut Order,
    ) -> Result<(), OrderError> {
        let kind = match acme.challenge {
            Challenge::TlsAlpn => ChallengeType::TlsAlpn01,
            Challenge::Http => ChallengeType::Http01,
        };
        // The order names one host, so it has one authorisation, which may still be valid from an
        // earlier order.
        if let Some(mut authorization) = order.authorizations().next().await.transpose()?
            && authorization.status == AuthorizationStatus::Pending
        {
            let mut challenge = authorization
                .challenge(kind)
                .ok_or(OrderError::ChallengeNotOffered)?;
            stored.proof = Some(challenge.key_authorization().as_str().into());
            self.save(acme, host, stored).await?;
            // After this long, every node has loaded the proof and can answer the authority.
            tokio::time::sleep(CHANGE_PROPAGATION_TIME).await;
            challenge.set_ready().await?;
        }
        let cause = match order.poll_ready(&POLLING).await {
            Ok(OrderStatus::Ready) => return Ok(()),
            Ok(status) => ValidationError::NotReady(status),
            Err(error) => ValidationError::Polling(Box::new(error)),
        };
        // The reason for a failure is in the challenge, which has to be fetched again to show it.
        let mut authorizations = order.authorizations();
        let problem = match authorizations.next().await {
            Some(Ok(mut stale)) => stale
                .refresh()
                .await
                .ok()
                .and_then(|fresh| fresh.challenges.iter().find_map(|each| each.error.clone())),
            _ => None,
        };
        let cause = match problem {
            Some(problem) => ValidationError::Rejected(Box::new(problem)),
            None => cause,
        };
        Err(OrderError::challenge_failed(&acme.challenge, cause))
    }
}
