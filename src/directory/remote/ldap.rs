//! An LDAP client that binds, runs paged searches and modifies entries.

use std::sync::Arc;

use ldap3::controls::{Control, ControlType, PagedResults};
use ldap3::{
    LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Mod, Scope, SearchEntry, SearchResult,
};

use super::{LdapOperation, ListingBudget, RETRY_DELAYS, RemoteError, TIMEOUT};
use crate::config::directory::Ldap;

// These are result codes (RFC 4511, 4.1.9).
const SIZE_LIMIT: u32 = 4;
const REFERRAL: u32 = 10;
const NO_SUCH_OBJECT: u32 = 32;
const INVALID_CREDENTIALS: u32 = 49;
const INSUFFICIENT_ACCESS: u32 = 50;
const BUSY: u32 = 51;
const UNAVAILABLE: u32 = 52;

pub struct Connection<'s> {
    settings: &'s Ldap,
    /// The bound connection. It is `None` before the first use, and after a failure.
    open: Option<ldap3::Ldap>,
}

struct Reply {
    entries: Vec<SearchEntry>,
    result: LdapResult,
    /// The paging cookie of the next page, which is empty if there is none.
    next_cookie: Vec<u8>,
}

/// Whether an operation is repeated after a transient failure.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Retry {
    Allowed,
    Never,
}

enum ConnectError {
    Transient(RemoteError),
    Permanent(RemoteError),
}

impl<'s> Connection<'s> {
    /// Creates a connection that is opened on first use.
    pub fn to(settings: &'s Ldap) -> Self {
        Self {
            settings,
            open: None,
        }
    }

    /// Calls `on_page` with each page of the entries under `base` that match `filter`. Both come
    /// from the settings. More than `max_entries` entries in all is an error.
    pub async fn search_people(
        &mut self,
        attributes: &[String],
        max_entries: usize,
        mut on_page: impl FnMut(Vec<SearchEntry>) + Send,
    ) -> Result<(), RemoteError> {
        let Ldap {
            base,
            filter,
            page_size,
            ..
        } = self.settings;
        let mut cookie = Vec::new();
        let mut budget = ListingBudget::new(max_entries);
        loop {
            let search = |mut ldap: ldap3::Ldap| {
                let base = base.clone();
                let filter = filter.clone();
                let attributes = attributes.to_vec();
                let page = PagedResults {
                    size: *page_size as i32,
                    cookie: cookie.clone(),
                };
                async move {
                    Ok(parse_reply(
                        ldap.with_controls(page)
                            .search(&base, Scope::Subtree, &filter, attributes)
                            .await?,
                    ))
                }
            };
            // Only the first page is retried, as a paging cookie is valid only on the connection
            // that issued it.
            let retry = if cookie.is_empty() {
                Retry::Allowed
            } else {
                Retry::Never
            };
            let reply = self.perform(retry, search).await?;
            self.check(&reply.result, LdapOperation::Search(base.clone()))?;
            budget.add_page(reply.entries.len())?;
            on_page(reply.entries);
            if reply.next_cookie.is_empty() {
                return Ok(());
            }
            cookie = reply.next_cookie;
        }
    }

    /// Reads all values of an entry's attribute. Active Directory returns a long list in ranges,
    /// such as `member;range=0-1499`. `name` is the entry's DN, as it is in the methods below.
    pub async fn all_values(
        &mut self,
        name: &str,
        attribute: &str,
        max_entries: usize,
    ) -> Result<Vec<String>, RemoteError> {
        let attribute = attribute.to_lowercase();
        let mut requested = attribute.clone();
        let mut all = Vec::new();
        let mut budget = ListingBudget::new(max_entries);
        loop {
            let entry = self.entry(name, &requested).await?;
            let range = entry.attrs.iter().find(|(name, _)| {
                name.to_lowercase()
                    .starts_with(&format!("{attribute};range="))
            });
            let found = range.map_or(values(&entry, &attribute), |(_, found)| found);
            budget.add_page(found.len())?;
            all.extend_from_slice(found);
            if range.is_none_or(|(name, _)| name.ends_with('*')) {
                return Ok(all);
            }
            requested = format!("{attribute};range={}-*", budget.items);
        }
    }

    async fn entry(&mut self, name: &str, attribute: &str) -> Result<SearchEntry, RemoteError> {
        let Reply {
            mut entries,
            result,
            ..
        } = self.search_base(name, &[attribute]).await?;
        self.check(&result, LdapOperation::Read(name.into()))?;
        entries
            .pop()
            .ok_or_else(|| RemoteError::LdapEntryHidden { dn: name.into() })
    }

