//! Builds and runs SQL statements that work on both SQLite and PostgreSQL.

use std::borrow::Cow;
use std::fmt::{Display, Write};

use futures_util::TryStreamExt;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::sqlite::{SqliteArguments, SqliteRow};
use sqlx::{Arguments, AssertSqlSafe, Encode, FromRow, Postgres, Sqlite, Type};

use super::connections::{BorrowedConnection, Executor};
use super::{Millis, Result};

/// Short lists, as in a lookup for one user, are common enough to keep their statements prepared.
const MAX_CACHED_LIST_LENGTH: usize = 3;

/// A type that can be decoded from a row of either database.
pub trait Row: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send + Unpin {}

impl<T: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send + Unpin> Row for T {}

/// Lets a text column be read as an enum whose variants serde knows by those words.
macro_rules! decode_from_word {
    ($enum:ty) => {
        impl<DB: sqlx::Database> sqlx::Type<DB> for $enum
        where
            String: sqlx::Type<DB>,
        {
            fn type_info() -> DB::TypeInfo {
                <String as sqlx::Type<DB>>::type_info()
            }
        }

        impl<'r, DB: sqlx::Database> sqlx::Decode<'r, DB> for $enum
        where
            String: sqlx::Decode<'r, DB>,
        {
            fn decode(
                value: DB::ValueRef<'r>,
            ) -> std::result::Result<Self, sqlx::error::BoxDynError> {
                let word = <String as sqlx::Decode<DB>>::decode(value)?;
                Ok(serde_json::from_value(word.into())?)
            }
        }
    };
}
pub(super) use decode_from_word;

/// A row that is not decoded yet.
enum RawRow {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

/// A value bound to a statement. Each NULL has a type, because PostgreSQL requires one.
#[derive(Clone, Debug)]
pub enum Parameter {
    Number(Option<i64>),
    Text(Option<String>),
    /// A boolean, which is never NULL.
    Flag(bool),
}

/// A type that can be bound as a nullable statement parameter.
pub trait ToParameter {
    const NULL: Parameter;

    fn parameter(&self) -> Parameter;
}

impl ToParameter for i64 {
    const NULL: Parameter = Parameter::Number(None);

    fn parameter(&self) -> Parameter {
        Parameter::Number(Some(*self))
    }
}

impl ToParameter for Millis {
    const NULL: Parameter = i64::NULL;

    fn parameter(&self) -> Parameter {
        self.0.parameter()
    }
}

impl ToParameter for str {
    const NULL: Parameter = Parameter::Text(None);

    /// Replaces each NUL with U+FFFD, because PostgreSQL's text type cannot hold a NUL.
    fn parameter(&self) -> Parameter {
        Parameter::Text(Some(self.replace('\0', "\u{fffd}")))
    }
}

impl ToParameter for String {
    const NULL: Parameter = str::NULL;

    fn parameter(&self) -> Parameter {
        self.as_str().parameter()
    }
}

impl<T: ToParameter + ?Sized> ToParameter for &T {
    const NULL: Parameter = T::NULL;

    fn parameter(&self) -> Parameter {
        T::parameter(self)
    }
}

impl<T: ToParameter> ToParameter for Option<T> {
    const NULL: Parameter = T::NULL;

