// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One row of a table, from its cells to a [`Point`].

use super::header::{split, Column, Header, Scale, BLANKS, NAMES};
use crate::measured::{
    number::{self, Parsed},
    state::State,
    Operation, Point, Reading,
};
use anyhow::{anyhow, bail, ensure, Context, Result};

/// What people write for a figure that they do not have.
const NO_FIGURE: [&str; 9] = ["", "-", "–", "—", "na", "n/a", "#n/a", "null", "none"];
const NUMERIC: [Column; 7] = [
    Column::Bs,
    Column::Iodepth,
    Column::Jobs,
    Column::Iops,
    Column::Mean,
    Column::P99,
    Column::WriteAmplification,
];

#[derive(Clone, Default)]
struct Cell {
    text: String,
    /// The unit in the title of its column.
    unit: String,
}

pub(super) struct Row {
    /// The file and the line.
    pub(super) place: String,
    /// Whether it has fewer cells than the header.
    pub(super) is_short: bool,
    separator: u8,
    cells: [Cell; NAMES.len()],
}

fn operation_named(name: &str) -> Option<Operation> {
    let plain = |name: &str| {
        name.to_lowercase()
            .replace(|letter: char| !letter.is_alphanumeric(), "")
    };
    let name = plain(name)
        .replace("random", "rand")
        .replace("zoneappend", "append");
    let name = name
        .trim_start_matches("sequential")
        .trim_start_matches("seq");
    let mut names = Operation::NAMES.iter();
    let found =
        names.find(|(_, own)| plain(own).trim_end_matches('s') == name.trim_end_matches('s'));
    found.map(|&(operation, _)| operation)
}

/// Whether `line` has an operation and little but numbers, whatever is between them.
pub(super) fn is_like_a_row(line: &str) -> bool {
    let words = || line.split([' ', '\t', ',', ';', '|', '"']);
    let numbers = words().filter(|word| word.parse::<f64>().is_ok());
    words().any(|word| operation_named(word).is_some()) && numbers.count() >= 3
}

/// What the numbers of a table show of the way that they are written.
pub(super) struct DecimalMarks {
    /// Each decimal mark that some number shows.
    shown: Vec<char>,
    /// The columns that have thousands without a mark.
    ungrouped: Vec<Column>,
}

impl DecimalMarks {
    pub(super) fn of(rows: &[Row]) -> Self {
        let numbers = |column: Column| {
            rows.iter()
                .map(move |row| number::split_unit(row.text(column)).0)
        };
        let all = NUMERIC.into_iter().flat_map(numbers);
        let mut shown = Vec::from_iter(all.filter_map(number::decimal_mark));
        shown.sort_unstable();
        shown.dedup();
        let is_ungrouped = |number: &str| number.bytes().take_while(u8::is_ascii_digit).count() > 3;
        let ungrouped = NUMERIC
            .into_iter()
            .filter(|&column| numbers(column).any(is_ungrouped));
        Self {
            shown,
            ungrouped: ungrouped.collect(),
        }
    }

    /// The decimal mark by which to read a `number` such as `1.234`.
    fn mark_for(&self, number: &str, unit: &str, column: Column, separator: u8) -> Option<char> {
        let own = if number.contains(',') { ',' } else { '.' };
        let other = if own == ',' { '.' } else { ',' };
        let is_whole = matches!(column, Column::Bs | Column::Iodepth | Column::Jobs);
        match (column, &self.shown[..]) {
            (Column::WriteAmplification, _) => Some(own),
            _ if is_whole && unit.is_empty() && !number.ends_with("000") => Some(other),
            (_, &[mark]) => Some(mark),
            (_, []) if self.ungrouped.contains(&column) => Some(own),
            // Latencies do have decimals, and a point is this format's own mark for them.
            (Column::Mean | Column::P99, []) if own == '.' && separator != b';' => Some(own),
            _ => None,
        }
    }
}

