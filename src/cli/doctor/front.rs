//! Checks that the proxy in front of each forward-auth host removes identity headers, by sending
//! forged ones through it and looking for them in the response.
//!
//! With forward-auth, a front proxy such as nginx forwards requests to the app itself, and asks
//! doorward about each. Identity headers tell the app who the user is. The probe has no session, so
//! it carries a ticket: a single-use record in the store that makes the running doorward allow it.

use std::error::Error;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::HOST;
use http::{HeaderName, Request, Response};
use http_body_util::{BodyExt, Empty, Limited};
use hyper_util::rt::TokioIo;
use jiff::Timestamp;
use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::error::DoctorError;
use crate::authn::login::{Finding, Tickets};
use crate::base::errors::with_causes;
use crate::base::secret::{Secret, random_id};
use crate::cli::Failure;
use crate::cli::recipe::title_case;
use crate::config::{Config, Origin};
use crate::net::tls::example_host;
use crate::proxy::{FORGED, identity_header_names, probe_path};
use crate::web::{PROBE_ANSWER, ProbeTicket};

const PROBE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_RESPONSE_BYTES: usize = 1 << 20;
/// One probe forges at most this many header names. Each name is sent in two spellings, and servers
/// limit the number of headers in a request.
const MAX_NAMES_PER_PROBE: usize = 35;
const HELP: &str =
    "`doorward recipe nginx|caddy|traefik|envoy` prints a configuration that removes them";

#[derive(clap::Args)]
pub struct Arguments {
    /// Where to connect to the proxy in front of forward-auth routes [default: each route's own
    /// host name and port]
    #[arg(long, value_name = "ADDRESS:PORT")]
    front: Option<String>,
    /// A PEM file of CA certificates to verify that proxy with [default: the system's]
    #[arg(long, value_name = "FILE")]
    front_ca: Option<PathBuf>,
}

pub struct FrontProxy {
    /// Where to connect. `None` means each route's own host and port.
    address: Option<String>,
    /// The CA certificates to trust. `None` means the system's.
    authorities: Option<Arc<RootCertStore>>,
}

impl FrontProxy {
    pub fn new(arguments: &Arguments) -> Result<Self, DoctorError> {
        let read = |path: &PathBuf| {
            let mut authorities = RootCertStore::empty();
            let certificates = CertificateDer::pem_file_iter(path)
                .into_iter()
                .flatten()
                .flatten();
            match authorities.add_parsable_certificates(certificates) {
                (0, _) => Err(DoctorError::NoCaCertificate { path: path.clone() }),
                _ => Ok(Arc::new(authorities)),
            }
        };
        Ok(Self {
            address: arguments.front.clone(),
            authorities: arguments.front_ca.as_ref().map(read).transpose()?,
        })
    }

    /// Probes each origin that has a forward-auth route, and returns the findings for each.
    pub async fn check(
        &self,
        config: &Config,
        tickets: &Tickets,
    ) -> Result<Vec<(Origin, Vec<Finding>)>, Failure> {
        let mut checked: Vec<(Origin, _)> = Vec::new();
        // Nothing is probed in oauth2-proxy mode, because its `auth` endpoint uses different
        // headers and has no probe.
        for route in config
            .routes
            .iter()
            .filter(|route| route.upstream.is_none() && config.oauth2_proxy.is_none())
        {
            if checked.iter().all(|(known, _)| *known != route.origin) {
                let mut findings = Vec::new();
                for names in identity_header_names(config).chunks(MAX_NAMES_PER_PROBE) {
                    findings.push(self.probe(&route.origin, names, config, tickets).await?);
                }
                findings.dedup_by(|one, other| one.message == other.message);
                checked.push((route.origin.clone(), findings));
            }
        }
        Ok(checked)
    }

