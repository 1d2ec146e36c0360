// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A dump as CSV or JSON, written a row at a time.

use super::{failure, BlockRow, Dump, MapRow};
use anyhow::Result;
use serde_json::{json, Value};
use std::io::Write;

const MAP_COLUMNS: &[&str] = &["logical_unit", "plane", "block", "page", "unit_in_page"];
const BLOCK_COLUMNS: &[&str] = &[
    "plane",
    "block",
    "kind",
    "erases",
    "programmed_pages",
    "live_pages",
    "live_units",
    "mapped_units",
];

/// What a dump can write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    /// A row for each logical unit that has data.
    Map,
    /// A row for each block that has been programmed or erased.
    UsedBlocks,
    /// A row for each block.
    AllBlocks,
}

impl Table {
    fn key_and_columns(self) -> (&'static str, &'static [&'static str]) {
        match self {
            Self::Map => ("map", MAP_COLUMNS),
            Self::UsedBlocks | Self::AllBlocks => ("blocks", BLOCK_COLUMNS),
        }
    }
}

fn or_nulls<const N: usize>(numbers: Option<[u64; N]>) -> [Value; N] {
    numbers.map_or([const { Value::Null }; N], |numbers| {
        numbers.map(Value::from)
    })
}

impl Dump {
    fn rows(&self, table: Table) -> Result<Box<dyn Iterator<Item = Vec<Value>> + '_>> {
        let of_map = |row: MapRow| [&[row.logical_unit.into()][..], &or_nulls(row.place)].concat();
        let of_block = |row: BlockRow| {
            let block = row.summary.block;
            let first = [
                self.geometry().plane_of(block).into(),
                block.0.into(),
                row.kind().into(),
                row.summary.erases.into(),
                row.summary.programmed_pages.into(),
            ];
            Vec::from_iter(first.into_iter().chain(or_nulls(row.counts)))
        };
        Ok(match table {
            Table::Map => self
                .check_map()
                .map(|()| Box::new(self.map().map(of_map)))?,
            Table::UsedBlocks => Box::new(self.used_blocks().map(of_block)),
            Table::AllBlocks => Box::new(self.all_blocks().map(of_block)),
        })
    }

    /// Writes `table` under a header. Its cells are numbers and single words, so none is quoted.
    pub fn write_csv(&self, table: Table, out: &mut dyn Write) -> Result<()> {
        let rows = self.rows(table)?;
        writeln!(out, "{}", table.key_and_columns().1.join(","))?;
        for row in rows {
            for (left, cell) in (0..row.len()).rev().zip(&row) {
                match cell {
                    Value::Number(number) => write!(out, "{number}")?,
                    _ => out.write_all(cell.as_str().unwrap_or_default().as_bytes())?,
                }
                out.write_all(if left == 0 { b"\n" } else { b"," })?;
            }
        }
        Ok(())
    }

    /// Writes one object with the geometry and `tables`, whose rows have a line each.
    pub fn write_json(&self, tables: &[Table], out: &mut dyn Write) -> Result<()> {
        let geometry = self.geometry();
        let geometry = json!({
            "planes": geometry.planes, "blocks": geometry.blocks(), "pages_per_block": geometry.pages_per_block,
            "units_per_page": geometry.units_per_page, "unit_bytes": geometry.unit_bytes,
        });
        write!(
            out,
            "{{\"ftl\":{},\"geometry\":{geometry}",
            json!(self.ftl())
        )?;
        if self.drive.config().zones().is_some() {
            let zones = self.failed_zones().map(|(index, zone)| {
                json!({"zone": index, "start": zone.start, "condition": failure(zone.condition)})
            });
            write!(out, ",\n\"failed_zones\":{}", Value::from_iter(zones))?;
        }
        for &table in tables {
            let (key, columns) = table.key_and_columns();
            write!(out, ",\n\"{key}\":[")?;
            for (index, row) in self.rows(table)?.enumerate() {
                let row = Value::from_iter(columns.iter().copied().zip(row));
                write!(out, "{}\n{row}", if index == 0 { "" } else { "," })?;
            }
            write!(out, "]")?;
        }
        Ok(writeln!(out, "}}")?)
    }
}
