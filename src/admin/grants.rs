//! Lists, finds and revokes grants.
//!
//! A grant is the access that an approved request gave to one user. It satisfies one policy's
//! requirement of approval until it expires or is revoked.

use super::views::Grant;
use super::{Admin, Forbidden, Invalid, NotFound, Result};
use crate::config::Permission;
use crate::store::{GrantFilter, Page, Paging};

impl Admin {
    /// Lists the grants in force. A caller who may read users sees any one user's grants, and any
    /// grant by its id. Otherwise they see those of the policies whose requests they may list.
    pub async fn grants(&self, wanted: GrantFilter<'_>, paging: &Paging) -> Result<Page<Grant>> {
        let may_see_under_any_policy =
            wanted.user_id.or(wanted.id).is_some() && self.rights.may(Permission::ReadUsers);
        let policies = if may_see_under_any_policy {
            vec![wanted.policy]
        } else {
            self.visible_policies(wanted.policy)?
        };
        let mut pages = Vec::new();
        for policy in policies {
            pages.push(
                self.store
                    .grants()
                    .list(GrantFilter { policy, ..wanted }, paging, self.now)
                    .await?,
            );
        }
        Ok(paging.merge(pages).map(Grant::from))
    }

    /// Resolves a grant's id, or its user's address, to the id. An address is accepted only if it
    /// matches exactly one grant in force. An id is returned without checking that it exists.
    pub async fn find_grant_id(&self, id_or_email: &str) -> Result<String> {
        if !id_or_email.contains('@') {
            return Ok(id_or_email.into());
        }
        let address = id_or_email.to_owned();
        let page = self.grants(GrantFilter::default(), &Paging::ALL).await?;
        let ids: Vec<_> = page
            .rows
            .into_iter()
            .filter(|grant| grant.person.has_email(&address))
            .map(|grant| grant.id)
            .collect();
        match ids.as_slice() {
            [] => Err(NotFound::GrantForAddress { address }.into()),
            [only] => Ok(only.clone()),
            _ => Err(Invalid::AmbiguousGrant { address, ids }.into()),
        }
    }

    pub fn can_revoke(&self, grant: &Grant) -> bool {
        self.rights.may_decide(&grant.policy) || self.rights.may(Permission::ManageUsers)
    }

    /// Revokes a grant, so that its user needs approval again, and returns it as it was.
    pub async fn revoke_grant(&self, id: &str) -> Result<Grant> {
        let filter = GrantFilter {
            id: Some(id),
            ..GrantFilter::default()
        };
        let found = self.grants(filter, &Paging::first(1)).await?.rows.pop();
        match found {
            Some(grant) if !self.can_revoke(&grant) => Err(Forbidden::MissingPermission {
                permission: Permission::DecideRequests,
            }
            .into()),
            Some(grant)
                if self
                    .store
                    .grants()
                    .revoke(id, &self.actor, self.now)
                    .await? =>
            {
                Ok(grant)
            }
            _ => Err(NotFound::Grant { id: id.into() }.into()),
        }
    }
}
