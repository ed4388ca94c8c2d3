//! `doorward sessions` lists and ends users' sessions.

use super::output::{self, Row};
use super::{Failure, Options};
use crate::admin::Admin;
use crate::admin::views::Session;
use crate::store::{Account, Paging};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the open sessions
    ///
    /// Service tokens are not included; see `doorward tokens list`.
    ///
    /// With --json, each session has `id`, `user_id`, `service_token`, `created_at`, `expires_at`,
    /// and the user's `email` (null if the user has no trusted address), `name`, `provider`,
    /// `issuer` and `subject` (the provider's own id for the user).
    List,
    /// End one session, or all of a user's sessions
    ///
    /// The user can sign in again. To keep them out, use `doorward users block`.
    ///
    /// With --json, prints the ended sessions, with the fields of `doorward sessions list`.
    Revoke(RevokeArguments),
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct RevokeArguments {
    /// The id of the session to end, from `doorward sessions list`
    id: Option<String>,
    /// End every session of every user with this email address or subject (the provider's own id
    /// for them)
    #[arg(long, value_name = "EMAIL")]
    user: Option<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("no open session matches {wanted:?}; see `doorward sessions list`")]
struct NoOpenSession {
    wanted: String,
}

impl Row for Session {
    const HEADINGS: &[&str] = &["ID", "USER", "PROVIDER", "STARTED", "EXPIRES"];

    fn cells(&self) -> Vec<String> {
        [
            &self.id,
            &output::user_label(&self.person),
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
    // Service tokens are stored as sessions, but belong to `doorward tokens`.
    sessions.retain(|session| !session.service_token);
    let Command::Revoke(RevokeArguments { id, user }) = command else {
        return output::print_table(options, &sessions, "No sessions.");
    };
    // One user's sessions may carry different e-mail addresses. To end them all, find the user's
    // issuer and subject first, and then match on those.
    let is_wanted = |person: &&Account| {
        user.as_ref()
            .is_some_and(|user| person.has_email(user) || person.subject == *user)
    };
    let identity = |person: &Account| (person.issuer.clone(), person.subject.clone());
    let accounts: Vec<_> = sessions
        .iter()
        .map(|session| &session.person)
        .filter(is_wanted)
        .map(identity)
        .collect();
    sessions.retain(|session| {
        Some(&session.id) == id.as_ref() || accounts.contains(&identity(&session.person))
    });
    if sessions.is_empty() {
        let wanted = user.or(id).unwrap_or_default();
        return Err(NoOpenSession { wanted }.into());
    }
    admin.revoke_sessions(&sessions).await?;
    let plural = if sessions.len() == 1 { "" } else { "s" };
    output::report(
        options,
        &format!("Ended {} session{plural}.", sessions.len()),
        &sessions,
    )
}
