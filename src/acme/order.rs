//! Places one certificate order with the ACME authority (RFC 8555).

use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use http::Request;
use http_body_util::{BodyExt, Full};
use instant_acme::{
    Account, AuthorizationStatus, BodyWrapper, BytesResponse, ChallengeType, Error,
    ExternalAccountKey, Identifier, NewAccount, NewOrder, Order, OrderStatus, RetryPolicy,
};

use super::{CertificateManager, StoredCertificate};
use crate::base::errors::with_causes;
use crate::base::secret::{Secret, decode};
use crate::config::{Acme, Challenge};
use crate::net::http_client::{Bounds, HttpClient};
use crate::store::FOLLOWED_WITHIN;

/// The account's credentials are stored under this name, which cannot collide with a host name.
const ACCOUNT: &str = "the account";
const BOUNDS: Bounds = Bounds {
    deadline: Duration::from_secs(30),
    bytes: 1 << 20,
};
const POLLING: RetryPolicy = RetryPolicy::new().timeout(Duration::from_mins(2));
const LONGEST_ORDER: Duration = Duration::from_mins(5);

type Failure = Box<dyn std::error::Error + Send + Sync>;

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
                .exchange(Request::from_parts(head, body.to_bytes().into()), BOUNDS)
                .await;
            Ok(response
                .map_err(|error| Error::Other(error.to_string().into()))?
                .map(Full::<Bytes>::from)
                .into())
        })
    }
}

impl CertificateManager {
    /// Orders a certificate for `host`, and returns its chain and private key as PEM.
    pub(super) async fn order(
        &self,
        acme: &Acme,
        host: &str,
        holding: &mut StoredCertificate,
    ) -> Result<(String, Secret), String> {
        let ordered = async {
            let mut order = self.begin_order(acme, host).await?;
            self.prove(acme, host, holding, &mut order).await?;
            let key = Secret::new(order.finalize().await?);
            Ok::<_, Failure>((order.poll_certificate(&POLLING).await?, key))
        };
        let result = tokio::time::timeout(LONGEST_ORDER, ordered)
            .await
            .map_err(|_| format!("the order took longer than {LONGEST_ORDER:?}"))?;
        result.map_err(|error| with_causes(&*error))
    }

    async fn begin_order(&self, acme: &Acme, host: &str) -> Result<Order, Failure> {
        let http = HttpClient::new(acme.ca.as_ref(), &self.config.server.outbound_proxy)?;
        let builder = || Account::builder_with_http(Box::new(Transport(http.clone())));
        let names = [Identifier::Dns(host.into())];
        if let Some(credentials) = self.read(acme, ACCOUNT).await? {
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
        let binding = acme.external_account.as_ref().map(|(id, key)| {
            let key = decode(key.expose().trim_end_matches('='))
                .ok_or("the `key` of `eab` is not URL-safe base64");
            key.map(|key| ExternalAccountKey::new(id.clone(), &key))
        });
        let (account, credentials) = builder()
            .create(
                &new,
                acme.directory.to_string(),
                binding.transpose()?.as_ref(),
            )
            .await?;
        self.write(acme, ACCOUNT, &credentials).await?;
        Ok(account.new_order(&NewOrder::new(&names)).await?)
    }

    /// Answers the order's challenge. The authority's validation request may reach any node, so the
    /// key authorisation is published through the store first.
    async fn prove(
        &self,
        acme: &Acme,
        host: &str,
        holding: &mut StoredCertificate,
        order: &mut Order,
    ) -> Result<(), Failure> {
        let (kind, cure) = match acme.challenge {
            Challenge::TlsAlpn => (
                ChallengeType::TlsAlpn01,
                "port 443 of that name must reach `listen`, with its TLS unopened",
            ),
            Challenge::Http => (
                ChallengeType::Http01,
                "port 80 of that name must reach `http_listen`",
            ),
        };
        if let Some(mut authorization) = order.authorizations().next().await.transpose()?
            && authorization.status == AuthorizationStatus::Pending
        {
            let mut challenge = authorization
                .challenge(kind)
                .ok_or("the authority does not offer this `challenge`")?;
            holding.proof = Some(challenge.key_authorization().as_str().into());
            self.write(acme, host, holding).await?;
            tokio::time::sleep(FOLLOWED_WITHIN).await;
            challenge.set_ready().await?;
        }
        let refusal = match order.poll_ready(&POLLING).await {
            Ok(OrderStatus::Ready) => return Ok(()),
            Ok(status) => format!("the order is {status:?}"),
            Err(error) => error.to_string(),
        };
        let mut authorizations = order.authorizations();
        let said = match authorizations.next().await {
            Some(Ok(mut stale)) => stale
                .refresh()
                .await
                .ok()
                .and_then(|fresh| fresh.challenges.iter().find_map(|each| each.error.clone())),
            _ => None,
        };
        Err(format!(
            "{}; {cure}",
            said.map_or(refusal, |problem| problem.to_string())
        )
        .into())
    }
}
