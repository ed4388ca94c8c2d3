//! Keyset pagination for listings. A page begins after a given row, so later pages cost no more
//! than the first.

use std::fmt;
use std::str::FromStr;

use super::sql::{Query, Row};
use super::{Millis, Result, Store};

/// A row's position in a listing, ordered by time and then by id.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cursor(i64, String);

impl Cursor {
    pub(super) fn new(at: Millis, id: &str) -> Self {
        Self(at.0, id.into())
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.0, self.1)
    }
}

impl FromStr for Cursor {
    type Err = ();

    fn from_str(text: &str) -> std::result::Result<Self, ()> {
        text.split_once('.')
            .and_then(|(at, id)| Some(Self(at.parse().ok()?, id.into())))
            .ok_or(())
    }
}

/// A row that can appear in a paginated listing.
pub trait Listed {
    fn cursor(&self) -> Cursor;
}

/// Says which page of a listing to read.
#[derive(Clone, Debug)]
pub struct Paging {
    /// The `next` of the page before, or `None` for the first page.
    pub after: Option<Cursor>,
    pub limit: usize,
    pub newest_first: bool,
}

impl Paging {
    /// Asks for every row. The limit is small enough that one more than it still fits an `i64`.
    pub const ALL: Self = Self::first(usize::MAX >> 2);

    pub const fn first(limit: usize) -> Self {
        Self {
            after: None,
            limit,
            newest_first: false,
        }
    }

    pub const fn latest(limit: usize) -> Self {
        Self {
            after: None,
            limit,
            newest_first: true,
        }
    }

    /// Merges pages that were read from several listings with this same paging into one page.
    pub fn merge<T: Listed>(&self, pages: Vec<Page<T>>) -> Page<T> {
        let has_more = pages.iter().any(|page| page.next.is_some());
        let mut rows: Vec<_> = pages.into_iter().flat_map(|page| page.rows).collect();
        rows.sort_by_cached_key(Listed::cursor);
        rows.dedup_by_key(|row| row.cursor());
        if self.newest_first {
            rows.reverse();
        }
        self.cut(rows, has_more)
    }

    /// Makes a page of up to `limit` rows. Queries read one row more, to learn whether a page
    /// follows.
    fn cut<T: Listed>(&self, mut rows: Vec<T>, has_more: bool) -> Page<T> {
        let has_more = has_more || rows.len() > self.limit;
        rows.truncate(self.limit);
        Page {
            next: rows.last().filter(|_| has_more).map(Listed::cursor),
            rows,
        }
    }
}

pub struct Page<T> {
    pub rows: Vec<T>,
    /// Where the next page begins, or `None` if this is the last.
    pub next: Option<Cursor>,
}

impl<T> Page<T> {
    /// Maps and filters the rows. The cursor is kept, so the next page still starts after any rows
    /// that were dropped.
    pub fn filter_map<U>(self, change: impl FnMut(T) -> Option<U>) -> Page<U> {
        Page {
            rows: self.rows.into_iter().filter_map(change).collect(),
            next: self.next,
        }
    }

    pub fn map<U>(self, change: impl FnMut(T) -> U) -> Page<U> {
        Page {
            rows: self.rows.into_iter().map(change).collect(),
            next: self.next,
        }
    }
}

impl Store {
    /// Like `page`, for rows whose cursor is a single text column. The order is always ascending.
    pub(super) async fn page_by_text<T>(
        &self,
        mut query: Query,
        column: &'static str,
        paging: &Paging,
    ) -> Result<Page<T>>
    where
        T: Listed + Row,
    {
        if let Some(Cursor(_, last)) = &paging.after {
            query.push(format_args!(" AND {column} > ")).push_bind(last);
        }
        query
            .push(format_args!(" ORDER BY {column} LIMIT "))
            .push_bind(paging.limit as i64 + 1);
        Ok(paging.cut(query.rows(&self.background_readers).await?, false))
    }

    /// Reads one page of `query`, which must end in a `WHERE` clause. `time` and `id` name the
    /// columns that make up the rows' cursor.
    pub(super) async fn page<T>(
        &self,
        mut query: Query,
        [time, id]: [&'static str; 2],
        paging: &Paging,
    ) -> Result<Page<T>>
    where
        T: Listed + Row,
    {
        let (beyond, order) = if paging.newest_first {
            ("<", "DESC")
        } else {
            (">", "ASC")
        };
        if let Some(Cursor(at, last)) = &paging.after {
            query
                .push(format_args!(" AND ({time}, {id}) {beyond} ("))
                .push_bind(at)
                .push(", ")
                .push_bind(last)
                .push(")");
        }
        query
            .push(format_args!(
                " ORDER BY {time} {order}, {id} {order} LIMIT "
            ))
            .push_bind(paging.limit as i64 + 1);
        Ok(paging.cut(query.rows(&self.background_readers).await?, false))
    }
}
