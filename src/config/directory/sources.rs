//! Reads `[sources.NAME]`, the files and systems that the directory's people come from.
//!
//! The *directory* is doorward's own list of people, and a *profile* is the record that one source
//! has of a person. A signed-in user is *linked* to the person whose key field equals one of their
//! claims. The *primary* source decides whether a person is active. A *dimension* is a field, such
//! as `division`, whose values become groupings that rules can test.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use encoding_rs::Encoding;

use super::RemovalLimit;
use super::dimensions::slug;
use super::remote::{self, Api, Ldap};
use crate::base::secret::Secret;
use crate::config::keys::{self, TypeKeys};
use crate::config::reader::{Item, Named, Table};
use crate::config::sheet::words::truth_value;
use crate::config::{lists, typed_table};

const MIN_TOKEN_LENGTH: usize = 16;

#[derive(Debug)]
pub struct PeopleSource {
    pub name: String,
    /// The source's precedence. The lowest rank wins, and a source marked `primary` has rank 0.
    pub rank: usize,
    pub feed: Feed,
    pub fields: Fields,
    pub activity: Activity,
    /// The dimensions that this source supplies, each as its slug and its key in a profile.
    pub dimensions: Vec<(String, String)>,
    /// The providers whose users can be linked to a person whose leading record is from this
    /// source. The primary source's record leads, or else an active one before others, by rank.
    pub providers: Vec<String>,
    /// How often the source is synced. `None` means that there is no schedule.
    pub every: Option<Duration>,
    pub removal_limit: RemovalLimit,
}

/// The type of a source, with the settings for reading it.
#[derive(Debug)]
pub enum Feed {
    File(PeopleFile),
    Ldap(LdapSearch),
    /// A SCIM client pushes people, and authenticates with this token.
    Scim(Secret),
    Okta(Api),
}

impl Feed {
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::File(_) => "file",
            Self::Ldap(_) => "ldap",
            Self::Scim(_) => "scim",
            Self::Okta(_) => "okta",
        }
    }
}

#[derive(Clone, Debug)]
pub struct PeopleFile {
    pub path: PathBuf,
    pub encoding: Option<&'static Encoding>,
    /// How to read a date such as `4/1/2027`, where the file itself does not show the order.
    pub dates: Option<DateOrder>,
    /// The decimal mark, where the file itself does not show it.
    pub decimal_mark: Option<char>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Debug)]
pub struct LdapSearch {
    pub server: Ldap,
    /// The LDAP attributes to fetch, in addition to those that other settings name.
    pub attributes: Vec<String>,
}

/// The keys of a profile that doorward itself reads.
#[derive(Debug)]
pub struct Fields {
    pub id: String,
    pub email: String,
    /// The field that is matched with a user's claim to link them.
    pub key: String,
    pub manager: String,
    /// The fields that may hold the person's name. The first one with a value is used.
    pub name: Vec<String>,
    /// The field that says whether the person is active, if the source has one.
    pub state: Option<String>,
    /// The fields for which a file must have a column.
    pub required: Vec<String>,
}

/// Decides which values of the state field mean that a person is active, ignoring letter case.
#[derive(Debug)]
pub enum Activity {
    /// A person is active if the value is one of the defaults for the source's type.
    Default(&'static [&'static str]),
    ActiveWhen(Vec<String>),
    InactiveWhen(Vec<String>),
}

impl Activity {
    pub fn is_active(&self, value: &str) -> bool {
        // A spreadsheet writes booleans in its own language, such as `WAHR` for `true`.
        let is_same_boolean = |word: &str| {
            word.to_lowercase()
                .parse()
                .is_ok_and(|truth| truth_value(value) == Some(truth))
        };
        let is_match =
            |word: &str| word.to_lowercase() == value.to_lowercase() || is_same_boolean(word);
        match self {
            Self::Default(words) => words.iter().any(|word| is_match(word)),
            Self::ActiveWhen(words) => words.iter().any(|word| is_match(word)),
            Self::InactiveWhen(words) => !words.iter().any(|word| is_match(word)),
        }
    }
}

