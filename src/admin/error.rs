//! Defines the failures of administrative actions. Each message is safe to show to the caller.
//!
//! A request here is a user's request for access, and a grant is what approving it gives. A part is
//! one policy, list, ruleset, role or mapping. A run is a sync, which reads people from a source
//! into the directory, or an apply, which updates a resource (a group in another system).

use std::time::Duration;

use tokio::task::JoinError;

use crate::approval::RemarkTooLong;
use crate::base::time::{DURATION_HELP, describe};
use crate::config::Permission;
use crate::directory::DirectoryError;
use crate::managed::SavedRulesError;
use crate::store::{RequestState, StoreError};

/// The failure of an administrative action. The variant decides the HTTP status.
#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    #[error(transparent)]
    Forbidden(#[from] Forbidden),
    #[error(transparent)]
    NotFound(#[from] NotFound),
    #[error(transparent)]
    Conflict(#[from] Conflict),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Store(#[from] StoreError),
    /// A worker thread panicked. The panic's message is for the log, and not for the caller.
    #[error("an internal error occurred; doorward's log has the cause")]
    Worker(#[from] JoinError),
}

/// The caller may not do this.
#[derive(Debug, thiserror::Error)]
pub enum Forbidden {
    #[error("this needs the permission {}", .permission.name())]
    MissingPermission { permission: Permission },
    #[error("this needs the permissions users.read and rules.read")]
    MissingExplainPermissions,
    #[error("nobody decides their own request")]
    OwnRequest,
    /// Only a part that the configuration file marks as managed can be edited outside the file.
    #[error("{part} is set in the file; mark it `managed = true` there to edit it here")]
    NotManaged { part: String },
    /// It is the caller's own session that has ended.
    #[error("your session has ended")]
    SessionEnded,
}

/// The thing that was named does not exist, or the caller may not know that it does.
#[derive(Debug, thiserror::Error)]
pub enum NotFound {
    #[error("nobody who has signed in matches {wanted:?}")]
    User { wanted: String },
    #[error("nobody in the directory matches {wanted:?}")]
    Person { wanted: String },
    #[error(
        "nobody in the directory matches {wanted:?}, and no such user has signed in; \
         to see how the rules would judge them, give `doorward explain` their claims with --claims"
    )]
    UserOrPerson { wanted: String },
    #[error("{wanted:?} is not blocked")]
    Block { wanted: String },
    #[error("no open session has the id {id:?}")]
    Session { id: String },
    #[error("your queue has no request {id:?}")]
    Request { id: String },
    #[error("no {} request has the id or address {wanted:?}", .state.as_str())]
    RequestInState { state: RequestState, wanted: String },
    #[error(
        "no grant in force has the id {id:?}; a grant's id is in the list of grants, and is not that of its request"
    )]
    Grant { id: String },
    #[error("no grant in force is for the address {address:?}")]
    GrantForAddress { address: String },
    #[error("there is no route {name:?}")]
    Route { name: String },
    #[error("the configuration has no {id:?}; name one like policies/staff")]
    Part { id: String },
    #[error("{part} has no such version")]
    Version { part: String },
    #[error("there is no source `{name}`; {help}")]
    Source { name: String, help: String },
    #[error("there is no resource `{name}`; {help}")]
    Resource { name: String, help: String },
    #[error("there is no ruleset or attribute `{name}`; {help}")]
    Ruleset { name: String, help: String },
    #[error(
        "no denial has the reference {reference}; check it for a typing mistake, or search \
         doorward's log for it, where errors such as an app that does not respond are recorded"
    )]
    Reference { reference: String },
    #[error("the API has no such path; openapi.json lists them")]
    ApiPath,
}

/// The current state does not allow this, usually because someone else changed it first.
#[derive(Debug, thiserror::Error)]
pub enum Conflict {
    #[error("request {id} cannot be approved while its user, or you, are blocked")]
    Blocked { id: String },
    #[error("you have approved request {id} already; it needs someone else")]
    AlreadyApproved { id: String },
    #[error("request {id} is {}, not {}", .found.as_str(), .expected.as_str())]
    WrongRequestState {
        id: String,
        found: RequestState,
        expected: RequestState,
    },
    #[error("the user has asked again since request {id}")]
    RequestSuperseded { id: String },
    /// Nobody decided the request before its deadline.
    #[error("request {id} has lapsed")]
    RequestLapsed { id: String },
    #[error(
        "this edit began with version {base} of {part}, and someone has saved version {latest} since"
    )]
    OutdatedEdit {
        part: String,
        base: i64,
        latest: i64,
    },
    /// A sync or an apply changed nothing, and waits for someone to confirm its changes.
    #[error(transparent)]
    RunHeld(DirectoryError),
    /// This replaces `RunHeld` on a page that already shows the details.
    #[error("the run waits for confirmation, and nothing was changed")]
    AwaitsConfirmation,
}

