//! Lists, reads, writes and deletes the SCIM resources of one type in one source.
//!
//! A source is one configured SCIM client, which pushes people to doorward. A resource's content is
//! stored encrypted, so the store finds it by hashes of its name and its `externalId`.

use std::sync::Arc;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::error::{ErrorResponse, RequestError};
use super::filter::Filter;
use super::query::Query;
use super::schema::Kind;
use super::{Content, open, patch};
use crate::base::blocking::run_blocking;
use crate::base::secret::{Fingerprint, random_id};
use crate::directory::remote::check_count;
use crate::keys::{Sealer, kinds};
use crate::store::{ScimKey, ScimRow, Store, StoreError, Stored, millis};

#[derive(Clone, Copy, PartialEq, Eq)]
enum BodyKind {
    /// The body of a POST or a PUT is the whole resource.
    Resource,
    /// The body of a PATCH is a list of operations.
    Operations,
}

/// The users or the groups of one source.
#[derive(Clone)]
pub struct Collection {
    pub store: Store,
    pub sealer: Arc<Sealer>,
    pub source: String,
    pub kind: &'static Kind,
    /// The base URL of the source's SCIM endpoints.
    pub base: String,
    /// The limit on the number of resources in this collection.
    pub most: usize,
}

impl Collection {
    /// Returns one page of the matching resources, and the total number of matches.
    pub async fn list(
        &self,
        query: &Arc<Query>,
        skip: usize,
        count: usize,
    ) -> Result<(Vec<Value>, usize), ErrorResponse> {
        let collection_key = self.kind.collection_key(&self.source);
        let (rows, total) = match &query.filter {
            None => (
                self.store.scim().list(collection_key, skip, count).await?,
                Some(self.store.scim().count(collection_key).await?),
            ),
            Some(filter) => (self.load_candidates(filter).await?, None),
        };
        let collection = self.clone();
        let query = Arc::clone(query);
        run_blocking(move || {
            let mut page = Vec::new();
            let mut passed = 0;
            for row in rows {
                let resource = collection.render(&row, open(&row, &collection.sealer)?);
                if query
                    .filter
                    .as_ref()
                    .is_none_or(|filter| filter.passes(&resource))
                {
                    passed += 1;
                    // `total` is known only without a filter, and then the store has done the
                    // paging.
                    page.extend(
                        (total.is_some() || (passed > skip && page.len() < count))
                            .then(|| query.project(resource)),
                    );
                }
            }
            Ok((page, total.unwrap_or(passed)))
        })
        .await
    }

    /// Loads the rows that may pass `filter`, using an index where the filter allows it.
    async fn load_candidates(&self, filter: &Filter) -> Result<Vec<ScimRow>, StoreError> {
        let collection_key = self.kind.collection_key(&self.source);
        for (name, value) in filter
            .equalities()
            .into_iter()
            .filter_map(|(name, value)| Some((name, value.as_str()?)))
        {
            let key = match name.to_lowercase().as_str() {
                "id" => ScimKey::Id(value),
                "externalid" => ScimKey::ExternalHash(&hash(value)),
                _ if name.eq_ignore_ascii_case(self.kind.unique) => {
                    ScimKey::NameHash(&hash(&value.to_lowercase()))
                }
                _ => continue,
            };
            return self.store.scim().find(collection_key, key).await;
        }
        self.store.scim().list(collection_key, 0, usize::MAX).await
    }

    async fn row(&self, id: &str) -> Result<ScimRow, ErrorResponse> {
        self.store
            .scim()
            .find(self.kind.collection_key(&self.source), ScimKey::Id(id))
            .await?
            .pop()
            .ok_or_else(|| self.not_found())
    }

    fn not_found(&self) -> ErrorResponse {
        RequestError::NotFound {
            resource_type: self.kind.name,
        }
        .into()
    }

    pub async fn get(&self, id: &str) -> Result<Value, ErrorResponse> {
        let row = self.row(id).await?;
        let collection = self.clone();
        run_blocking(move || Ok(collection.render(&row, open(&row, &collection.sealer)?))).await
    }