    fn parameter(&self) -> Parameter {
        self.as_ref().map_or(T::NULL, T::parameter)
    }
}

impl<T: ToParameter> From<T> for Parameter {
    fn from(value: T) -> Self {
        value.parameter()
    }
}

impl From<bool> for Parameter {
    fn from(flag: bool) -> Self {
        Self::Flag(flag)
    }
}

/// A statement and its parameters. The text must come from doorward's own code: values are only
/// ever passed as parameters.
/// The text may contain `?` only as a placeholder, since each one is numbered for PostgreSQL.
#[must_use]
pub struct Query {
    text: Cow<'static, str>,
    parameters: Vec<Parameter>,
    /// Whether to keep the prepared statement. Statements whose text depends on the length of a
    /// list would only crowd the statement cache.
    is_cached: bool,
}

/// Starts a statement. Either write `$1` placeholders and call `bind`, or build it up with `push`
/// and `push_bind`.
pub fn sql(text: impl Into<Cow<'static, str>>) -> Query {
    Query {
        text: text.into(),
        parameters: Vec::new(),
        is_cached: true,
    }
}

/// Returns the upper end of the range of texts that begin with `prefix`. Unlike `LIKE`, such a range
/// can use an index on both databases.
pub fn prefix_end(prefix: &str) -> String {
    format!("{prefix}{}", char::MAX)
}

impl Query {
    /// Supplies the value of the next `$n` placeholder that is already in the text.
    pub fn bind(mut self, value: impl Into<Parameter>) -> Self {
        self.parameters.push(value.into());
        self
    }

    /// Appends SQL text, which must never come from outside doorward.
    pub fn push(&mut self, text: impl Display) -> &mut Self {
        let _ = write!(self.text.to_mut(), "{text}");
        self
    }

    /// Appends a placeholder together with its value.
    pub fn push_bind(&mut self, value: impl Into<Parameter>) -> &mut Self {
        self.parameters.push(value.into());
        self.push('?')
    }

    /// Adds ` AND column = value`, if there is a value.
    pub fn filter(&mut self, column: &'static str, value: Option<&str>) {
        if let Some(value) = value {
            self.push(format_args!(" AND {column} = ")).push_bind(value);
        }
    }

    /// Adds `(NULL, a, b)`, which is valid with no values too. Use it only after `IN`: because of
    /// the NULL, `NOT IN` would match no row.
    pub fn push_list(&mut self, values: &[impl AsRef<str>]) -> &mut Self {
        self.is_cached &= values.len() <= MAX_CACHED_LIST_LENGTH;
        values
            .iter()
            .fold(self.push("(NULL"), |query, value| {
                query.push(", ").push_bind(value.as_ref())
            })
            .push(")")
    }

    /// Adds `VALUES (a, b), (c, d)`.
    pub fn push_rows(
        &mut self,
        rows: impl Iterator<Item = impl IntoIterator<Item = Parameter>>,
    ) -> &mut Self {
        self.is_cached = false;
        for (index, row) in rows.enumerate() {
            self.push(if index == 0 { " VALUES " } else { ", " });
            for (column, value) in row.into_iter().enumerate() {
                self.push(if column == 0 { "(" } else { ", " })
                    .push_bind(value);
            }
            self.push(")");
        }
        self
    }

    fn arguments<A>(parameters: Vec<Parameter>) -> sqlx::Result<A>
    where
        A: Arguments,
        Option<i64>: for<'q> Encode<'q, A::Database> + Type<A::Database>,
        Option<String>: for<'q> Encode<'q, A::Database> + Type<A::Database>,
        bool: for<'q> Encode<'q, A::Database> + Type<A::Database>,
    {
        let mut arguments = A::default();
        for parameter in parameters {
            let added = match parameter {
                Parameter::Number(number) => arguments.add(number),
                Parameter::Text(text) => arguments.add(text),
                Parameter::Flag(flag) => arguments.add(flag),
            };
            added.map_err(sqlx::Error::Encode)?;
        }
        Ok(arguments)
    }

