//! The connector for an LDAP group, whose members are DNs or, in a `posixGroup`, user names.

use ldap3::{Mod, SearchEntry};

use super::connector::{Account, GroupConnector};
use crate::config::Config;
use crate::config::directory::LdapGroup;
use crate::directory::remote::ldap::{Connection, normalize_dn, values};
use crate::directory::remote::{LdapOperation, RemoteError};

// These are result codes (RFC 4511, 4.1.9).
const NO_SUCH_VALUE: u32 = 16;
const VALUE_EXISTS: u32 = 20;
const OBJECT_CLASS_VIOLATION: u32 = 65;
/// Active Directory returns this code when the member is already in the group.
const ENTRY_EXISTS: u32 = 68;

pub struct LdapConnector<'r> {
    connection: Connection<'r>,
    settings: &'r LdapGroup,
    /// The group's DN.
    group: &'r str,
    max_entries: usize,
    /// Whether the group holds the empty DN, which is the placeholder in an empty `groupOfNames`,
    /// since that must have a member.
    has_placeholder: bool,
}

impl<'r> LdapConnector<'r> {
    pub fn new(settings: &'r LdapGroup, group: &'r str, config: &Config) -> Self {
        Self {
            connection: Connection::to(&settings.server),
            settings,
            group,
            max_entries: config.limits.people,
            has_placeholder: false,
        }
    }

    fn member_format(&self) -> MemberFormat {
        if self
            .settings
            .member_attribute
            .eq_ignore_ascii_case("memberUid")
        {
            MemberFormat::UserName
        } else {
            MemberFormat::Dn
        }
    }

    /// Adds or deletes a member, or both. Returns the result code if it is 0 or in `tolerated`, and
    /// fails otherwise.
    async fn modify(
        &mut self,
        add: Option<&str>,
        delete: Option<&str>,
        tolerated: &[u32],
    ) -> Result<u32, RemoteError> {
        let attribute = || self.settings.member_attribute.clone();
        let add = add.map(|value| Mod::Add(attribute(), [value.to_owned()].into()));
        let changes: Vec<_> = add
            .into_iter()
            .chain(delete.map(|value| Mod::Delete(attribute(), [value.to_owned()].into())))
            .collect();
        let result = self.connection.modify(self.group, &changes).await?;
        if !tolerated.contains(&result.rc) {
            self.connection
                .check(&result, LdapOperation::Modify(self.group.into()))?;
        }
        Ok(result.rc)
    }
}

/// How a group names its members.
#[derive(Clone, Copy, PartialEq, Eq)]
enum MemberFormat {
    Dn,
    UserName,
}

fn account(id: &str, emails: &[String], format: MemberFormat) -> Account {
    let key = match format {
        MemberFormat::Dn => normalize_dn(id),
        MemberFormat::UserName => id.into(),
    };
    Account {
        key,
        ..Account::new(id, emails)
    }
}

impl GroupConnector for LdapConnector<'_> {
    async fn members(&mut self, _: &[String]) -> Result<Vec<Account>, RemoteError> {
        let ids = self
            .connection
            .all_values(
                self.group,
                &self.settings.member_attribute,
                self.max_entries,
            )
            .await?;
        self.has_placeholder = ids.iter().any(String::is_empty);
        Ok(ids
            .iter()
            .filter(|id| !id.is_empty())
            .map(|id| account(id, &[], self.member_format()))
            .collect())
    }

    async fn accounts(&mut self, _: &[&str], _: &[Account]) -> Result<Vec<Account>, RemoteError> {
        let email = &self.settings.email_attribute;
        let format = self.member_format();
        let mut accounts = Vec::new();
        let read = |entry: &SearchEntry| {
            let id = match format {
                MemberFormat::UserName => values(entry, "uid").first()?,
                MemberFormat::Dn => &entry.dn,
            };
            Some(account(id, values(entry, email), format))
        };
        let on_page = |entries: Vec<SearchEntry>| accounts.extend(entries.iter().filter_map(read));
        self.connection
            .search_people(&[email.clone(), "uid".into()], self.max_entries, on_page)
            .await?;
        Ok(accounts)
    }

    /// Looks up an unlisted member by DN, since a leaver's entry is often moved outside `base` and
    /// `filter`.
    async fn resolve_for_rename(
        &mut self,
        member: &Account,
        listed: Option<&Account>,
    ) -> Result<Option<Account>, RemoteError> {
        if listed.is_some() || self.member_format() == MemberFormat::UserName {
            return Ok(listed.cloned());
        }
        let email = &self.settings.email_attribute;
        let entry = self.connection.find_entry(&member.id, &[email]).await?;
        Ok(entry.map(|entry| account(&member.id, values(&entry, email), MemberFormat::Dn)))
    }

    async fn add(&mut self, account: &str) -> Result<Option<String>, RemoteError> {
        self.modify(Some(account), None, &[VALUE_EXISTS, ENTRY_EXISTS])
            .await?;
        if std::mem::take(&mut self.has_placeholder) {
            self.modify(None, Some(""), &[NO_SUCH_VALUE]).await?;
        }
        Ok(None)
    }

    /// If the server refuses to remove the last member, the placeholder takes their place.
    async fn remove(&mut self, account: &str, _: &str) -> Result<(), RemoteError> {
        if self
            .modify(
                None,
                Some(account),
                &[NO_SUCH_VALUE, OBJECT_CLASS_VIOLATION],
            )
            .await?
            == OBJECT_CLASS_VIOLATION
        {
            self.modify(Some(""), Some(account), &[]).await?;
            self.has_placeholder = true;
        }
        Ok(())
    }
}
