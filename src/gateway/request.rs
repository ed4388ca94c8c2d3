//! The steps that every request takes, in order: check it, route it, admit it, forward it.

use std::sync::Arc;

use axum::body::Body;
use http::header::STRICT_TRANSPORT_SECURITY;
use http::{Request, Response, Uri};
use http_body_util::Either;
use hyper::body::{Body as _, Incoming};
use jiff::Timestamp;

use super::own_answers::{self, OwnPaths};
use crate::app::{App, Live};
use crate::authz::RequestContext;
use crate::compat;
use crate::observe::Observation;
use crate::proxy::{
    AppBody, BadRequest, Client, Handler, Peer, head, service_worker, without_body,
};
use crate::web::denial::Denied;
use crate::web::{Answer, forward_auth, is_navigation};

/// The handler of the main listener.
pub struct Gateway {
    live: Arc<Live>,
    own_paths: OwnPaths,
}

#[expect(
    clippy::large_enum_variant,
    reason = "a box would cost every forwarded request"
)]
enum Reply {
    FromApp(Response<AppBody>),
    Own(Box<Answer>),
}

impl From<Answer> for Reply {
    fn from(answer: Answer) -> Self {
        Self::Own(Box::new(answer))
    }
}

impl Gateway {
    pub fn new(live: Arc<Live>) -> Self {
        Self {
            own_paths: OwnPaths::new(Arc::clone(&live)),
            live,
        }
    }

    /// doorward's own answers are boxed, to keep this future small for the requests that it forwards.
    async fn reply(
        &self,
        app: &Arc<App>,
        mut request: Request<Incoming>,
        peer: &Arc<Peer>,
    ) -> Result<Reply, BadRequest> {
        // Check the connection and the head, and find the client behind any trusted proxy.
        peer.check()?;
        head::check_size(&request, app.config.limits.header_bytes)?;
        let client = Client::of(request.headers(), peer, &app.config.server);
        if forward_auth::is_verify(app, &request) {
            return Ok(Box::pin(own_answers::verify(app, request, client))
                .await
                .into());
        }

        // Route: find the host, the canonical path, and the route of each way in which an app
        // might understand that path.
        let site = own_answers::site_of(app, &request, &client)?;
        let target = head::target(&request, peer).ok_or(BadRequest::Target)?;
        if own_answers::is_own(app, target.path(), &client) {
            let answer = self.own_paths.answer(app, request, target, site, client);
            return Ok(Box::pin(answer).await?.into());
        }
        head::check_length(&request)?;
        let site = site.ok_or(BadRequest::NoRoute)?;
        let routes = site.match_path(target.path())?;
        let route = routes.route;
        service_worker::check(&request, route, &app.config.server)?;
        if route.upstream.is_none() {
            let answer = own_answers::without_upstream(app, request, route, client);
            return Ok(Box::pin(answer).await?.into());
        }

        // Admit. The request gets the canonical path, so that the app sees the one that was matched.
        let as_written = std::mem::replace(request.uri_mut(), Uri::from(target));
        let client_ip = client.address;
        let context = RequestContext {
            client_ip,
            is_method_known: true,
            has_body: !request.body().is_end_stream(),
        };
        let now = Timestamp::now();
        let admitted = match app
            .access
            .admit_request(request, &routes, context, now)
            .await
        {
            Ok(admitted) => admitted,
            Err((mut request, denial)) => {
                *request.uri_mut() = as_written;
                let denied = Denied::new(without_body(request), route, client_ip, denial);
                return Ok(own_answers::denial(app, &denied).into());
            }
        };
        let admitted = match compat::apply_allowed_parameters(&app.config, &as_written, admitted) {
            Ok(admitted) => admitted,
            Err(refusal) => return Ok(Reply::Own(refusal)),
        };

        // Forward.
        Ok(
            match app.proxy.forwarder.forward(admitted, client, peer).await {
                Ok(response) => Reply::FromApp(response),
                Err(error) => Answer::not_forwarded(route, error, client_ip).into(),
            },
        )
    }
}

impl Handler for Gateway {
    type Body = Either<AppBody, Body>;

    async fn handle(
        &self,
        mut request: Request<Incoming>,
        peer: &Arc<Peer>,
    ) -> Response<Self::Body> {
        let app = self.live.app();
        let server = &app.config.server;
        let is_navigation = is_navigation(request.headers());
        let observation = app.config.is_observed().then(|| {
            let client = Client::of(request.headers(), peer, server);
            Box::new(Observation::begin(
                &mut request,
                server.access_log,
                client.address,
                client.is_behind_proxy,
            ))
        });
        let finish = |answer: Answer| answer.finish(&app, is_navigation).map(Either::Right);
        let mut response = match self.reply(&app, request, peer).await {
            Ok(Reply::FromApp(response)) => response.map(Either::Left),
            Ok(Reply::Own(answer)) => finish(*answer),
            Err(fault) => finish(fault.into()),
        };
        if let Some(policy) = &server.hsts {
            response
                .headers_mut()
                .insert(STRICT_TRANSPORT_SECURITY, policy.clone());
        }
        if let Some(observation) = observation {
            observation.end(&mut response, app.config.metrics_listen.is_some());
        }
        response
    }
}
