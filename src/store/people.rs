//! Reads the directory's people and manifests, as of the current generation.
//!
//! A *person* is an entry of the directory, joined from the records that *sources* (a file, LDAP,
//! SCIM or Okta) have of them. A *user* is an account at a provider, which may be linked to a
//! person. A *ruleset* is a named set of people defined by rules, and its *manifest* is its stored
//! members.
//!
//! A *generation* is one whole state of the directory. A row counts from the generation in its
//! `born` column, and the view `current_people` has the rows of the current one.

use serde::{Deserialize, Serialize};

use super::paging::{Cursor, Listed, Page, Paging};
use super::sql::{decode_from_word, prefix_end, sql};
use super::{Millis, Result, Store, StoreError};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum PersonState {
    Active,
    Deactivated,
    Removed,
    /// A user whom no source lists.
    #[default]
    Unlisted,
}

impl PersonState {
    pub fn has_left(self) -> bool {
        matches!(self, Self::Deactivated | Self::Removed)
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Deactivated => "deactivated",
            Self::Removed => "removed",
            Self::Unlisted => "unlisted",
        }
    }
}

decode_from_word!(PersonState);

#[derive(Clone, Debug, Default, sqlx_macros::FromRow)]
pub struct PersonRow {
    pub id: String,
    /// The value, such as an address, that a user's claim must have for them to be linked to this
    /// person.
    pub link_key: Option<String>,
    pub email: Option<String>,
    pub state: PersonState,
    pub manager_id: Option<String>,
    /// Of the users linked to this person, the one who signed in last.
    pub user_id: Option<String>,
    /// The ids and the address by which a rule can name this person, as a JSON array.
    pub names: String,
    /// The names of the sources that list this person, as a JSON array. It may be an empty string.
    pub sources: String,
    /// This person's entries in all manifests, as a JSON array. It may be an empty string.
    pub memberships: String,
    /// What each source says of this person, encrypted.
    pub sealed_records: String,
    /// The person's other addresses, in lower case. They are written with the row, but not read
    /// back with it.
    #[sqlx(skip)]
    pub aliases: Vec<String>,
}

impl PersonRow {
    /// Returns a key that sorts people by address: the lower-case address, a space and the id. `~`
    /// stands in for a missing address, so that it sorts after ASCII ones. The key is stored, and
    /// searches by address rely on this form.
    pub fn sort_key(&self) -> String {
        format!(
            "{} {}",
            self.email.as_deref().unwrap_or("~").to_ascii_lowercase(),
            self.id
        )
    }
}

impl Listed for PersonRow {
    fn cursor(&self) -> Cursor {
        // People are paged by `sort_key` alone, so the cursor's time is unused.
        Cursor::new(Millis(0), &self.sort_key())
    }
}

/// A membership of a ruleset that has ended.
#[derive(Clone, Debug, sqlx_macros::FromRow)]
pub struct FormerMember {
    pub id: String,
    pub ruleset: String,
    pub rule: String,
    pub person_id: String,
    pub email: Option<String>,
    pub created_at: Millis,
    pub expires_at: Option<Millis>,
    pub deleted_at: Millis,
}

impl Listed for FormerMember {
    fn cursor(&self) -> Cursor {
        Cursor::new(self.deleted_at, &self.id)
    }
}

/// How many people are members of a ruleset by one of its rules.
#[derive(Clone, Debug, sqlx_macros::FromRow)]
pub struct MemberCount {
    pub ruleset: String,
    pub rule: String,
    pub active: i64,
    /// The members who no longer qualify, but are in their grace period. `active` leaves them out.
    pub expiring: i64,
}

#[derive(sqlx_macros::FromRow)]
pub struct DirectoryHead {
    /// The number of the current generation.
    pub generation: i64,
    /// When the passing of time alone could next change a manifest.
    pub next_change: Option<Millis>,
}

/// Selects the people who match any of these ids, keys or user ids.
#[derive(Clone, Copy, Default)]
pub struct PeopleSelector<'a> {
    pub ids: &'a [&'a str],
    /// Values of `PersonRow::link_key`.
    pub keys: &'a [&'a str],
    pub user_ids: &'a [&'a str],
}

/// Filters a listing of people. Each part that is given must match.
#[derive(Clone, Copy, Default)]
pub struct PeopleFilter<'a> {
    pub address_start: Option<&'a str>,
    pub source: SourceFilter<'a>,
    pub member_of: Option<MembershipFilter<'a>>,
}

/// Selects people by the sources that list them.
#[derive(Clone, Copy, Default)]
pub enum SourceFilter<'a> {
    /// Includes the rows that stand in for users whom no source lists.
    #[default]
    Everyone,
    ListedByAny,
    ListedBy(&'a str),
}

/// Selects the members of a ruleset, or only those who are members by one of its rules.
#[derive(Clone, Copy)]
pub struct MembershipFilter<'a> {
    pub ruleset: &'a str,
    pub rule: Option<&'a str>,
}

/// The directory's people and their memberships of rulesets.
#[derive(Clone, Copy)]
pub struct DirectoryStore<'s> {
    pub(super) store: &'s Store,
}

