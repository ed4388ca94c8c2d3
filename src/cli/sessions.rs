//! `doorward sessions` lists and ends users' sessions.

use super::output::{self, Row};
use super::{Failure, Options};
use crate::admin::Admin;
use crate::admin::views::Session;
use crate::store::{Paging, Person};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the open sessions
    List,
    /// End one session, or all of a user's
    Revoke(Which),
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Which {
    /// The session's id
    id: Option<String>,
    /// The user's e-mail address, or their subject at the provider
    #[arg(long, value_name = "EMAIL")]
    user: Option<String>,
}

impl Row for Session {
    const HEADINGS: &[&str] = &["ID", "USER", "PROVIDER", "STARTED", "EXPIRES"];

    fn cells(&self) -> Vec<String> {
        [
            &self.id,
            &output::user(&self.person),
            &self.person.provider,
            &self.created_at,
            &self.expires_at,
        ]
        .map(String::from)
        .into()
    }
}

pub async fn run(command: Command, admin: &Admin, options: &Options) -> Result<(), Failure> {
    let mut sessions = admin.sessions(None, &Paging::ALL).await?.rows;
    sessions.retain(|session| !session.service_token);
    let Command::Revoke(Which { id, user }) = command else {
        return output::list(options, &sessions, "No sessions.");
    };
    // One user's sessions may carry different e-mail addresses. To end them all, find the user's
    // issuer and subject first, and then match on those.
    let is_named = |person: &&Person| {
        user.as_ref()
            .is_some_and(|user| person.has_email(user) || person.subject == *user)
    };
    let identity = |person: &Person| (person.issuer.clone(), person.subject.clone());
    let named: Vec<_> = sessions
        .iter()
        .map(|session| &session.person)
        .filter(is_named)
        .map(identity)
        .collect();
    sessions.retain(|session| {
        Some(&session.id) == id.as_ref() || named.contains(&identity(&session.person))
    });
    if sessions.is_empty() {
        let wanted = user.or(id).unwrap_or_default();
        return Err(Failure::Operation(format!(
            "no open session matches {wanted:?}; see `doorward sessions list`"
        )));
    }
    admin.revoke_sessions(&sessions).await?;
    let plural = if sessions.len() == 1 { "" } else { "s" };
    output::report(
        options,
        &format!("Ended {} session{plural}.", sessions.len()),
        &sessions,
    )
}
