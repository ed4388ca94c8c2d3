//! Defines how the API splits a long list into pages.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::error::InputError;
use crate::store::{Page, Paging};

pub const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PageQuery {
    /// To get the next page, pass the `next` of the previous one.
    after: Option<String>,
    /// The most items to return, from 1 to 1000. The default is 100.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<usize>,
    /// Set to true to list the newest items first. By default the oldest come first.
    newest_first: Option<bool>,
}

impl PageQuery {
    pub fn validate(self) -> Result<Paging, InputError> {
        let limit = self.limit.unwrap_or(DEFAULT_PAGE_SIZE);
        if !(1..=MAX_PAGE_SIZE).contains(&limit) {
            return Err(InputError::Limit { max: MAX_PAGE_SIZE });
        }
        let after = self
            .after
            .map(|text| text.parse().map_err(|_| InputError::Cursor));
        Ok(Paging {
            after: after.transpose()?,
            limit,
            newest_first: self.newest_first.unwrap_or(false),
        })
    }
}

/// One page of a list.
#[derive(Serialize, ToSchema)]
pub struct Listing<T> {
    /// The items on this page.
    pub items: Vec<T>,
    /// Pass this as `after` to get the next page. Null on the last page.
    pub next: Option<String>,
}

impl<T> Listing<T> {
    pub fn single_page(items: Vec<T>) -> Self {
        Self { items, next: None }
    }
}

impl<T> From<Page<T>> for Listing<T> {
    fn from(page: Page<T>) -> Self {
        Self {
            items: page.rows,
            next: page.next.map(|cursor| cursor.to_string()),
        }
    }
}