    pub(super) fn for_sqlite<'q>(
        self,
    ) -> sqlx::Result<sqlx::query::Query<'q, Sqlite, SqliteArguments>> {
        Ok(
            sqlx::query_with(AssertSqlSafe(self.text), Self::arguments(self.parameters)?)
                .persistent(self.is_cached),
        )
    }

    /// Converts the statement for PostgreSQL, numbering each `?` placeholder. They are not numbered
    /// earlier because SQLite takes quadratic time over numbered parameters.
    pub(super) fn for_postgres<'q>(
        self,
    ) -> sqlx::Result<sqlx::query::Query<'q, Postgres, PgArguments>> {
        let number = |(index, piece): (usize, &str)| {
            if index == 0 {
                piece.into()
            } else {
                format!("${index}{piece}")
            }
        };
        let text: String = self.text.split('?').enumerate().map(number).collect();
        Ok(
            sqlx::query_with(AssertSqlSafe(text), Self::arguments(self.parameters)?)
                .persistent(self.is_cached),
        )
    }

    /// Runs the statement and returns the number of rows that it changed.
    pub async fn execute(self, executor: impl Into<Executor<'_>>) -> Result<u64> {
        self.execute_on(executor.into()).await
    }

    async fn execute_on(self, executor: Executor<'_>) -> Result<u64> {
        let mut checkout = executor.check_out().await?;
        let (borrowed, timeout) = checkout.connection();
        let done = async {
            match borrowed {
                BorrowedConnection::Sqlite(connection) => {
                    let result = self.for_sqlite()?.execute(connection).await?;
                    Ok(result.rows_affected())
                }
                BorrowedConnection::Postgres(connection) => {
                    let result = self.for_postgres()?.execute(connection).await?;
                    Ok(result.rows_affected())
                }
            }
        };
        let result = tokio::time::timeout(timeout, done).await;
        checkout.finish(result)
    }

    pub async fn rows<T: Row>(self, executor: impl Into<Executor<'_>>) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        let mut decode = |row: RawRow| {
            rows.push(match row {
                RawRow::Sqlite(row) => T::from_row(&row)?,
                RawRow::Postgres(row) => T::from_row(&row)?,
            });
            Ok(())
        };
        self.for_each_row(executor.into(), &mut decode).await?;
        Ok(rows)
    }

    /// This is not generic, so that sqlx's fetching code is compiled once and not for each row type.
    async fn for_each_row(
        self,
        executor: Executor<'_>,
        visit: &mut (dyn FnMut(RawRow) -> sqlx::Result<()> + Send),
    ) -> Result<()> {
        let mut checkout = executor.check_out().await?;
        let (borrowed, timeout) = checkout.connection();
        let done = async {
            match borrowed {
                BorrowedConnection::Sqlite(connection) => {
                    let mut rows = self.for_sqlite()?.fetch(connection);
                    while let Some(row) = rows.try_next().await? {
                        visit(RawRow::Sqlite(row))?;
                    }
                }
                BorrowedConnection::Postgres(connection) => {
                    let mut rows = self.for_postgres()?.fetch(connection);
                    while let Some(row) = rows.try_next().await? {
                        visit(RawRow::Postgres(row))?;
                    }
                }
            }
            Ok(())
        };
        let result = tokio::time::timeout(timeout, done).await;
        checkout.finish(result)
    }

    /// Runs a statement that yields at most one row. It reads to the end, so that a statement which
    /// also writes has finished.
    pub async fn row<T: Row>(self, executor: impl Into<Executor<'_>>) -> Result<Option<T>> {
        Ok(self.rows(executor).await?.pop())
    }

    /// Runs a statement that selects one column, and returns that column of each row.
    pub async fn values<T>(self, executor: impl Into<Executor<'_>>) -> Result<Vec<T>>
    where
        (T,): Row,
    {
        Ok(self
            .rows(executor)
            .await?
            .into_iter()
            .map(|(value,)| value)
            .collect())
    }

    /// Like `row`, for a statement that selects one column. `None` means that there was no row; to
    /// read a column that may be NULL, make `T` an `Option`.
    pub async fn value<T>(self, executor: impl Into<Executor<'_>>) -> Result<Option<T>>
    where
        (T,): Row,
    {
        Ok(self.values(executor).await?.pop())
    }

    /// Like `value`, but fails if the statement returns no row.
    pub async fn one_value<T>(self, executor: impl Into<Executor<'_>>) -> Result<T>
    where
        (T,): Row,
    {
        Ok(self
            .value(executor)
            .await?
            .ok_or(sqlx::Error::RowNotFound)?)
    }
}