/// The default field names and active states of a source type.
struct SourceDefaults {
    id: &'static str,
    email: &'static str,
    manager: &'static str,
    state: Option<&'static str>,
    active_when: &'static [&'static str],
}

const FILE: SourceDefaults = SourceDefaults {
    id: "id",
    email: "email",
    manager: "manager",
    state: None,
    active_when: &["active", "enabled", "true", "yes", "y", "1"],
};
const LDAP: SourceDefaults = SourceDefaults {
    id: "entryUUID",
    email: "mail",
    ..FILE
};
const SCIM: SourceDefaults = SourceDefaults {
    state: Some("active"),
    ..FILE
};
const OKTA: SourceDefaults = SourceDefaults {
    manager: "managerId",
    state: Some("status"),
    // Someone who is locked out or has forgotten a password has not left.
    active_when: &[
        "ACTIVE",
        "PROVISIONED",
        "RECOVERY",
        "PASSWORD_EXPIRED",
        "LOCKED_OUT",
    ],
    ..FILE
};

/// How the settings of one type of source are read.
#[derive(Clone, Copy)]
struct Reader {
    read_feed: fn(&Table<'_>) -> Option<Feed>,
    defaults: &'static SourceDefaults,
}

const TYPES: [(&TypeKeys, Reader); 4] = [
    (
        &keys::FILE_SOURCE,
        Reader {
            read_feed: file,
            defaults: &FILE,
        },
    ),
    (
        &keys::LDAP_SOURCE,
        Reader {
            read_feed: ldap,
            defaults: &LDAP,
        },
    ),
    (
        &keys::SCIM_SOURCE,
        Reader {
            read_feed: scim,
            defaults: &SCIM,
        },
    ),
    (
        &keys::OKTA_SOURCE,
        Reader {
            read_feed: okta,
            defaults: &OKTA,
        },
    ),
];

/// Reads every source. `key` is the claim that links users to people, and `removal_limit` is the
/// default for a source that sets none.
pub fn read(
    root: &Table<'_>,
    key: &str,
    removal_limit: RemovalLimit,
    providers: &Named<Table<'_>>,
) -> Named<Arc<PeopleSource>> {
    let mut primary = None;
    let mut first_at = None;
    let sources = root.named("sources", &keys::SOURCE, |name, table| {
        // When rules saved in the console are applied to a running configuration, its sources are
        // reused, because their secrets are not read again.
        if let Some(known) = table
            .at
            .source
            .base
            .as_ref()
            .and_then(|base| base.directory.source(name))
        {
            return Some(Arc::clone(known));
        }
        first_at.get_or_insert(table.at);
        let is_primary = table.optional("primary", Item::flag).unwrap_or(false);
        if let Some(other) = is_primary.then(|| primary.replace(name)).flatten() {
            return table.at.error(
                format!("`{other}` is the primary source already"),
                "keep one `primary = true`",
            );
        }
        let Reader {
            read_feed,
            defaults,
        } = typed_table::choose_reader(&table, "source", &TYPES)?;
        let dimensions = table
            .optional("dimensions", |item| item.each(dimension))
            .unwrap_or_default();
        let feed = read_feed(&table);
        let fields = fields(&table, key, defaults);
        let providers = linked_providers(&table, providers);
        Some(Arc::new(PeopleSource {
            name: name.into(),
            // The table's byte offset puts the other sources in the file's order.
            rank: if is_primary { 0 } else { table.at.id() + 1 },
            activity: activity(&table, &fields, defaults)?,
            fields,
            dimensions,
            providers: providers?,
            every: table.duration_or_off("every", Some(Duration::from_hours(1))),
            removal_limit: RemovalLimit::of(Some(&table), removal_limit),
            feed: feed?,
        }))
    });
    if let (None, Some(at), 2..) = (primary, first_at, sources.names().count()) {
        at.warn(
            "no source is marked as primary, so the first in the file is used as the primary",
            "set `primary = true` on one source",
        );
    }
    sources
}

fn file(table: &Table<'_>) -> Option<Feed> {
    let orders = [
        ("day_first", DateOrder::DayFirst),
        ("month_first", DateOrder::MonthFirst),
    ];
    Some(Feed::File(PeopleFile {
        encoding: table.optional("encoding", lists::encoding),
        dates: table.optional("dates", |item| item.one_of(&orders)),
        decimal_mark: table.optional("decimal_mark", |item| {
            item.one_of(&[(".", '.'), (",", ',')])
        }),
        path: table
            .at
            .resolve(table.require("path", "path = \"people.csv\"")?.text()?),
    }))
}

fn ldap(table: &Table<'_>) -> Option<Feed> {
    let attributes = table
        .optional("attributes", Item::texts)
        .unwrap_or_else(|| vec!["*".into(), "memberOf".into()]);
    Some(Feed::Ldap(LdapSearch {
        server: Ldap::read(table)?,
        attributes,
    }))
}

fn scim(table: &Table<'_>) -> Option<Feed> {
    let token = remote::token(table)?;
    // An empty token is one that the current command did not need to load.
    if (1..MIN_TOKEN_LENGTH).contains(&token.expose().len()) {
        let message = format!("its `token` is shorter than {MIN_TOKEN_LENGTH} characters");
        return table
            .at
            .error(message, "use the output of `openssl rand -hex 32`");
    }
    Some(Feed::Scim(token))
}

fn okta(table: &Table<'_>) -> Option<Feed> {
    Api::read(table).map(Feed::Okta)
}

fn fields(source: &Table<'_>, key: &str, defaults: &SourceDefaults) -> Fields {
    let table = source.optional("fields", |item| item.table("`fields`", &keys::FIELDS));
    let field = |name| table.as_ref()?.optional(name, Item::text).map(String::from);
    let id = field("id").unwrap_or(defaults.id.into());
    let email = field("email");
    let own_key = field("key");
    let manager = field("manager");
    let name = field("name");
    let state = field("state");

    let address = email.clone().unwrap_or(defaults.email.into());
    let key = own_key.unwrap_or_else(|| {
        if key == "email" {
            address.clone()
        } else {
            key.into()
        }
    });
    // A field that the administrator named must exist, whereas most default ones may be absent.
    let given = [email, manager.clone(), name.clone(), state.clone()]
        .into_iter()
        .flatten();
    Fields {
        required: [id.clone(), key.clone()].into_iter().chain(given).collect(),
        id,
        email: address,
        key,
        manager: manager.unwrap_or(defaults.manager.into()),
        name: name.map_or_else(
            || {
                ["displayName", "name", "cn", "name.formatted"]
                    .map(String::from)
                    .into()
            },
            |name| vec![name],
        ),
        state: state.or(defaults.state.map(String::from)),
    }
}

fn activity(table: &Table<'_>, fields: &Fields, defaults: &SourceDefaults) -> Option<Activity> {
    match (table.get("active_when"), table.get("inactive_when")) {
        (Some(_), Some(item)) => item.at.error(
            "`active_when` and `inactive_when` do not go together",
            "keep one",
        ),
        (Some(item), None) | (None, Some(item)) if fields.state.is_none() => item.at.error(
            format!("`{}` has no field to read", item.key),
            "name it: fields = { state = \"status\" }",
        ),
        (Some(item), None) => item.one_or_more_texts().map(Activity::ActiveWhen),
        (None, Some(item)) => item.one_or_more_texts().map(Activity::InactiveWhen),
        (None, None) => Some(Activity::Default(defaults.active_when)),
    }
}

fn dimension(item: Item<'_>) -> Option<(String, String)> {
    match (slug(item.text()?), item.text()?) {
        (slug, _) if slug.is_empty() => item.at.error(
            "a dimension needs a letter or a digit",
            "name a key of the profile",
        ),
        (slug, key) => Some((slug, key.into())),
    }
}

fn linked_providers(table: &Table<'_>, providers: &Named<Table<'_>>) -> Option<Vec<String>> {
    match table.get("providers") {
        Some(item) => {
            item.one_or_more(|each| providers.lookup(each).and(each.text()).map(String::from))
        }
        None if providers.names().count() > 1 => table.report_missing(
            "`providers`, which is required when there are several providers",
            &["providers"],
            "name the providers that this source's people sign in with: providers = [\"NAME\"]",
        ),
        None => Some(providers.names().map(String::from).collect()),
    }
}