    async fn probe(
        &self,
        origin: &Origin,
        names: &[HeaderName],
        config: &Config,
        tickets: &Tickets,
    ) -> Result<Finding, Failure> {
        let origin = Origin {
            host: example_host(&origin.host),
            port: origin.port,
        };
        let ticket = Secret::random();
        tickets
            .issue(&ticket, &ProbeTicket {}, Timestamp::now())
            .await?;
        // Many apps read `_` in a header's name as `-`, so the proxy must remove both spellings.
        let spellings = names
            .iter()
            .map(title_case)
            .flat_map(|name| [name.clone(), name.replace('-', "_")]);
        let forged: Vec<_> = spellings
            .map(|name| (name, format!("{FORGED}{}", random_id())))
            .collect();
        let request = Request::get(format!("{}?ticket={}", probe_path(config), ticket.expose()))
            .header(HOST, origin.authority());
        let request = forged.iter().fold(request, |request, (name, value)| {
            request.header(name, value)
        });

        let exchange = self.send(&origin, request.body(Empty::new())?);
        let response = match tokio::time::timeout(PROBE_TIMEOUT, exchange).await {
            Ok(Ok(response)) => response,
            Ok(Err(error)) => return Ok(unreachable_warning(&with_causes(&*error))),
            Err(_) => {
                return Ok(unreachable_warning(&format!(
                    "no answer within {PROBE_TIMEOUT:?}"
                )));
            }
        };
        // doorward spends the ticket when the front proxy asks it about the request.
        let was_verified = !tickets.spend(&ticket, Timestamp::now()).await?;
        let status = response.status();
        let text = format!(
            "{:?} {}",
            response.headers(),
            String::from_utf8_lossy(response.body())
        );
        let leaked: Vec<_> = forged
            .iter()
            .filter(|(_, value)| text.contains(value))
            .map(|(name, _)| name.as_str())
            .collect();
        Ok(match (leaked.is_empty(), was_verified) {
            (false, _) => Finding::error(format!(
                "the front proxy passes on a visitor's own {}, so anyone can pose as someone else; {HELP}",
                leaked.join(", ")
            )),
            // If doorward itself answered the probe, it listed every forged value that arrived. An
            // app may not, so then the lack of them proves nothing.
            (true, true) if text.contains(PROBE_ANSWER) => {
                Finding::ok("the front proxy asks doorward, and removes forged identity headers")
            }
            (true, true) => Finding::warning(format!(
                "the front proxy asks doorward, but the app ({status}) does not show which \
                 headers it got, so doctor cannot tell whether forged ones pass; {HELP}, in a \
                 way that doctor can check"
            )),
            (true, false) => Finding::warning(format!(
                "the front proxy answered {status} without asking this doorward, so doctor cannot tell whether forged headers pass; \
                 check that doorward runs, and compare with `doorward recipe`"
            )),
        })
    }

    async fn send(
        &self,
        origin: &Origin,
        request: Request<Empty<Bytes>>,
    ) -> Result<Response<Bytes>, Box<dyn Error + Send + Sync>> {
        // Browsers resolve every name below `localhost` to this machine (RFC 6761), but not every
        // system resolver does.
        let host = if origin.host.ends_with(".localhost") {
            "localhost"
        } else {
            &origin.host
        };
        let address = self
            .address
            .clone()
            .unwrap_or_else(|| format!("{host}:{}", origin.port.unwrap_or(443)));
        let connector = TlsConnector::from(Arc::new(crate::net::tls::client(
            self.authorities.as_ref(),
        )?));
        let stream = connector
            .connect(
                ServerName::try_from(origin.host.clone())?,
                TcpStream::connect(address).await?,
            )
            .await?;
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let (head, body) = sender.send_request(request).await?.into_parts();
        Ok(Response::from_parts(
            head,
            Limited::new(body, MAX_RESPONSE_BYTES)
                .collect()
                .await?
                .to_bytes(),
        ))
    }
}

fn unreachable_warning(cause: &str) -> Finding {
    Finding::warning(format!(
        "the front proxy cannot be reached, so forged headers were not tried: {cause}; see --front and --front-ca"
    ))
}
