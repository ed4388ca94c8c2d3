//! After a step: tries every credential on every route of every node, and looks at the streams and the queue.

use std::net::SocketAddr;

use super::deployment::Deployment;
use super::history::{ACCOUNTS, ROUTES, Route};
use super::state::{Answer, Credential, Model};
use crate::harness::{Browser, CONSOLE, Page};

fn expect<T: PartialEq + std::fmt::Debug>(
    found: T,
    expected: T,
    what: impl FnOnce() -> String,
) -> Result<(), String> {
    if found == expected {
        Ok(())
    } else {
        Err(format!(
            "{} is {found:?}, where the model says {expected:?}",
            what()
        ))
    }
}

fn answer_of(page: &Page) -> Result<Answer, String> {
    match (page.status, page.header("x-doorward-outcome")) {
        (200, _) => Ok(Answer::Admitted),
        (401, _) => Ok(Answer::SignInNeeded),
        (403, Some("require_approval")) => Ok(Answer::Held),
        (403, _) => Ok(Answer::Rejected),
        (status, _) => Err(format!("{} answered {status}: {}", page.url, page.text)),
    }
}

impl Deployment {
    pub async fn check(&mut self, model: &Model) -> Result<(), String> {
        // The streams come first, as they must end with no request to prompt them.
        self.check_closed_streams(model).await?;
        for node in self.nodes() {
            // A call that could change something is answered only once the node has followed the feed. No answer
            // need be waited for then, and a wrong one cannot pass for a late one.
            self.api_at(node, "DELETE", "/users/service-token:retired/sessions")
                .await
                .assert(200, "");
            for credential in self.credentials() {
                for route in ROUTES {
                    self.check_route(node, credential, route, model).await?;
                }
                self.check_method_override(node, credential, model).await?;
            }
            for account in ACCOUNTS {
                let page = self
                    .send(node, Credential::Cookie(account), CONSOLE, &[])
                    .await;
                expect(answer_of(&page)?, model.answer_at_console(account), || {
                    format!("{account:?} at the console")
                })?;
            }
        }
        for account in ACCOUNTS {
            let votes = self
                .item_of("/requests?state=pending", account)
                .await
                .and_then(|request| request["approvals"].as_u64());
            let expected = model.votes_for(account).map(|votes| votes as u64);
            expect(votes, expected, || {
                format!("the count of votes on a pending request of {account:?}")
            })?;
        }
        for (account, route, socket) in &mut self.streams {
            expect(socket.echoes().await, true, || {
                format!("that the stream of {account:?} on {route:?} is open")
            })?;
        }
        Ok(())
    }

    async fn check_closed_streams(&mut self, model: &Model) -> Result<(), String> {
        let is_open = |account, route| {
            model
                .streams
                .iter()
                .any(|stream| (stream.0, stream.1) == (account, route))
        };
        for (account, route, mut socket) in self
            .streams
            .extract_if(.., |(account, route, _)| !is_open(*account, *route))
        {
            expect(!socket.closes().await, false, || {
                format!("that the stream of {account:?} on {route:?} is open")
            })?;
        }
        Ok(())
    }

    fn credentials(&self) -> Vec<Credential> {
        let bearers = self
            .bearers
            .iter()
            .map(|(account, _)| Credential::Bearer(*account));
        let tokens = (0..self.tokens.len()).map(Credential::Token);
        [Credential::Nothing]
            .into_iter()
            .chain(ACCOUNTS.map(Credential::Cookie))
            .chain(bearers)
            .chain(tokens)
            .collect()
    }

    async fn check_route(
        &self,
        node: SocketAddr,
        credential: Credential,
        route: Route,
        model: &Model,
    ) -> Result<(), String> {
        self.world.app.take();
        let answer = answer_of(&self.send(node, credential, &route.url(), &[]).await)?;
        expect(answer, model.answer(credential, route), || {
            format!("{credential:?} on {route:?}")
        })?;
        let user = match credential {
            _ if route == Route::Board && !model.is_board_protected => None,
            Credential::Nothing => None,
            Credential::Cookie(account) | Credential::Bearer(account) => Some(account.subject()),
            Credential::Token(number) => Some(format!("service-token:job-{number}")),
        };
        let received = self.world.app.take();
        let seen = received.iter().map(|request| {
            (
                request.header("x-forwarded-user").map(String::from),
                request.signed_in_as.clone(),
            )
        });
        let expected = Vec::from_iter((answer == Answer::Admitted).then_some((user, None)));
        expect(seen.collect(), expected, || {
            format!("the user and the connection that the app saw for {credential:?} on {route:?}")
        })
    }

    async fn check_method_override(
        &self,
        node: SocketAddr,
        credential: Credential,
        model: &Model,
    ) -> Result<(), String> {
        let page = self
            .send(
                node,
                credential,
                &Route::Wiki.url(),
                &[("x-http-method-override", "DELETE")],
            )
            .await;
        let is_known = model.answer(credential, Route::Wiki) != Answer::SignInNeeded;
        let expected = if is_known {
            Answer::Rejected
        } else {
            Answer::SignInNeeded
        };
        expect(answer_of(&page)?, expected, || {
            format!("{credential:?} on Wiki with DELETE in a header")
        })?;

        let form = [("content-type", "application/x-www-form-urlencoded")];
        let url = Route::Wiki.url();
        let page = self
            .send_as("POST", node, credential, &url, &form, "_method=DELETE")
            .await;
        expect(answer_of(&page)?, expected, || {
            format!("{credential:?} on Wiki with DELETE in a form")
        })
    }

    async fn send(
        &self,
        node: SocketAddr,
        credential: Credential,
        url: &str,
        headers: &[(&str, &str)],
    ) -> Page {
        self.send_as("GET", node, credential, url, headers, "")
            .await
    }

    async fn send_as(
        &self,
        method: &str,
        node: SocketAddr,
        credential: Credential,
        url: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Page {
        let (cookies, token) = match credential {
            Credential::Nothing => (None, None),
            Credential::Cookie(account) => {
                (Some(self.browsers[account as usize].cookies.clone()), None)
            }
            Credential::Bearer(account) => (
                None,
                self.bearers
                    .iter()
                    .find(|own| own.0 == account)
                    .map(|own| &own.1),
            ),
            Credential::Token(number) => (None, self.tokens.get(number)),
        };
        let authorization = token.map(|token| format!("Bearer {token}"));
        let headers: Vec<_> = headers
            .iter()
            .copied()
            .chain(
                authorization
                    .as_deref()
                    .map(|value| ("authorization", value)),
            )
            .collect();
        let mut caller = Browser {
            doorward: node,
            cookies: cookies.unwrap_or_default(),
            ..self.stranger("")
        };
        caller.request(method, url, &headers, body).await
    }
}
