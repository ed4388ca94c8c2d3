//! What every kind of remote group must be able to do.
//!
//! A remote group is one in LDAP, Okta, Google or a SCIM server, whose members doorward manages.

use crate::directory::remote::RemoteError;

/// An account in the other system.
#[derive(Clone, Debug)]
pub struct Account {
    /// The identifier by which the group lists this account as a member.
    pub id: String,
    /// The canonical identifier, by which accounts are compared.
    pub key: String,
    /// The account's addresses in lower case. A listing of members may leave this empty.
    pub emails: Vec<String>,
}

impl Account {
    /// Creates an account whose key is its id.
    pub fn new(id: &str, emails: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self {
            id: id.into(),
            key: id.into(),
            emails: emails
                .into_iter()
                .map(|email| email.as_ref().to_ascii_lowercase())
                .collect(),
        }
    }
}

/// Reads and changes one group in another system. Adding an existing member succeeds, as does
/// removing someone who is not a member.
pub(super) trait GroupConnector {
    /// Lists the group's members. `expected` holds the keys of likely members, for a system that
    /// has to be asked about each account.
    async fn members(&mut self, expected: &[String]) -> Result<Vec<Account>, RemoteError>;
    /// Returns at least the accounts that have one of `emails`. `members` is what `members`
    /// returned, for a system that cannot list its accounts.
    async fn accounts(
        &mut self,
        emails: &[&str],
        members: &[Account],
    ) -> Result<Vec<Account>, RemoteError>;
    /// Returns `member` with their addresses, if this is a system where an account's id can change.
    /// `listed` is the same account as `accounts` returned it, if it did. `None` means that no
    /// rename can be followed for this member.
    async fn resolve_for_rename(
        &mut self,
        _member: &Account,
        _listed: Option<&Account>,
    ) -> Result<Option<Account>, RemoteError> {
        Ok(None)
    }
    /// Adds a member. Returns their key if the system reports one, as it may differ from the key
    /// that was planned. `account` is an `Account::id`.
    async fn add(&mut self, account: &str) -> Result<Option<String>, RemoteError>;
    /// Removes a member, given their `Account::id` and `Account::key`. Each system needs only one.
    async fn remove(&mut self, account: &str, key: &str) -> Result<(), RemoteError>;
}
