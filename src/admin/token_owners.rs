//! Checks who may own a service token.
//!
//! A service token is a program's credential, and its owner is the person responsible for it.
//! Someone has left if the directory has them as deactivated or removed.

use super::{Admin, Invalid, Result};
use crate::store::{PeopleSelector, TokenLimits};

pub struct TokenOwner {
    /// These tie a token to the owner, so that it ends when they are blocked or leave. Their list
    /// of routes is empty, for the caller to fill.
    pub limits: TokenLimits,
    /// This is false if the owner has never signed in and is not in the directory.
    pub is_known: bool,
}

impl Admin {
    /// Looks up the would-be owner of a service token. It fails if they are blocked or have left.
    /// It checks no rights, as only the command line calls it.
    pub async fn validate_token_owner(&self, address: &str) -> Result<TokenOwner> {
        if !address.contains('@') {
            return Err(Invalid::NotAnAddress {
                text: address.into(),
            }
            .into());
        }
        let owner = self.resolve_target(address).await?;
        let names = owner.whom.names();
        let people = self
            .store
            .directory()
            .people_with_managers(PeopleSelector {
                ids: &names,
                ..PeopleSelector::default()
            })
            .await?;
        // The store returned their managers too.
        let people: Vec<_> = people
            .into_iter()
            .filter(|row| names.contains(&row.id.as_str()))
            .collect();
        // Several people can match one address, as when someone has left and come back.
        let has_left = !people.is_empty() && people.iter().all(|row| row.state.has_left());
        if has_left || !self.blocks_on(&names).await?.is_empty() {
            return Err(Invalid::IneligibleTokenOwner {
                address: address.into(),
            }
            .into());
        }
        let is_known = !people.is_empty() || !owner.whom.user_ids.is_empty();
        let owners_names = names.into_iter().map(String::from).collect();
        let limits = TokenLimits {
            owner: owner.email,
            owners_names,
            routes: Vec::new(),
        };
        Ok(TokenOwner { limits, is_known })
    }
}
