//! `doorward tenants` lists the tenants that have been seen.
//!
//! A tenant is an organization that a user belongs to, according to a claim from their provider.

use super::output::{self, Row};
use super::{Failure, Options};
use crate::admin::Admin;
use crate::admin::views::Tenant;
use crate::store::Paging;

impl Row for Tenant {
    const HEADINGS: &[&str] = &["NAME", "FIRST SEEN"];

    fn cells(&self) -> Vec<String> {
        vec![self.name.clone(), self.created_at.clone()]
    }
}

pub async fn run(admin: &Admin, options: &Options) -> Result<(), Failure> {
    let mut tenants = admin.tenants(&Paging::ALL).await?.rows;
    tenants.sort_by(|one, other| one.name.cmp(&other.name));
    output::print_table(options, &tenants, "No tenants.")
}
