//! Validates, stores and searches typed access lists, such as lists of email addresses or IP
//! ranges.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwap;
use foldhash::HashSet;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::case::Case;

const MAX_TEXT_CHARS: usize = 255;

/// A list that its owner may replace while rules go on using it.
pub type SharedList = Arc<ArcSwap<List>>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ListKind {
    #[default]
    Text,
    Email,
    Ip,
    /// The 14-digit numbers that identify French business establishments.
    Siret,
    /// The five-character codes of French communes. Those in Corsica begin with `2A` or `2B`.
    Insee,
}

impl ListKind {
    /// Describes a valid value of this kind, for an error message.
    pub fn expectation(self) -> &'static str {
        match self {
            Self::Text => "text of at most 255 characters",
            Self::Email => "an e-mail address, such as \"name@example.com\"",
            Self::Ip => "an address or a CIDR range, such as \"192.0.2.0/24\"",
            Self::Siret => "a SIRET of 14 digits",
            Self::Insee => "a five-character commune code, such as \"75056\" or \"2A004\"",
        }
    }

    /// Returns the normalized form in which a value is stored and looked up.
    fn normalize(self, value: &str) -> Cow<'_, str> {
        match self {
            Self::Text | Self::Ip => Cow::Borrowed(value),
            Self::Email => Case::IgnoreInAddress.fold(value),
            Self::Siret => Cow::Owned(value.replace(char::is_whitespace, "")),
            Self::Insee => Case::IgnoreAscii.fold(value),
        }
    }

    fn is_valid(self, normalized: &str) -> bool {
        let digits = |text: &str, count| {
            text.len() == count && text.bytes().all(|byte| byte.is_ascii_digit())
        };
        match self {
            Self::Text => normalized.chars().count() <= MAX_TEXT_CHARS,
            Self::Email => {
                split_address(normalized)
                    .is_some_and(|(local, domain)| !local.is_empty() && !domain.is_empty())
                    && !normalized.contains(char::is_whitespace)
            }
            Self::Ip => parse_range(normalized).is_some(),
            Self::Siret => digits(normalized, 14),
            Self::Insee => {
                let corsican = normalized
                    .strip_prefix("2a")
                    .or_else(|| normalized.strip_prefix("2b"));
                digits(normalized, 5) || corsican.is_some_and(|commune| digits(commune, 3))
            }
        }
    }
}

/// Splits an email address into its local part and domain, if it has exactly one `@`.
pub fn split_address(value: &str) -> Option<(&str, &str)> {
    value
        .split_once('@')
        .filter(|(_, domain)| !domain.contains('@'))
}

/// Parses a CIDR range, or a single address as a range of one.
fn parse_range(text: &str) -> Option<IpNet> {
    let range: IpNet = text
        .parse()
        .ok()
        .or_else(|| Some(text.parse::<IpAddr>().ok()?.into()))?;
    // Addresses are looked up in their IPv4 form where they have one, so ranges are kept in it.
    // An IPv4-mapped address has 96 bits before the IPv4 part.
    match (
        range.addr().to_canonical(),
        range.prefix_len().checked_sub(96),
    ) {
        (address @ IpAddr::V4(_), Some(length)) => IpNet::new(address, length).ok(),
        _ => Some(range),
    }
}

#[derive(Debug)]
pub struct ListBuilder(List);

impl ListBuilder {
    pub fn new(kind: ListKind) -> Self {
        Self(List {
            kind,
            ..List::default()
        })
    }

    /// Returns false, and adds nothing, if the value does not fit the list's type.
    #[must_use]
    pub fn add(&mut self, value: &str) -> bool {
        let list = &mut self.0;
        let normalized = list.kind.normalize(value);
        if !list.kind.is_valid(&normalized) {
            return false;
        }
        match list.kind {
            ListKind::Ip => parse_range(value)
                .into_iter()
                .for_each(|range| list.ranges.add(range)),
            _ => drop(list.exact.insert(normalized.into())),
        }
        true
    }

    pub fn finish(self) -> List {
        self.0
    }
}

#[derive(Debug, Default)]
pub struct List {
    kind: ListKind,
    /// The entries in their kind's normal form. A list of IP addresses has only `ranges`.
    exact: HashSet<Box<str>>,
    /// This set and the next two are `exact` folded for one `Case`, each built on first use.
    ascii_folded: OnceLock<HashSet<Box<str>>>,
    address_folded: OnceLock<HashSet<Box<str>>>,
    unicode_folded: OnceLock<HashSet<Box<str>>>,
    ranges: Ranges,
}

/// Networks by prefix length, so that a look-up costs one probe for each length in use.
#[derive(Debug, Default)]
struct Ranges {
    v4: BTreeMap<u8, HashSet<u32>>,
    v6: BTreeMap<u8, HashSet<u128>>,
}

