//! Stores the users and groups that SCIM clients have pushed.
//!
//! A *source* is one configured origin of the directory's people, here a SCIM client. What it
//! pushes is only stored, and reaches the directory with that source's next sync. The content is
//! encrypted ("sealed"), so rows are looked up by hashes.

use super::sql::{Query, sql};
use super::{Millis, Result, Store, StoreError, jobs};

#[derive(Clone, Debug, sqlx_macros::FromRow)]
pub struct ScimRow {
    pub id: String,
    /// The hash of the resource's unique name, in lower case.
    pub name_hash: String,
    /// The hash of its `externalId`, which need not be unique.
    pub external_hash: Option<String>,
    pub sealed_content: String,
    /// The version starts at 1 and increases with each write.
    pub version: i64,
    pub created_at: Millis,
    pub updated_at: Millis,
}

/// The users or the groups of one source.
#[derive(Clone, Copy)]
pub struct ScimCollection<'a> {
    pub source: &'a str,
    /// Says whether these are the users or the groups.
    pub kind: &'static str,
}

#[derive(Clone, Copy)]
pub enum ScimKey<'a> {
    Id(&'a str),
    NameHash(&'a str),
    ExternalHash(&'a str),
}

/// The outcome of writing a SCIM resource.
#[derive(PartialEq, Eq)]
pub enum Stored {
    Done,
    /// Another resource in the collection has this name.
    NameTaken,
    /// Another write changed or deleted the row since it was read.
    Overtaken,
}

fn in_collection(columns: &str, collection: ScimCollection<'_>) -> Query {
    let mut query = sql(format!("SELECT {columns} FROM scim_resources WHERE TRUE"));
    query.filter("source", Some(collection.source));
    query.filter("kind", Some(collection.kind));
    query
}

/// The users and groups that SCIM clients have pushed.
#[derive(Clone, Copy)]
pub struct ScimStore<'s> {
    pub(super) store: &'s Store,
}

impl ScimStore<'_> {
    /// Returns the matching resources. Only `ScimKey::ExternalHash` can match more than one.
    pub async fn find(
        self,
        collection: ScimCollection<'_>,
        key: ScimKey<'_>,
    ) -> Result<Vec<ScimRow>> {
        let mut query = in_collection("*", collection);
        match key {
            ScimKey::Id(id) => query.filter("id", Some(id)),
            ScimKey::NameHash(hash) => query.filter("name_hash", Some(hash)),
            ScimKey::ExternalHash(hash) => query.filter("external_hash", Some(hash)),
        }
        query.rows(&self.store.background_readers).await
    }

    /// Lists resources oldest first. It takes an offset because SCIM pages by position.
    pub async fn list(
        self,
        collection: ScimCollection<'_>,
        skip: usize,
        limit: usize,
    ) -> Result<Vec<ScimRow>> {
        let [skip, limit] = [skip, limit].map(|number| i64::try_from(number).unwrap_or(i64::MAX));
        let mut query = in_collection("*", collection);
        query
            .push(" ORDER BY created_at, id LIMIT ")
            .push_bind(limit)
            .push(" OFFSET ")
            .push_bind(skip);
        query.rows(&self.store.background_readers).await
    }

    pub async fn count(self, collection: ScimCollection<'_>) -> Result<usize> {
        let count: i64 = in_collection("COUNT(*)", collection)
            .one_value(&self.store.background_readers)
            .await?;
        Ok(count as usize)
    }

    /// Inserts the row if its version is 1, and otherwise replaces the version before it.
    pub async fn put(self, collection: ScimCollection<'_>, row: &ScimRow) -> Result<Stored> {
        let statement = match row.version {
            1 => {
                "INSERT INTO scim_resources
                 (id, source, kind, name_hash, external_hash, sealed_content, version, created_at, updated_at)
                 VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $8)"
            }
            _ => {
                "UPDATE scim_resources SET name_hash = $4, external_hash = $5, sealed_content = $6, version = $7, updated_at = $8
                 WHERE id = $1 AND source = $2 AND kind = $3 AND version = $7 - 1"
            }
        };
        let mut transaction = self.store.write().await?;
        let query = sql(statement)
            .bind(&row.id)
            .bind(collection.source)
            .bind(collection.kind)
            .bind(&row.name_hash);
        let query = query
            .bind(&row.external_hash)
            .bind(&row.sealed_content)
            .bind(row.version)
            .bind(row.updated_at);
        match query.execute(&mut transaction).await {
            Err(StoreError::Sql(sqlx::Error::Database(error))) if error.is_unique_violation() => {
                return Ok(Stored::NameTaken);
            }
            Ok(0) => return Ok(Stored::Overtaken),
            done => done?,
        };
        jobs::count_push(&mut transaction, collection.source).await?;
        transaction.commit().await?;
        Ok(Stored::Done)
    }

    /// Deletes a resource. Returns false if it did not exist.
    pub async fn delete(self, collection: ScimCollection<'_>, id: &str) -> Result<bool> {
        let mut transaction = self.store.write().await?;
        let query = sql("DELETE FROM scim_resources WHERE id = $1 AND source = $2 AND kind = $3");
        if query
            .bind(id)
            .bind(collection.source)
            .bind(collection.kind)
            .execute(&mut transaction)
            .await?
            == 0
        {
            return Ok(false);
        }
        jobs::count_push(&mut transaction, collection.source).await?;
        transaction.commit().await?;
        Ok(true)
    }
}