impl DirectoryStore<'_> {
    pub async fn head(self) -> Result<DirectoryHead> {
        sql("SELECT generation, next_change FROM directory_head")
            .row(&self.store.background_readers)
            .await?
            .ok_or(StoreError::Damaged("directory"))
    }

    /// Returns the encrypted catalogue of the profile keys and attribute values that the sources
    /// have, or `None` if no sync has stored one.
    pub async fn sealed_catalogue(self) -> Result<Option<String>> {
        sql("SELECT sealed_catalogue FROM directory_head")
            .one_value(&self.store.background_readers)
            .await
    }

    /// Reads all people in one statement, so that they all come from the same generation.
    pub async fn all_people(self) -> Result<Vec<PersonRow>> {
        sql("SELECT * FROM current_people")
            .rows(&self.store.background_readers)
            .await
    }

    /// Returns the selected people and their managers at every level.
    pub async fn people_with_managers(self, people: PeopleSelector<'_>) -> Result<Vec<PersonRow>> {
        let mut query = sql("WITH RECURSIVE wanted (id) AS (");
        for (column, values) in [
            ("id", people.ids),
            ("link_key", people.keys),
            ("user_id", people.user_ids),
        ] {
            // The `id` part is written even with no values, as a recursive query needs a first
            // term.
            if !values.is_empty() || column == "id" {
                query
                    .push(format_args!(
                        "SELECT id FROM current_people WHERE {column} IN "
                    ))
                    .push_list(values);
                query.push(" UNION ");
            }
        }
        query.push(
            "SELECT p.manager_id FROM wanted CROSS JOIN current_people p WHERE p.id = wanted.id)
             SELECT * FROM current_people WHERE id IN (SELECT id FROM wanted)",
        );
        // A request may be waiting on a lookup for one user, so that uses the pool for requests. It
        // has up to three values: the user's id, their key, and their last linked person's id.
        let is_for_one_user = people.ids.len() + people.keys.len() <= 3;
        query
            .rows(if is_for_one_user {
                &self.store.readers
            } else {
                &self.store.background_readers
            })
            .await
    }

    /// Returns each of these addresses that is someone's alias, with that person's id.
    pub async fn alias_owners(self, addresses: &[&str]) -> Result<Vec<(String, String)>> {
        let mut query = sql("SELECT a.address, a.person_id FROM aliases a
             WHERE EXISTS (SELECT 1 FROM current_people p WHERE p.id = a.person_id AND p.born = a.born) AND a.address IN ");
        query.push_list(addresses).push(" ORDER BY a.person_id");
        // A request may be waiting on a lookup of one address, so that uses the pool for requests.
        query
            .rows(if addresses.len() == 1 {
                &self.store.readers
            } else {
                &self.store.background_readers
            })
            .await
    }

    /// Lists people in order of address.
    pub async fn list_people(
        self,
        filter: PeopleFilter<'_>,
        paging: &Paging,
    ) -> Result<Page<PersonRow>> {
        let mut query = sql("SELECT * FROM current_people WHERE TRUE");
        if let Some(start) = filter.address_start.map(str::to_ascii_lowercase) {
            query
                .push(" AND sort_key BETWEEN ")
                .push_bind(&start)
                .push(" AND ")
                .push_bind(prefix_end(&start));
        }
        match filter.source {
            SourceFilter::Everyone => {}
            SourceFilter::ListedByAny => {
                query.push(" AND sources NOT IN ('', '[]')");
            }
            SourceFilter::ListedBy(source) => {
                query.push(self.store.in_dialect(
                    " AND EXISTS (SELECT 1 FROM json_each(NULLIF(sources, '')) WHERE value = ",
                    " AND EXISTS (SELECT 1 FROM json_array_elements_text(NULLIF(sources, '')::json) WHERE value = ",
                ));
                query.push_bind(source).push(")");
            }
        }
        if let Some(MembershipFilter { ruleset, rule }) = filter.member_of {
            // A membership is stored as an array that begins with its ruleset and its rule.
            query.push(self.store.in_dialect(
                " AND EXISTS (SELECT 1 FROM json_each(NULLIF(memberships, '')) WHERE TRUE",
                " AND EXISTS (SELECT 1 FROM json_array_elements(NULLIF(memberships, '')::json) WHERE TRUE",
            ));
            query.filter("value ->> 0", Some(ruleset));
            query.filter("value ->> 1", rule);
            query.push(")");
        }
        self.store.page_by_text(query, "sort_key", paging).await
    }

    pub async fn former_members(
        self,
        ruleset: &str,
        rule: Option<&str>,
        paging: &Paging,
    ) -> Result<Page<FormerMember>> {
        let mut query = sql(
            "SELECT * FROM former_members WHERE born + 0 <= (SELECT generation FROM directory_head)",
        );
        query.filter("ruleset", Some(ruleset));
        query.filter("rule", rule);
        self.store.page(query, ["deleted_at", "id"], paging).await
    }

    pub async fn member_counts(self) -> Result<Vec<MemberCount>> {
        let query =
            "SELECT * FROM member_counts WHERE active + expiring > 0 ORDER BY ruleset, rule";
        sql(query).rows(&self.store.background_readers).await
    }
}
