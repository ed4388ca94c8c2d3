//! doorward's SCIM 2.0 server. It stores the users and groups that a client pushes, and a sync then
//! reads them.

mod filter;
mod patch;
mod query;
mod schema;

use std::sync::Arc;

use jiff::Timestamp;
use serde_json::{Map, Value, json};

pub use query::Query;
pub use schema::{ENTERPRISE, GROUP, KINDS, Kind, USER, resource_types, schemas, service_provider};

use super::remote::check_count;
use crate::base::blocking::run_blocking;
use crate::base::secret::{Fingerprint, random_id};
use crate::keys::{Sealer, kinds};
use crate::store::{ScimKey, ScimRow, Store, StoreError, Stored, millis};

pub const MEDIA_TYPE: &str = "application/scim+json";
pub const PATCH: &str = "urn:ietf:params:scim:api:messages:2.0:PatchOp";
const MOST_RESULTS: usize = 1000;

type Content = Map<String, Value>;

/// A SCIM error response.
#[derive(Debug)]
pub struct Refusal {
    pub status: u16,
    scim_type: Option<&'static str>,
    pub detail: String,
}

impl Refusal {
    pub fn new(status: u16, detail: impl Into<String>) -> Self {
        Self {
            status,
            scim_type: None,
            detail: detail.into(),
        }
    }

    pub fn bad(scim_type: &'static str, detail: impl Into<String>) -> Self {
        Self {
            scim_type: Some(scim_type),
            ..Self::new(400, detail)
        }
    }

    pub fn json(&self) -> Value {
        let schemas = ["urn:ietf:params:scim:api:messages:2.0:Error"];
        let mut json =
            json!({"schemas": schemas, "status": self.status.to_string(), "detail": self.detail});
        json.as_object_mut().into_iter().for_each(|members| {
            members.extend(self.scim_type.map(|name| ("scimType".into(), name.into())))
        });
        json
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        tracing::error!(cause = error.to_string(), "a SCIM call failed");
        Self::new(503, "the store cannot be used; try again")
    }
}

impl From<tokio::task::JoinError> for Refusal {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::new(500, error.to_string())
    }
}

/// Looks up a member of a JSON object. SCIM attribute names are case-insensitive.
fn member<'v>(object: &'v Value, name: &str) -> Option<&'v Value> {
    object
        .as_object()?
        .iter()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))
        .map(|(_, value)| value)
}

pub fn open(row: &ScimRow, sealer: &Sealer) -> Result<Content, StoreError> {
    sealer.open(kinds::SCIM_RESOURCE, &row.sealed_content)
}

fn hash(text: &str) -> String {
    Fingerprint::of(text.as_bytes()).to_string()
}

pub fn list_response(resources: Vec<Value>, total: usize, skip: usize) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
        "totalResults": total, "startIndex": skip + 1, "itemsPerPage": resources.len(), "Resources": resources,
    })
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
    pub most: usize,
}

impl Collection {
    /// Returns one page of the matching resources, and the total number of matches.
    pub async fn list(
        &self,
        query: &Arc<Query>,
        skip: usize,
        count: usize,
    ) -> Result<(Vec<Value>, usize), Refusal> {
        let shelf = self.kind.shelf(&self.source);
        let (rows, total) = match &query.filter {
            None => (
                self.store.scim().list(shelf, skip, count).await?,
                Some(self.store.scim().count(shelf).await?),
            ),
            Some(filter) => (self.candidates(filter).await?, None),
        };
        let collection = self.clone();
        let query = Arc::clone(query);
        run_blocking(move || {
            let mut page = Vec::new();
            let mut passed = 0;
            for row in rows {
                let resource = collection.describe(&row, open(&row, &collection.sealer)?);
                if query
                    .filter
                    .as_ref()
                    .is_none_or(|filter| filter.passes(&resource))
                {
                    passed += 1;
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
    async fn candidates(&self, filter: &filter::Filter) -> Result<Vec<ScimRow>, StoreError> {
        let shelf = self.kind.shelf(&self.source);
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
            return self.store.scim().find(shelf, key).await;
        }
        self.store.scim().list(shelf, 0, usize::MAX).await
    }

    async fn row(&self, id: &str) -> Result<ScimRow, Refusal> {
        self.store
            .scim()
            .find(self.kind.shelf(&self.source), ScimKey::Id(id))
            .await?
            .pop()
            .ok_or_else(|| self.unknown())
    }

    fn unknown(&self) -> Refusal {
        Refusal::new(404, format!("no {} has this id", self.kind.name))
    }

    pub async fn get(&self, id: &str) -> Result<Value, Refusal> {
        let row = self.row(id).await?;
        let collection = self.clone();
        run_blocking(move || Ok(collection.describe(&row, open(&row, &collection.sealer)?))).await
    }

    pub async fn create(&self, body: Value) -> Result<Value, Refusal> {
        let count = self
            .store
            .scim()
            .count(self.kind.shelf(&self.source))
            .await?;
        check_count(count + 1, self.most)
            .map_err(|cause| Refusal::bad("tooMany", format!("the source is full: {cause}")))?;
        self.write(None, body, false).await
    }

    pub async fn update(&self, id: &str, body: Value, is_patch: bool) -> Result<Value, Refusal> {
        self.write(Some(id), body, is_patch).await
    }

    /// Creates or updates a resource. If a concurrent write commits first, the change is applied
    /// again on top of it.
    async fn write(&self, id: Option<&str>, body: Value, is_patch: bool) -> Result<Value, Refusal> {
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
                run_blocking(move || collection.next_version(former, &body, is_patch)).await?;
            let Some(row) = row else { return Ok(resource) };
            match self
                .store
                .scim()
                .put(self.kind.shelf(&self.source), &row)
                .await?
            {
                Stored::Done => return Ok(resource),
                Stored::Overtaken => {}
                Stored::NameTaken => {
                    return Err(Refusal {
                        status: 409,
                        ..Refusal::bad(
                            "uniqueness",
                            format!("another has this `{}`", self.kind.unique),
                        )
                    });
                }
            }
        }
    }

    /// Applies `body`, and returns the row to store (`None` if nothing changed) and the resource.
    fn next_version(
        &self,
        former: Option<ScimRow>,
        body: &Value,
        is_patch: bool,
    ) -> Result<(Option<ScimRow>, Value), Refusal> {
        let before = former
            .as_ref()
            .map(|row| open(row, &self.sealer))
            .transpose()?;
        let content = match before.as_ref().filter(|_| is_patch) {
            Some(before) => patch::patched(before.clone(), body, self.kind)?,
            None => patch::whole(body, self.kind)?,
        };
        if let Some(row) = former
            .as_ref()
            .filter(|_| before.as_ref() == Some(&content))
        {
            return Ok((None, self.describe(row, content)));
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
        let resource = self.describe(&row, content);
        Ok((Some(row), resource))
    }

    pub async fn delete(&self, id: &str) -> Result<(), Refusal> {
        self.store
            .scim()
            .delete(self.kind.shelf(&self.source), id)
            .await?
            .then_some(())
            .ok_or_else(|| self.unknown())
    }

    fn describe(&self, row: &ScimRow, content: Content) -> Value {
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
