//! The events of the audit trail. Their words are stored and published, and the manual's list of events is
//! generated from the comments here.

macro_rules! events {
    ($($(#[$doc:meta])* $variant:ident = $word:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Event { $($(#[$doc])* $variant,)* }

        impl Event {
            pub const WORDS: &[&str] = &[$($word,)*];

            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word,)* }
            }
        }
    };
}

events! {
    /// A user signed in.
    SignedIn = "signed_in",
    /// A sign-in failed.
    SignInFailed = "sign_in_failed",
    /// The user, or their identity provider, ended a session.
    SignedOut = "signed_out",
    /// doorward ended a session, because of a recheck, a directory sync, a restore or `[session] idle`.
    SessionEnded = "session_ended",
    /// An administrator revoked a session.
    SessionRevoked = "session_revoked",
    /// A service token was created.
    TokenCreated = "token_created",
    /// A program's token, or a SCIM client's, was not accepted.
    TokenRefused = "token_refused",
    /// A service token was revoked.
    TokenRevoked = "token_revoked",
    /// A user was kept out of an app, or refused something in the console or the API. Visits while their
    /// request is pending are not recorded.
    Denied = "denied",
    /// A user asked for access.
    Requested = "requested",
    /// An approver approved a request that needs more approvals to reach its quorum.
    ApprovalGiven = "approval_given",
    /// A request was approved, and its user has a grant.
    Approved = "approved",
    /// A request was rejected.
    Rejected = "rejected",
    /// A rejected request was made pending again.
    Reopened = "reopened",
    /// A request was closed without a decision.
    Lapsed = "lapsed",
    /// A grant was revoked.
    GrantRevoked = "grant_revoked",
    /// An approval of a pending request stopped counting, because its approver may no longer give it.
    VoteWithdrawn = "vote_withdrawn",
    /// A user was blocked.
    UserBlocked = "user_blocked",
    /// A block was lifted. A block that expires has no entry.
    UserUnblocked = "user_unblocked",
    /// A managed policy, list, ruleset, role or mapping was saved, or an earlier version was restored.
    RulesChanged = "rules_changed",
    /// Someone became the administrator, or the role was transferred.
    AdministratorChanged = "administrator_changed",
    /// doorward gave up trying to deliver a notification.
    NotificationFailed = "notification_failed",
    /// A sync changed the people that a source lists.
    Synced = "synced",
    /// A sync was held or failed. Further syncs that stop in the same way are not recorded.
    SyncStopped = "sync_stopped",
    /// A person who had left was deleted from the directory.
    PersonForgotten = "person_forgotten",
    /// Provisioning added a member to a group in another system. The entry is written after the change.
    MemberAdded = "member_added",
    /// Provisioning removed a member from a group in another system. The entry is written after the change.
    MemberRemoved = "member_removed",
    /// Provisioning a group was held or failed. Further runs that stop in the same way are not recorded.
    ApplyStopped = "apply_stopped",
    /// `doorward keys rotate` was run.
    KeysRotated = "keys_rotated",
    /// `doorward keys retire` was run.
    KeysRetired = "keys_retired",
    /// `doorward restore` replaced the store with a backup.
    Restored = "restored",
}
