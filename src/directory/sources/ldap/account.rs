//! Reads an LDAP account's state: whether it is disabled, when it expires, and its addresses.

use jiff::Timestamp;
use ldap3::SearchEntry;

use crate::directory::remote::ldap::{bytes, values};
use crate::directory::sources::error::UnreadableAttribute;

/// The attributes that this module reads. Some servers return them only when asked by name.
pub const ATTRIBUTES: [&str; 10] = [
    "userAccountControl",
    "sAMAccountType",
    "accountExpires",
    "shadowExpire",
    "nsAccountLock",
    "pwdAccountLockedTime",
    "proxyAddresses",
    "userPrincipalName",
    "otherMailbox",
    "mailAlternateAddress",
];
/// The flag for a disabled account in Active Directory's `userAccountControl`.
const ACCOUNT_DISABLED: i64 = 2;
/// The value of OpenLDAP's `pwdAccountLockedTime` for a permanent lock. Any other value is a
/// lockout after wrong passwords, which anybody can cause.
const LOCKED_PERMANENTLY: &str = "000001010000Z";
/// Windows counts in ticks of 100 ns from 1601.
const WINDOWS_TICKS_PER_MILLISECOND: i64 = 10_000;
const MILLISECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600_000;
const MILLISECONDS_PER_DAY: i64 = 86_400_000;

pub struct Account {
    pub is_disabled: bool,
    /// When the account expires, which may be in the past. `None` means never.
    pub ends_at: Option<Timestamp>,
    /// The account's further addresses, as the server writes them and not yet validated.
    pub addresses: Vec<String>,
    /// Why the account counts as disabled, if that is only because its state cannot be read.
    pub unreadable: Option<UnreadableAttribute>,
}

impl Account {
    pub fn of(entry: &SearchEntry) -> Self {
        let addresses = addresses(entry);
        match read_state(entry) {
            Ok(State {
                is_disabled,
                ends_at,
            }) => Self {
                is_disabled,
                ends_at,
                addresses,
                unreadable: None,
            },
            Err(error) => Self {
                is_disabled: true,
                ends_at: None,
                addresses,
                unreadable: Some(error),
            },
        }
    }
}

struct State {
    is_disabled: bool,
    ends_at: Option<Timestamp>,
}

fn read_state(entry: &SearchEntry) -> Result<State, UnreadableAttribute> {
    let number = |name: &'static str| {
        values(entry, name)
            .first()
            .map(|text| {
                text.trim()
                    .parse::<i64>()
                    .map_err(|_| UnreadableAttribute { name })
            })
            .transpose()
    };
    let has = |name, wanted: &str| {
        values(entry, name)
            .iter()
            .any(|value| value.eq_ignore_ascii_case(wanted))
    };
    // A contact has no account, so it has neither these attributes nor `userAccountControl`.
    let is_windows_account =
        bytes(entry, "objectSid").is_some() || !values(entry, "sAMAccountType").is_empty();
    let flags = match number("userAccountControl")? {
        None if is_windows_account => {
            return Err(UnreadableAttribute {
                name: "userAccountControl",
            });
        }
        flags => flags.unwrap_or(0),
    };
    let is_disabled = flags & ACCOUNT_DISABLED != 0
        || has("nsAccountLock", "true")
        || has("pwdAccountLockedTime", LOCKED_PERMANENTLY);

    // Zero, a negative number and `i64::MAX` all mean never. The last is out of range for a
    // `Timestamp`, and so is dropped below.
    let windows_end = number("accountExpires")?.filter(|ticks| *ticks > 0);
    let windows_end = windows_end
        .map(|ticks| ticks / WINDOWS_TICKS_PER_MILLISECOND - MILLISECONDS_FROM_1601_TO_1970);
    let shadow_end = number("shadowExpire")?
        .filter(|days| *days > 0)
        .map(|days| days.saturating_mul(MILLISECONDS_PER_DAY));
    let ends = [windows_end, shadow_end]
        .into_iter()
        .flatten()
        .filter_map(|end| Timestamp::from_millisecond(end).ok());
    Ok(State {
        is_disabled,
        ends_at: ends.min(),
    })
}

fn addresses(entry: &SearchEntry) -> Vec<String> {
    let for_mail = values(entry, "proxyAddresses").iter().filter_map(|value| {
        value
            .split_once(':')
            .filter(|(kind, _)| kind.eq_ignore_ascii_case("smtp"))
            .map(|(_, address)| address)
    });
    let plain = ["userPrincipalName", "otherMailbox", "mailAlternateAddress"]
        .into_iter()
        .flat_map(|name| values(entry, name));
    for_mail.map(String::from).chain(plain.cloned()).collect()
}