impl Ranges {
    fn add(&mut self, range: IpNet) {
        match range.network() {
            IpAddr::V4(network) => self
                .v4
                .entry(range.prefix_len())
                .or_default()
                .insert(network.into()),
            IpAddr::V6(network) => self
                .v6
                .entry(range.prefix_len())
                .or_default()
                .insert(network.into()),
        };
    }

    fn len(&self) -> usize {
        self.v4
            .values()
            .map(HashSet::len)
            .chain(self.v6.values().map(HashSet::len))
            .sum()
    }

    fn contains(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.v4.iter().any(|(length, networks)| {
                Ipv4Net::new(address, *length)
                    .is_ok_and(|range| networks.contains(&range.network().into()))
            }),
            IpAddr::V6(address) => self.v6.iter().any(|(length, networks)| {
                Ipv6Net::new(address, *length)
                    .is_ok_and(|range| networks.contains(&range.network().into()))
            }),
        }
    }
}

impl List {
    pub fn kind(&self) -> ListKind {
        self.kind
    }

    /// The number of distinct entries.
    pub fn size(&self) -> usize {
        self.exact.len() + self.ranges.len()
    }

    /// Iterates over the text entries. A list of IP addresses and ranges yields none.
    pub fn entries(&self) -> impl Iterator<Item = &str> {
        self.exact.iter().map(|entry| &**entry)
    }

    /// Returns the set of entries, if values can be looked up in it without any normalization.
    pub(super) fn verbatim(&self, case: Case) -> Option<&HashSet<Box<str>>> {
        (self.kind == ListKind::Text && case == Case::Exact).then_some(&self.exact)
    }

    /// Returns whether `value` is listed. A list of email or IP addresses ignores `case`, and
    /// always compares in its own way.
    pub fn contains(&self, value: &str, case: Case) -> bool {
        if self.kind == ListKind::Ip {
            return value
                .parse()
                .is_ok_and(|address| self.contains_address(address));
        }
        // Full case folding would let a look-alike domain stand in for a listed one.
        let case = if self.kind == ListKind::Email {
            Case::Exact
        } else {
            case
        };
        let fold_all = || {
            self.exact
                .iter()
                .map(|entry| case.fold(entry).into())
                .collect()
        };
        let entries = match case {
            Case::IgnoreInAddress => self.address_folded.get_or_init(fold_all),
            Case::IgnoreUnicode => self.unicode_folded.get_or_init(fold_all),
            Case::IgnoreAscii if self.kind == ListKind::Text => {
                self.ascii_folded.get_or_init(fold_all)
            }
            _ => &self.exact,
        };
        entries.contains(&*case.fold(&self.kind.normalize(value)))
    }

    pub fn contains_address(&self, address: IpAddr) -> bool {
        self.ranges.contains(address.to_canonical())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list(kind: ListKind, values: &[&str]) -> List {
        let mut builder = ListBuilder::new(kind);
        assert!(values.iter().all(|value| builder.add(value)));
        builder.finish()
    }

    #[test]
    fn each_kind_takes_its_own_values_only() {
        let longest = "é".repeat(255);
        let too_long = "é".repeat(256);
        for (kind, good, bad) in [
            (ListKind::Text, longest.as_str(), too_long.as_str()),
            (ListKind::Email, "a@example.com", "a@b@example.com"),
            (ListKind::Email, "A@example.com", "example.com"),
            (ListKind::Ip, "2001:db8::/32", "10.0.0.0/33"),
            (ListKind::Siret, "732 829 320 00074", "7328293200007"),
            (ListKind::Insee, "2A004", "2C004"),
        ] {
            assert!(ListBuilder::new(kind).add(good), "{good}");
            assert!(!ListBuilder::new(kind).add(bad), "{bad}");
        }
    }

    #[test]
    fn ranges_cover_both_families_and_may_overlap() {
        let ranges = list(
            ListKind::Ip,
            &[
                "10.0.0.0/8",
                "10.1.0.0/16",
                "192.0.2.7",
                "2001:db8::/32",
                "::ffff:172.16.0.0/108",
            ],
        );
        for inside in [
            "10.200.0.1",
            "172.16.0.1",
            "192.0.2.7",
            "::ffff:10.0.0.1",
            "2001:db8::1",
        ] {
            assert!(ranges.contains(inside, Case::Exact), "{inside}");
        }
        for outside in [
            "9.255.255.255",
            "11.0.0.0",
            "192.0.2.8",
            "2001:db9::",
            "ten",
        ] {
            assert!(!ranges.contains(outside, Case::Exact), "{outside}");
        }
    }

    #[test]
    fn an_address_list_ignores_case_but_not_look_alikes() {
        let addresses = list(ListKind::Email, &["Kim@example.com", "zoë@example.com"]);
        assert!(addresses.contains("kIM@EXAMPLE.com", Case::Exact));
        assert!(addresses.contains("ZOË@example.com", Case::Exact));
        assert!(!addresses.contains("\u{212a}im@example.com", Case::IgnoreUnicode));
    }
}