    /// Reads an entry, or returns `None` if it is gone, hidden or on another server.
    pub async fn find_entry(
        &mut self,
        name: &str,
        attributes: &[&str],
    ) -> Result<Option<SearchEntry>, RemoteError> {
        let Reply {
            mut entries,
            result,
            ..
        } = self.search_base(name, attributes).await?;
        if ![REFERRAL, NO_SUCH_OBJECT, INSUFFICIENT_ACCESS].contains(&result.rc) {
            self.check(&result, LdapOperation::Read(name.into()))?;
        }
        Ok(entries.pop())
    }

    async fn search_base(&mut self, name: &str, attributes: &[&str]) -> Result<Reply, RemoteError> {
        let search = |mut ldap: ldap3::Ldap| {
            let name = name.to_owned();
            let attributes: Vec<_> = attributes.iter().map(ToString::to_string).collect();
            async move {
                Ok(parse_reply(
                    ldap.search(&name, Scope::Base, "(objectClass=*)", attributes)
                        .await?,
                ))
            }
        };
        self.perform(Retry::Allowed, search).await
    }

    /// Modifies an entry, and leaves it to the caller to check the result. The change may be
    /// retried, so it must be safe to repeat.
    pub async fn modify(
        &mut self,
        name: &str,
        changes: &[Mod<String>],
    ) -> Result<LdapResult, RemoteError> {
        let modify = |mut ldap: ldap3::Ldap| {
            let name = name.to_owned();
            let changes = changes.to_vec();
            async move {
                Ok(Reply {
                    entries: Vec::new(),
                    result: ldap.modify(&name, changes).await?,
                    next_cookie: Vec::new(),
                })
            }
        };
        Ok(self.perform(Retry::Allowed, modify).await?.result)
    }

    /// Turns any result code but success into an error, with advice for the common ones.
    pub fn check(&self, result: &LdapResult, operation: LdapOperation) -> Result<(), RemoteError> {
        let help = match result.rc {
            0 => return Ok(()),
            SIZE_LIMIT => "; raise the server's size limit for `bind_dn`, for paged searches too",
            NO_SUCH_OBJECT => "; check that name, and that `bind_dn` may read it",
            INVALID_CREDENTIALS => "; check `bind_dn` and `password`",
            INSUFFICIENT_ACCESS => "; check the permissions of `bind_dn`",
            _ => "",
        };
        Err(RemoteError::LdapRefused {
            url: self.settings.url.to_string(),
            operation: Box::new(operation),
            result: result.to_string(),
            help,
        })
    }

    /// Runs `operation`, and connects first if need be. A reply is `Ok` whatever its result code.
    async fn perform<F>(
        &mut self,
        retry: Retry,
        operation: impl Fn(ldap3::Ldap) -> F,
    ) -> Result<Reply, RemoteError>
    where
        F: Future<Output = Result<Reply, LdapError>> + Send + 'static,
    {
        let mut delays = RETRY_DELAYS.iter().filter(|_| retry == Retry::Allowed);
        loop {
            let connected = match self.open.take() {
                Some(ldap) => Ok(ldap),
                None => self.connect().await,
            };
            let reply = match connected {
                Ok(ldap) => {
                    let reply = self.run_isolated(operation(ldap.clone())).await;
                    self.open = reply.is_ok().then_some(ldap);
                    reply
                }
                Err(ConnectError::Transient(error)) => Err(error),
                Err(ConnectError::Permanent(error)) => return Err(error),
            };
            let is_transient = match &reply {
                Ok(reply) => [BUSY, UNAVAILABLE].contains(&reply.result.rc),
                Err(_) => true,
            };
            match delays.next().filter(|_| is_transient) {
                Some(pause) => tokio::time::sleep(*pause).await,
                None => return reply,
            }
        }
    }

    /// Connects and binds. A refused password is a permanent failure, since retrying could lock the
    /// account.
    async fn connect(&self) -> Result<ldap3::Ldap, ConnectError> {
        let Ldap {
            url,
            starttls,
            bind,
            ca,
            ..
        } = self.settings;
        let tls = crate::net::tls::client(ca.as_ref())
            .map_err(|error| ConnectError::Permanent(error.into()))?;
        let settings = LdapConnSettings::new()
            .set_starttls(*starttls)
            .set_config(Arc::new(tls));
        let url = url.clone();
        let bind = bind.clone();
        let bound = self.run_isolated(async move {
            let (connection, mut ldap) =
                LdapConnAsync::from_url_with_settings(settings, &url).await?;
            tokio::spawn(connection.drive());
            let Some((name, password)) = bind else {
                return Ok((ldap, None));
            };
            let result = ldap.simple_bind(&name, password.expose()).await?;
            Ok((ldap, Some(result)))
        });
        match bound.await {
            Ok((ldap, None)) => Ok(ldap),
            Ok((ldap, Some(result))) => self
                .check(&result, LdapOperation::Bind)
                .map(|()| ldap)
                .map_err(ConnectError::Permanent),
            Err(error) if error.to_string().contains("certificate") => Err(
                ConnectError::Permanent(RemoteError::LdapCertificate(Box::new(error))),
            ),
            Err(error) => Err(ConnectError::Transient(error)),
        }
    }

