// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The columns of a table, as `--columns` names them.

use crate::{
    formats::table::{Coding, Table},
    header::{Header, Stated},
    number::TimeUnit,
};
use anyhow::{anyhow, bail, ensure, Context, Error, Result};
use flashbed_ftl::settings::{parse_size, ExactSize};
use std::str::FromStr;

/// `FIELD=COLUMN[:UNIT]`, with commas between.
#[derive(Clone, Debug)]
pub struct Columns {
    /// Its columns are positions in `places`.
    table: Table,
    /// Each is a number from 1, or a name in the header.
    places: Vec<String>,
    given: Stated,
}

fn size_unit(text: Option<&str>) -> Result<u64> {
    match text {
        None | Some("bytes" | "b") => Ok(1),
        Some("sectors") => Ok(512),
        Some(text) => parse_size(text)
            .filter(|&bytes| bytes > 0)
            .with_context(|| format!("{text:?} is not bytes, sectors or a size such as 4k")),
    }
}

fn coding(text: Option<&str>) -> Result<Coding> {
    Ok(match text {
        None | Some("words") => Coding::Letters,
        Some("odd-reads") => Coding::OddReads,
        Some("odd-writes") => Coding::OddWrites,
        Some("fio") => Coding::Fio,
        Some("scsi") => Coding::Scsi,
        Some(text) => bail!("{text:?} is not words, odd-reads, odd-writes, fio or scsi"),
    })
}

impl FromStr for Columns {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const EXAMPLE: &str = "such as time=1:us,op=2,offset=3:sectors,size=4";
        let (mut time, mut offset, mut size, mut op, mut disk) = (None, None, None, None, None);
        let (mut host, mut action, mut places, mut given) =
            (None, None, Vec::new(), Stated::default());
        for part in text.to_lowercase().split(',') {
            let (field, rest) = part
                .split_once('=')
                .ok_or_else(|| anyhow!("{part:?} is not FIELD=COLUMN[:UNIT], {EXAMPLE}"))?;
            let (place, unit) = rest
                .split_once(':')
                .map_or((rest, None), |(place, unit)| (place, Some(unit.trim())));
            let (place, index) = (place.trim(), places.len());
            ensure!(
                !place.is_empty() && place.parse() != Ok(0),
                "{part:?} needs a column: its name, or its number from 1"
            );
            places.push(place.to_owned());
            match field.trim() {
                "time" => given.time = unit.is_some(),
                "offset" => given.offset = unit.is_some(),
                "size" => given.size = unit.is_some(),
                "op" => given.op = unit.is_some(),
                _ => {}
            }
            let is_twice = match field.trim() {
                "time" => time
                    .replace((index, unit.map_or(Ok(TimeUnit::S), str::parse)?))
                    .is_some(),
                "offset" => offset.replace((index, size_unit(unit)?)).is_some(),
                "size" => size.replace((index, size_unit(unit)?)).is_some(),
                "op" => op.replace((index, coding(unit)?)).is_some(),
                "disk" => disk.replace(index).is_some(),
                "host" => host.replace(index).is_some(),
                "action" => action.replace(index).is_some(),
                _ => bail!("{field:?} is not time, op, offset, size, disk, host or action"),
            };
            ensure!(!is_twice, "{field} is given twice");
        }
        let (Some(offset), Some(size), Some(op)) = (offset, size, op) else {
            bail!("it needs op, offset and size, {EXAMPLE}");
        };
        Ok(Self {
            table: Table {
                time,
                offset,
                size,
                op,
                disk: if host.is_some() {
                    [host, disk]
                } else {
                    [disk, None]
                },
                action,
                ..Table::PLAIN
            },
            places,
            given,
        })
    }
}

impl Columns {
    /// The table, unless a column has a name that `header` lacks. That also has the default units.
    pub(crate) fn table(&self, header: Option<&Header>) -> Option<Table> {
        let mut table = self.table;
        for column in table.columns_mut() {
            let place = &self.places[*column];
            *column = place
                .parse()
                .ok()
                .map(|number: usize| number - 1)
                .or_else(|| header?.find(place))?;
        }
        if let Some(header) = header {
            header.apply_units(&mut table, self.given);
        }
        Some(table)
    }

    /// The columns that are given by name.
    pub(crate) fn names(&self) -> String {
        let names = self
            .places
            .iter()
            .filter(|place| place.parse::<usize>().is_err());
        Vec::from_iter(names.map(|name| format!("{name:?}"))).join(", ")
    }
}

/// The option that reads `table`.
pub(crate) fn option_for(table: &Table) -> String {
    let sized = |(column, unit): (usize, u64)| match unit {
        1 => (column, ":bytes".into()),
        512 => (column, ":sectors".into()),
        _ => (column, format!(":{}", ExactSize(unit))),
    };
    let coding = match table.op.1 {
        Coding::Words | Coding::WordsOrNothing | Coding::Letters => "",
        Coding::OddReads | Coding::OneReads => ":odd-reads",
        Coding::OddWrites | Coding::OneWrites => ":odd-writes",
        Coding::Fio => ":fio",
        Coding::Scsi => ":scsi",
    };
    let plain = |column: Option<usize>| column.map(|column| (column, String::new()));
    let parts = [
        (
            "time",
            table.time.map(|(at, unit)| (at, format!(":{unit}"))),
        ),
        ("op", Some((table.op.0, coding.into()))),
        ("offset", Some(sized(table.offset))),
        ("size", Some(sized(table.size))),
        ("host", plain(table.disk[1].and(table.disk[0]))),
        ("disk", plain(table.disk[1].or(table.disk[0]))),
        ("action", plain(table.action)),
    ];
    let parts = parts.into_iter().filter_map(|(field, part)| {
        part.map(|(column, unit)| format!("{field}={}{unit}", column + 1))
    });
    format!("--columns {}", Vec::from_iter(parts).join(","))
}