/// The input is wrong, or cannot be acted on.
#[derive(Debug, thiserror::Error)]
pub enum Invalid {
    /// The action reads encrypted data, and the command was started without the key to it.
    #[error("this needs the master secret")]
    NoMasterSecret,
    #[error("several users match {wanted:?} ({}); give an id from the list of users", .ids.join(", "))]
    AmbiguousUser { wanted: String, ids: Vec<String> },
    #[error("several people match {wanted:?} ({}); give an id from the list of identities", .ids.join(", "))]
    AmbiguousPerson { wanted: String, ids: Vec<String> },
    #[error("{address:?} has several requests ({}); name one by its id", .ids.join(", "))]
    AmbiguousRequest { address: String, ids: Vec<String> },
    #[error("{address:?} has several grants ({}); name one by its id", .ids.join(", "))]
    AmbiguousGrant { address: String, ids: Vec<String> },
    #[error("at most {limit} requests can be decided at once")]
    TooManyRequests { limit: usize },
    #[error(
        "request {id} is for the policy `{policy}`, which the configuration no longer has; \
         reject it instead"
    )]
    PolicyRemoved { id: String, policy: String },
    #[error("the policy `{policy}` grants for at most {}", describe(*.limit))]
    GrantTooLong { policy: String, limit: Duration },
    #[error("{DURATION_HELP}")]
    MalformedDuration,
    #[error("that would lock you out; have someone else do it")]
    SelfBlock,
    #[error("give one whole address, like name@example.com")]
    MalformedAddress,
    #[error("{text:?} is not an address")]
    NotAnAddress { text: String },
    #[error("{address} is blocked or has left, and so cannot own a token")]
    IneligibleTokenOwner { address: String },
    #[error(
        "{user} of the provider {provider} does not pass that provider's policy; \
         to make them the administrator even so, give their id, {id}"
    )]
    AdministratorNotAdmitted {
        user: String,
        provider: String,
        id: String,
    },
    #[error("no provider, as configured now, would sign this user in")]
    NoProviderForUser,
    #[error("{text:?} is not an IP address")]
    MalformedIpAddress { text: String },
    #[error("there is no event {name:?}; {help}")]
    UnknownEvent { name: String, help: String },
    #[error("{text:?} is not a date; write it like 2027-01-04 or 2027-01-04T09:00:00Z")]
    MalformedDate { text: String },
    /// Only a person whom a source has removed can be forgotten.
    #[error("no source has removed {person}; remove them there, and sync")]
    NotRemoved { person: String },
    #[error("this is larger than the limit of {limit_mib} MiB; keep a list this long in a file")]
    PartTooLarge { limit_mib: usize },
    /// A note or a reason is not accepted.
    #[error("{0}")]
    Remark(RemarkTooLong),
    /// Rules cannot be parsed or put in force. The text is the configuration reader's message.
    #[error("{0}")]
    Rules(String),
    /// The rules that were saved in the console do not compile with the configuration file.
    #[error(transparent)]
    SavedRules(SavedRulesError),
    /// A sync, a plan or an apply failed.
    #[error(transparent)]
    RunFailed(DirectoryError),
}

impl From<SavedRulesError> for AdminError {
    fn from(error: SavedRulesError) -> Self {
        match error {
            SavedRulesError::Store(error) => Self::Store(error),
            SavedRulesError::Worker(error) => Self::Worker(error),
            other => Invalid::SavedRules(other).into(),
        }
    }
}

impl From<DirectoryError> for AdminError {
    fn from(error: DirectoryError) -> Self {
        match error {
            DirectoryError::Store(error) => Self::Store(error),
            held @ DirectoryError::Held(_) => Conflict::RunHeld(held).into(),
            other => Invalid::RunFailed(other).into(),
        }
    }
}
