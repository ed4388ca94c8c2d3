//! `doorward tenants`.

use serde::Serialize;

use super::output::{self, Row};
use super::{Failure, Options};
use crate::store::Store;

#[derive(Serialize)]
struct Tenant {
    name: String,
    created_at: String,
}

impl Row for Tenant {
    const HEADINGS: &[&str] = &["NAME", "FIRST SEEN"];

    fn cells(&self) -> Vec<String> {
        vec![self.name.clone(), self.created_at.clone()]
    }
}

pub async fn run(store: &Store, options: &Options) -> Result<(), Failure> {
    let tenants =
        store.tenants().await?.into_iter().map(|(name, seen)| Tenant { name, created_at: output::time(seen) });
    output::list(options, &tenants.collect::<Vec<_>>(), "No tenants.")
}