impl Row {
    /// The row that `line` is, unless it is a remark.
    pub(super) fn new(place: &str, header: &Header, line: &str) -> Result<Option<Self>> {
        let mut texts = split(line, header.separator);
        let is_filled = |text: &String| !text.trim().is_empty();
        let filled = texts.iter().filter(|text| is_filled(text)).count();
        let has_operation = texts.iter().any(|text| operation_named(text).is_some());
        if filled == 1 && !has_operation {
            ensure!(
                !is_like_a_row(line),
                "the cells are not separated as those of the header are"
            );
            return Ok(None);
        }

        let width = header.columns.len();
        let ends_in_state = matches!(header.columns.last(), Some(Some((Column::State, _))));
        let is_short = texts.len() < width;
        while texts.len() > width && !texts.last().is_some_and(is_filled) {
            texts.pop();
        }
        if texts.len() > width {
            // A state may hold the separator. A number in its place has been pushed there.
            let has_words =
                header.separator == BLANKS || texts[width - 1].contains(char::is_alphabetic);
            ensure!(
                ends_in_state && has_words,
                "the row has {} cells, and the header {width}; put a cell that holds the separator in quotes",
                texts.len()
            );
            let state = texts.split_off(width - 1);
            texts.push(state.join(&char::from(header.separator).to_string()));
        }
        ensure!(
            header.separator != BLANKS || texts.len() + usize::from(ends_in_state) >= width,
            "between spaces it is not clear which cell is empty; write - in it, or use tabs"
        );

        let mut cells: [Cell; NAMES.len()] = Default::default();
        for (text, column) in texts.iter().zip(&header.columns) {
            let Some((column, unit)) = column else {
                continue;
            };
            let text = text.trim().trim_matches(['"', '\'']).trim();
            if !NO_FIGURE.contains(&text.to_lowercase().as_str()) {
                cells[*column as usize] = Cell {
                    text: Vec::from_iter(text.split_whitespace()).join(" "),
                    unit: unit.clone(),
                };
            }
        }
        Ok(Some(Self {
            place: place.into(),
            is_short,
            separator: header.separator,
            cells,
        }))
    }

    fn text(&self, column: Column) -> &str {
        &self.cells[column as usize].text
    }

    pub(super) fn state(&self) -> Result<State> {
        State::parse(self.text(Column::State)).map_err(|error| match self.separator {
            BLANKS => error.context("between spaces, an empty cell needs a -"),
            _ => error,
        })
    }

    fn parse(&self, column: Column, marks: &DecimalMarks) -> Parsed<f64> {
        let cell = &self.cells[column as usize];
        let (digits, unit) = number::split_unit(&cell.text);
        let unit = if unit.is_empty() { &cell.unit } else { unit };
        let number = number::decimal(digits, marks.mark_for(digits, unit, column, self.separator))?;
        match column.scale(unit) {
            Some(Scale::PowerOfTen(power)) => Ok(number::shifted(number, power)),
            Some(Scale::Times(factor)) => Ok(number * factor),
            None if unit.is_empty() => {
                Err("has no unit; end the title of its column in _ns, _us or _ms")
            }
            None => Err("is not a number with a known unit"),
        }
    }

    /// The number in `column`, if there is one, as `convert` takes it.
    fn number<T>(
        &self,
        column: Column,
        marks: &DecimalMarks,
        convert: fn(f64) -> Parsed<T>,
    ) -> Result<Option<T>> {
        let text = self.text(column);
        let parsed = (!text.is_empty()).then(|| self.parse(column, marks).and_then(convert));
        parsed.transpose().map_err(|why| {
            let hint = match self.separator {
                BLANKS => "; between spaces, an empty cell needs a -",
                _ => "",
            };
            anyhow!("{} {text:?} {why}{hint}", column.name())
        })
    }

    fn operation(&self) -> Result<Operation> {
        let name = self.text(Column::Rw);
        if name.eq_ignore_ascii_case("randrw") {
            bail!(
                "rw {name:?} does not say whose latency it is; write randrw:reads or randrw:writes"
            );
        }
        operation_named(name).with_context(|| {
            let names = Vec::from_iter(Operation::NAMES.iter().map(|(_, name)| *name));
            format!("rw {name:?} is not one of {}", names.join(", "))
        })
    }

    /// All but its conditions.
    pub(super) fn point(&self, marks: &DecimalMarks, reading: &mut Reading) -> Result<Point> {
        let count = |number| u32::try_from(number::whole(number)?).map_err(|_| "is too large");
        let operation = self.operation()?;
        let bs = match self.number(Column::Bs, marks, number::whole)? {
            _ if operation.manages_a_zone() => 0,
            bs => bs.context("bs is missing")?,
        };
        let iodepth = self.number(Column::Iodepth, marks, count)?;
        if iodepth.is_none() && !operation.manages_a_zone() {
            reading.warn(&self.place, "iodepth is missing, and is taken to be 1");
        }
        let jobs = self.number(Column::Jobs, marks, count)?;
        Ok(Point {
            iops: self.number(Column::Iops, marks, Ok)?,
            mean_us: self.number(Column::Mean, marks, Ok)?,
            p99_us: self.number(Column::P99, marks, Ok)?,
            write_amplification: self.number(Column::WriteAmplification, marks, Ok)?,
            ..Point::new(operation, bs, iodepth.unwrap_or(1), jobs.unwrap_or(1))
        })
    }
}