    pub async fn create(&self, body: Value) -> Result<Value, ErrorResponse> {
        let count = self
            .store
            .scim()
            .count(self.kind.collection_key(&self.source))
            .await?;
        check_count(count + 1, self.most).map_err(RequestError::SourceFull)?;
        self.write(None, body, BodyKind::Resource).await
    }

    pub async fn update(
        &self,
        id: &str,
        body: Value,
        is_patch: bool,
    ) -> Result<Value, ErrorResponse> {
        let body_kind = if is_patch {
            BodyKind::Operations
        } else {
            BodyKind::Resource
        };
        self.write(Some(id), body, body_kind).await
    }

    /// Creates or updates a resource. If a concurrent write commits first, the change is applied
    /// again on top of it.
    async fn write(
        &self,
        id: Option<&str>,
        body: Value,
        body_kind: BodyKind,
    ) -> Result<Value, ErrorResponse> {
        let body = Arc::new(body);
        loop {
            let former = if let Some(id) = id {
                Some(self.row(id).await?)
            } else {
                None
            };
            let collection = self.clone();
            let body = Arc::clone(&body);
            let (row, resource) =
                run_blocking(move || collection.next_version(former, &body, body_kind)).await?;
            let Some(row) = row else { return Ok(resource) };
            match self
                .store
                .scim()
                .put(self.kind.collection_key(&self.source), &row)
                .await?
            {
                Stored::Done => return Ok(resource),
                Stored::Overtaken => {}
                Stored::NameTaken => {
                    let attribute = self.kind.unique;
                    return Err(RequestError::NotUnique { attribute }.into());
                }
            }
        }
    }

    /// Applies `body`, and returns the row to store (`None` if nothing changed) and the resource.
    fn next_version(
        &self,
        former: Option<ScimRow>,
        body: &Value,
        body_kind: BodyKind,
    ) -> Result<(Option<ScimRow>, Value), ErrorResponse> {
        let before = former
            .as_ref()
            .map(|row| open(row, &self.sealer))
            .transpose()?;
        let content = match before
            .as_ref()
            .filter(|_| body_kind == BodyKind::Operations)
        {
            Some(before) => patch::apply_patch(before.clone(), body, self.kind)?,
            None => patch::build_content(body, self.kind)?,
        };
        if let Some(row) = former
            .as_ref()
            .filter(|_| before.as_ref() == Some(&content))
        {
            return Ok((None, self.render(row, content)));
        }
        let text = |name| content.get(name)?.as_str();
        let now = millis(Timestamp::now());
        let (id, version, created_at) = former.map_or_else(
            || (random_id() + &random_id(), 0, now),
            |row| (row.id, row.version, row.created_at),
        );
        let row = ScimRow {
            id,
            name_hash: hash(&text(self.kind.unique).unwrap_or_default().to_lowercase()),
            external_hash: text("externalId").map(hash),
            sealed_content: self.sealer.seal(kinds::SCIM_RESOURCE, &content)?,
            version: version + 1,
            created_at,
            updated_at: now,
        };
        let resource = self.render(&row, content);
        Ok((Some(row), resource))
    }

    pub async fn delete(&self, id: &str) -> Result<(), ErrorResponse> {
        self.store
            .scim()
            .delete(self.kind.collection_key(&self.source), id)
            .await?
            .then_some(())
            .ok_or_else(|| self.not_found())
    }

    /// Adds what the server sets to the stored content: `schemas`, `id` and `meta`.
    fn render(&self, row: &ScimRow, content: Content) -> Value {
        // A key with a colon is the URN of a schema extension.
        let extensions = content.keys().filter(|key| key.contains(':')).cloned();
        let schemas: Value = [self.kind.schema()].into_iter().chain(extensions).collect();
        let meta = json!({
            "resourceType": self.kind.name, "created": row.created_at.instant(), "lastModified": row.updated_at.instant(),
            "location": format!("{}/{}/{}", self.base, self.kind.endpoint, row.id),
        });
        let head = [
            ("schemas".into(), schemas),
            ("id".into(), row.id.as_str().into()),
        ];
        Value::Object(
            head.into_iter()
                .chain(content)
                .chain([("meta".into(), meta)])
                .collect(),
        )
    }
}

fn hash(text: &str) -> String {
    Fingerprint::of(text.as_bytes()).to_string()
}