    /// Runs `work` with a deadline. It gets its own task, because ldap3 panics on a malformed
    /// reply.
    async fn run_isolated<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, LdapError>> + Send + 'static,
    ) -> Result<T, RemoteError> {
        let url = self.settings.url.to_string();
        match tokio::spawn(tokio::time::timeout(TIMEOUT, work)).await {
            Ok(Ok(Ok(value))) => Ok(value),
            Ok(Ok(Err(cause))) => Err(RemoteError::LdapConnection {
                url,
                cause: Box::new(cause),
            }),
            Ok(Err(_elapsed)) => Err(RemoteError::LdapTimeout {
                url,
                timeout: TIMEOUT,
            }),
            Err(_panic) => Err(RemoteError::LdapMalformed { url }),
        }
    }
}

fn parse_reply(SearchResult(entries, result): SearchResult) -> Reply {
    let cookie = result.ctrls.iter().find_map(|control| match control {
        Control(Some(ControlType::PagedResults), raw) => Some(raw.parse::<PagedResults>().cookie),
        _ => None,
    });
    Reply {
        entries: entries.into_iter().map(SearchEntry::construct).collect(),
        result,
        next_cookie: cookie.unwrap_or_default(),
    }
}

/// Returns an attribute's values. The name is matched in any letter case, since servers differ.
pub fn values<'e>(entry: &'e SearchEntry, attribute: &str) -> &'e [String] {
    entry
        .attrs
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(attribute))
        .map_or(&[], |(_, values)| values)
}

/// Returns the first value of a binary attribute, which ldap3 files as text if it happens to be
/// valid UTF-8.
pub fn bytes<'e>(entry: &'e SearchEntry, attribute: &str) -> Option<&'e [u8]> {
    let binary = entry
        .bin_attrs
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(attribute));
    let binary = binary
        .and_then(|(_, values)| values.first())
        .map(Vec::as_slice);
    binary.or(values(entry, attribute).first().map(String::as_bytes))
}

/// Normalises a DN (RFC 4514), so that letter case, spacing and escapes make no difference. The
/// result is only for comparing, and is not sent to a server.
pub fn normalize_dn(name: &str) -> String {
    let mut normal = String::new();
    let mut part = Vec::new();
    let mut rest = name.as_bytes();
    let mut end_part = |part: &mut Vec<u8>, separator: Option<&u8>| {
        let text = String::from_utf8_lossy(&std::mem::take(part)).to_lowercase();
        normal += &ldap3::dn_escape(text.split_whitespace().collect::<Vec<_>>().join(" "));
        normal.extend(separator.map(|byte| char::from(*byte)));
    };
    let digit = |byte: &u8| char::from(*byte).to_digit(16).map(|digit| digit as u8);
    loop {
        rest = match rest {
            [b'\\', high, low, rest @ ..]
                if let Some((high, low)) = digit(high).zip(digit(low)) =>
            {
                part.push(high << 4 | low);
                rest
            }
            [separator @ (b',' | b'=' | b'+'), rest @ ..] => {
                end_part(&mut part, Some(separator));
                rest
            }
            [b'\\', byte, rest @ ..] | [byte, rest @ ..] => {
                part.push(*byte);
                rest
            }
            [] => break,
        }
    }
    end_part(&mut part, None);
    normal
}

#[cfg(test)]
mod tests {
    use super::normalize_dn;

    #[test]
    fn spellings_of_one_name_are_the_same_and_other_names_are_not() {
        let plain = normalize_dn(r"cn=équipe\, nord,dc=example");
        for spelling in [
            r"CN = Équipe\2C  Nord , DC=Example",
            r"cn=\C3\A9quipe\2c nord,dc=example",
        ] {
            assert_eq!(normalize_dn(spelling), plain);
        }
        assert_ne!(
            normalize_dn(r"cn=a\,ou=b,dc=example"),
            normalize_dn("cn=a,ou=b,dc=example")
        );
    }
}
