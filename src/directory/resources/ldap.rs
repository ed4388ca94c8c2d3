//! The connector for an LDAP group, whose members are DNs or, in a `posixGroup`, user names.

use ldap3::{Mod, SearchEntry};

use super::{Account, GroupConnector, Remotely};
use crate::config::Config;
use crate::config::directory::LdapGroup;
use crate::directory::remote::ldap::{Connection, normal_dn, values};

const NO_SUCH_VALUE: u32 = 16;
const VALUE_EXISTS: u32 = 20;
const OBJECT_CLASS_VIOLATION: u32 = 65;
/// Active Directory returns this code when the member is already in the group.
const ENTRY_EXISTS: u32 = 68;

pub struct LdapConnector<'r> {
    connection: Connection<'r>,
    settings: &'r LdapGroup,
    group: &'r str,
    most: usize,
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
            most: config.limits.people,
            has_placeholder: false,
        }
    }

    fn has_user_names(&self) -> bool {
        self.settings
            .member_attribute
            .eq_ignore_ascii_case("memberUid")
    }

    /// Adds or deletes a member, or both. Returns the result code if it is 0 or in `tolerated`, and
    /// fails otherwise.
    async fn modify(
        &mut self,
        add: Option<&str>,
        delete: Option<&str>,
        tolerated: &[u32],
    ) -> Remotely<u32> {
        let attribute = || self.settings.member_attribute.clone();
        let add = add.map(|value| Mod::Add(attribute(), [value.to_owned()].into()));
        let changes: Vec<_> = add
            .into_iter()
            .chain(delete.map(|value| Mod::Delete(attribute(), [value.to_owned()].into())))
            .collect();
        let result = self.connection.modify(self.group, &changes).await?;
        if !tolerated.contains(&result.rc) {
            self.connection
                .check(&result, &format!("the change of {}", self.group))?;
        }
        Ok(result.rc)
    }
}

fn account(id: &str, emails: &[String], is_user_name: bool) -> Account {
    Account {
        key: if is_user_name {
            id.into()
        } else {
            normal_dn(id)
        },
        ..Account::new(id, emails)
    }
}

impl GroupConnector for LdapConnector<'_> {
    async fn members(&mut self, _: &[String]) -> Remotely<Vec<Account>> {
        let ids = self
            .connection
            .all_values(self.group, &self.settings.member_attribute, self.most)
            .await?;
        self.has_placeholder = ids.iter().any(String::is_empty);
        Ok(ids
            .iter()
            .filter(|id| !id.is_empty())
            .map(|id| account(id, &[], self.has_user_names()))
            .collect())
    }

    async fn accounts(&mut self, _: &[&str], _: &[Account]) -> Remotely<Vec<Account>> {
        let email = &self.settings.email_attribute;
        let has_user_names = self.has_user_names();
        let mut accounts = Vec::new();
        let read = |entry: &SearchEntry| {
            let id = if has_user_names {
                values(entry, "uid").first()?
            } else {
                &entry.dn
            };
            Some(account(id, values(entry, email), has_user_names))
        };
        let take = |entries: Vec<SearchEntry>| accounts.extend(entries.iter().filter_map(read));
        self.connection
            .list_people(&[email.clone(), "uid".into()], self.most, take)
            .await?;
        Ok(accounts)
    }

    /// Looks up an unlisted member by DN, since a leaver's entry is often moved outside `base` and
    /// `filter`.
    async fn renameable(
        &mut self,
        member: &Account,
        listed: Option<&Account>,
    ) -> Remotely<Option<Account>> {
        if listed.is_some() || self.has_user_names() {
            return Ok(listed.cloned());
        }
        let email = &self.settings.email_attribute;
        let entry = self.connection.entry_if_any(&member.id, &[email]).await?;
        Ok(entry.map(|entry| account(&member.id, values(&entry, email), false)))
    }

    async fn add(&mut self, account: &str) -> Remotely<Option<String>> {
        self.modify(Some(account), None, &[VALUE_EXISTS, ENTRY_EXISTS])
            .await?;
        if std::mem::take(&mut self.has_placeholder) {
            self.modify(None, Some(""), &[NO_SUCH_VALUE]).await?;
        }
        Ok(None)
    }

    async fn remove(&mut self, account: &str, _: &str) -> Remotely<()> {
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
