//! An LDAP client that binds, runs paged searches and modifies entries.

use std::sync::Arc;

use ldap3::controls::{Control, ControlType, PagedResults};
use ldap3::{
    LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Mod, Scope, SearchEntry, SearchResult,
};

use super::{DEADLINE, ListingBudget, PAUSES};
use crate::base::quoting::quoted;
use crate::config::directory::Ldap;

const SIZE_LIMIT: u32 = 4;
const REFERRAL: u32 = 10;
const NO_SUCH_OBJECT: u32 = 32;
const INVALID_CREDENTIALS: u32 = 49;
const INSUFFICIENT_ACCESS: u32 = 50;
const BUSY: u32 = 51;
const UNAVAILABLE: u32 = 52;

pub struct Connection<'s> {
    settings: &'s Ldap,
    open: Option<ldap3::Ldap>,
}

/// The entries, the result, and the cookie of the next page.
type Reply = (Vec<SearchEntry>, LdapResult, Vec<u8>);

impl<'s> Connection<'s> {
    /// Creates a connection that is opened on first use.
    pub fn to(settings: &'s Ldap) -> Self {
        Self {
            settings,
            open: None,
        }
    }

    /// Calls `take` with each page of the entries under `base` that match `filter`.
    pub async fn list_people(
        &mut self,
        attributes: &[String],
        most: usize,
        mut take: impl FnMut(Vec<SearchEntry>) + Send,
    ) -> Result<(), String> {
        let Ldap {
            base,
            filter,
            page_size,
            ..
        } = self.settings;
        let mut cookie = Vec::new();
        let mut tally = ListingBudget::up_to(most);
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
                    Ok(read(
                        ldap.with_controls(page)
                            .search(&base, Scope::Subtree, &filter, attributes)
                            .await?,
                    ))
                }
            };
            // Only the first page is retried, as a paging cookie is valid only on the connection
            // that issued it.
            let (entries, result, next) = self.perform(cookie.is_empty(), search).await?;
            self.check(&result, &format!("the search of {base}"))?;
            tally.add_page(entries.len())?;
            take(entries);
            if next.is_empty() {
                return Ok(());
            }
            cookie = next;
        }
    }

    /// Reads all values of an entry's attribute. Active Directory returns a long list in ranges,
    /// such as `member;range=0-1499`.
    pub async fn all_values(
        &mut self,
        name: &str,
        attribute: &str,
        most: usize,
    ) -> Result<Vec<String>, String> {
        let attribute = attribute.to_lowercase();
        let mut asked = attribute.clone();
        let mut all = Vec::new();
        let mut tally = ListingBudget::up_to(most);
        loop {
            let entry = self.entry(name, &asked).await?;
            let range = entry.attrs.iter().find(|(name, _)| {
                name.to_lowercase()
                    .starts_with(&format!("{attribute};range="))
            });
            let found = range.map_or(values(&entry, &attribute), |(_, found)| found);
            tally.add_page(found.len())?;
            all.extend_from_slice(found);
            if range.is_none_or(|(name, _)| name.ends_with('*')) {
                return Ok(all);
            }
            asked = format!("{attribute};range={}-*", tally.items);
        }
    }

    async fn entry(&mut self, name: &str, attribute: &str) -> Result<SearchEntry, String> {
        let (mut entries, result, _) = self.look_up(name, &[attribute]).await?;
        self.check(&result, &format!("the reading of {name}"))?;
        entries
            .pop()
            .ok_or_else(|| format!("{name} cannot be read; check what `bind_dn` may do"))
    }

    /// Reads an entry, or returns `None` if it is gone, hidden or on another server.
    pub async fn entry_if_any(
        &mut self,
        name: &str,
        attributes: &[&str],
    ) -> Result<Option<SearchEntry>, String> {
        let (mut entries, result, _) = self.look_up(name, attributes).await?;
        if ![REFERRAL, NO_SUCH_OBJECT, INSUFFICIENT_ACCESS].contains(&result.rc) {
            self.check(&result, &format!("the reading of {name}"))?;
        }
        Ok(entries.pop())
    }

    async fn look_up(&mut self, name: &str, attributes: &[&str]) -> Result<Reply, String> {
        let search = |mut ldap: ldap3::Ldap| {
            let (name, attributes): (_, Vec<_>) = (
                name.to_owned(),
                attributes.iter().map(ToString::to_string).collect(),
            );
            async move {
                Ok(read(
                    ldap.search(&name, Scope::Base, "(objectClass=*)", attributes)
                        .await?,
                ))
            }
        };
        self.perform(true, search).await
    }

    /// Modifies an entry, and leaves it to the caller to check the result. The change may be
    /// retried, so it must be safe to repeat.
    pub async fn modify(
        &mut self,
        name: &str,
        changes: &[Mod<String>],
    ) -> Result<LdapResult, String> {
        let modify = |mut ldap: ldap3::Ldap| {
            let name = name.to_owned();
            let changes = changes.to_vec();
            async move { Ok((Vec::new(), ldap.modify(&name, changes).await?, Vec::new())) }
        };
        Ok(self.perform(true, modify).await?.1)
    }

    pub fn check(&self, result: &LdapResult, what: &str) -> Result<(), String> {
        let cure = match result.rc {
            0 => return Ok(()),
            SIZE_LIMIT => "; raise the server's size limit for `bind_dn`, for paged searches too",
            NO_SUCH_OBJECT => "; check that name, and that `bind_dn` may read it",
            INVALID_CREDENTIALS => "; check `bind_dn` and `password`",
            INSUFFICIENT_ACCESS => "; check what `bind_dn` may do",
            _ => "",
        };
        Err(format!(
            "{} refused {what}: {}{cure}",
            self.settings.url,
            quoted(&result.to_string())
        ))
    }

    async fn perform<F>(
        &mut self,
        may_repeat: bool,
        operation: impl Fn(ldap3::Ldap) -> F,
    ) -> Result<Reply, String>
    where
        F: Future<Output = Result<Reply, LdapError>> + Send + 'static,
    {
        let mut pauses = PAUSES.iter().filter(|_| may_repeat);
        loop {
            let reply = match self.open.take() {
                Some(ldap) => Ok(ldap),
                None => self.connect().await?,
            };
            let reply = match reply {
                Ok(ldap) => {
                    let reply = self.guarded(operation(ldap.clone())).await;
                    self.open = reply.is_ok().then_some(ldap);
                    reply
                }
                Err(cause) => Err(cause),
            };
            let is_passing = reply.as_ref().map_or(true, |(_, result, _)| {
                [BUSY, UNAVAILABLE].contains(&result.rc)
            });
            match pauses.next().filter(|_| is_passing) {
                Some(pause) => tokio::time::sleep(*pause).await,
                None => return reply,
            }
        }
    }

    /// Connects and binds. The inner error is transient and may be retried; the outer one is final.
    /// A refused password is final, since retrying could lock the account.
    async fn connect(&self) -> Result<Result<ldap3::Ldap, String>, String> {
        let Ldap {
            url,
            starttls,
            bind,
            ca,
            ..
        } = self.settings;
        let tls = crate::net::tls::client(ca.as_ref()).map_err(|error| error.to_string())?;
        let settings = LdapConnSettings::new()
            .set_starttls(*starttls)
            .set_config(Arc::new(tls));
        let url = url.clone();
        let bind = bind.clone();
        let bound = self.guarded(async move {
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
            Ok((ldap, result)) => result
                .map_or(Ok(()), |result| self.check(&result, "the bind"))
                .map(|()| Ok(ldap)),
            Err(cause) if cause.contains("certificate") => {
                Err(format!("{cause}; for a private CA, set its `ca`"))
            }
            Err(cause) => Ok(Err(cause)),
        }
    }

    /// Runs `work` with a deadline. It gets its own task, because ldap3 panics on a malformed
    /// reply.
    async fn guarded<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, LdapError>> + Send + 'static,
    ) -> Result<T, String> {
        let url = &self.settings.url;
        match tokio::spawn(tokio::time::timeout(DEADLINE, work)).await {
            Ok(Ok(result)) => result.map_err(|error| format!("{url}: {error}")),
            Ok(Err(_)) => Err(format!("{url}: no answer within {DEADLINE:?}")),
            Err(_) => Err(format!("{url} answered something that is not LDAP")),
        }
    }
}

fn read(SearchResult(entries, result): SearchResult) -> Reply {
    let cookie = result.ctrls.iter().find_map(|control| match control {
        Control(Some(ControlType::PagedResults), raw) => Some(raw.parse::<PagedResults>().cookie),
        _ => None,
    });
    (
        entries.into_iter().map(SearchEntry::construct).collect(),
        result,
        cookie.unwrap_or_default(),
    )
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

/// Normalises a DN (RFC 4514), so that letter case, spacing and escapes make no difference.
pub fn normal_dn(name: &str) -> String {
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
    use super::normal_dn;

    #[test]
    fn spellings_of_one_name_are_the_same_and_other_names_are_not() {
        let plain = normal_dn(r"cn=équipe\, nord,dc=example");
        for spelling in [
            r"CN = Équipe\2C  Nord , DC=Example",
            r"cn=\C3\A9quipe\2c nord,dc=example",
        ] {
            assert_eq!(normal_dn(spelling), plain);
        }
        assert_ne!(
            normal_dn(r"cn=a\,ou=b,dc=example"),
            normal_dn("cn=a,ou=b,dc=example")
        );
    }
}
