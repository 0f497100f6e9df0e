//! A backup is JSON lines, the same from either database, so it also moves an installation between them.
//!
//! Sealed values stay sealed, and the encryption key is not in it.

use std::io::{BufRead, Write};

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Cell};
use sqlx::any::AnyRow;
use sqlx::{Column as _, Connection, Executor, Row as _};

use super::db::query;
use super::migrations::{VERSION, table_names};
use super::statement::{Param, placeholders};
use super::{Store, Tx};
use crate::model::{Error, Result};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Line {
    /// The first line: the format of the database that it came from.
    WicketBackup { format: i64 },
    /// The rows that follow are this table's.
    Table(String),
    /// Without its nulls.
    Row(Map<String, Cell>),
    /// The last line, without which the file has been cut short.
    End { rows: u64 },
}

impl Store {
    /// Writes every table from one snapshot, and returns the number of rows.
    pub async fn export(&self, mut output: impl Write) -> Result<u64> {
        let mut put = |line: Line| {
            let written = serde_json::to_writer(&mut output, &line).map_err(Into::into).and_then(|()| writeln!(output));
            written.map_err(|error| Error::Unavailable(format!("writing the backup: {error}")))
        };
        let begin = if self.pools.is_postgres() { "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY" } else { "BEGIN" };
        let mut connection = self.pools.connect_for_backup().await?;
        let mut snapshot = connection.begin_with(begin).await?;
        let format: i64 = snapshot.fetch_one("SELECT MAX(version) FROM migrations").await?.try_get(0)?;
        require_known(format, "database")?;
        put(Line::WicketBackup { format })?;
        let mut rows = 0;
        for table in table_names(format).filter(|table| *table != "changes") {
            put(Line::Table(table.to_owned()))?;
            let mut found = snapshot.fetch(query(sql!(format!("SELECT * FROM {table}"))));
            while let Some(row) = found.try_next().await? {
                put(Line::Row(cells(&row)?))?;
                rows += 1;
            }
        }
        put(Line::End { rows })?;
        output.flush().map_err(|error| Error::Unavailable(format!("writing the backup: {error}")))?;
        Ok(rows)
    }

    /// Replaces every table. Returns the transaction, still open, and the number of rows.
    pub async fn import(&self, input: impl BufRead, replace: bool) -> Result<(Tx, u64)> {
        let mut lines = (1_u64..).zip(input.lines()).map(|(number, line)| {
            let line = line.map_err(|error| Error::Invalid(format!("reading line {number} of the backup: {error}")))?;
            serde_json::from_str(&line)
                .map_err(|_| Error::Invalid(format!("line {number} is not part of a Wicket backup")))
        });
        let Some(Line::WicketBackup { format }) = lines.next().transpose()? else {
            return Err(Error::Invalid("this is not a Wicket backup".to_owned()));
        };
        require_known(format, "backup")?;

        let mut tx = self.write_unopened().await?;
        tx.drop_tables(replace).await?;
        tx.migrate_to(format).await?;
        let mut table = None;
        let mut restored = 0;
        loop {
            match (lines.next().transpose()?, table) {
                (Some(Line::Table(name)), _) => table = table_names(format).find(|known| *known == name),
                (Some(Line::Row(row)), Some(table)) => {
                    tx.insert_row(table, &row).await?;
                    restored += 1;
                }
                (Some(Line::End { rows }), _) if rows == restored => break,
                _ => return Err(Error::Invalid("the backup is cut short or damaged".to_owned())),
            }
        }
        tx.migrate_to(VERSION).await?;
        Ok((tx, restored))
    }
}

impl Tx {
    async fn drop_tables(&mut self, replace: bool) -> Result<()> {
        require_known(self.migrate_to(VERSION).await?, "database")?;
        if !replace && self.has_credentials().await? {
            return Err(Error::Conflict("the database holds credentials: pass --replace to discard them".to_owned()));
        }
        for table in table_names(VERSION).collect::<Vec<_>>().into_iter().rev() {
            self.run(sql!(format!("DROP TABLE {table}"))).await?;
        }
        self.run(sql!("DELETE FROM migrations")).await.map(drop)
    }

    async fn insert_row(&mut self, table: &str, row: &Map<String, Cell>) -> Result<()> {
        let columns: Vec<&str> = row.keys().map(String::as_str).collect();
        let mut insert =
            sql!(format!("INSERT INTO {table} ({}) VALUES ({})", columns.join(", "), placeholders(1, row.len())));
        for (column, cell) in row {
            let is_name = column.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
            let value = cell.as_i64().map(|number| number.value()).or_else(|| cell.as_str().map(Param::value));
            let damaged = || Error::Invalid(format!("the backup has a damaged row of {table}"));
            insert.params.push(value.filter(|_| is_name).ok_or_else(damaged)?);
        }
        self.run(insert).await.map(drop)
    }
}

fn cells(row: &AnyRow) -> Result<Map<String, Cell>> {
    let mut cells = Map::new();
    for column in row.columns() {
        let cell = match row.try_get::<Option<i64>, _>(column.ordinal()) {
            Ok(number) => number.map(Cell::from),
            Err(_) => row.try_get::<Option<String>, _>(column.ordinal())?.map(Cell::from),
        };
        cells.extend(cell.map(|cell| (column.name().to_owned(), cell)));
    }
    Ok(cells)
}

fn require_known(format: i64, what: &str) -> Result<()> {
    if (1..=VERSION).contains(&format) {
        Ok(())
    } else {
        Err(Error::Conflict(format!("the {what} is at format {format}, and this Wicket knows up to {VERSION}")))
    }
}
