// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The ways in which a sample might be read, each fitted to its header and the width of its rows.

use super::{
    doubt::Doubt,
    evidence::{self, Evidence},
    sample::{usual, Sample},
    Dialect,
};
use crate::{
    fields::{Fields, Separator},
    formats::{
        table::{Coding, Table},
        Parser,
    },
    header::{Header, Stated},
    number::{self, TimeUnit},
    row::Row,
    Format, Options,
};

/// What says where the columns are. Of two readings without a doubt, the later is taken.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Basis {
    /// A header of no known format, or the user.
    Header,
    /// The format's usual order.
    Position,
    /// The format's own header.
    Names,
}

pub(super) struct Reading {
    pub(super) dialect: Dialect,
    pub(super) basis: Basis,
    pub(super) stated: Stated,
    /// What the lines before the rows have against it.
    pub(super) objection: Option<Doubt>,
}

/// A sample, cut by one separator.
pub(super) struct Cut<'a> {
    sample: &'a Sample,
    separator: Separator,
    width: usize,
    headers: Vec<Header>,
}

impl<'a> Cut<'a> {
    pub(super) fn new(sample: &'a Sample, separator: Separator) -> Self {
        let width = sample.width(separator);
        Self {
            sample,
            separator,
            width,
            // Without three columns there is no table.
            headers: match width {
                ..3 => Vec::new(),
                _ => sample.headers(separator, width),
            },
        }
    }

    /// The line that is surely its header.
    pub(super) fn header(&self) -> Option<&Header> {
        // A title may have some of a header's words.
        let least = |header: &Header| {
            if header.len() == self.width {
                1
            } else {
                header.len().div_ceil(2).max(3)
            }
        };
        let is_sure = |header: &&Header| header.is_words() && header.known() >= least(header);
        self.headers.iter().find(is_sure)
    }

    fn reading(&self, format: Option<Format>, parser: Parser, basis: Basis) -> Reading {
        Reading {
            dialect: Dialect::new(format, self.separator, parser),
            basis,
            stated: Stated::default(),
            objection: None,
        }
    }

    /// The number of columns of each row that `table` can read.
    fn widths(&self, table: &Table) -> Vec<usize> {
        let lenient = Table {
            fewest: 0,
            most: usize::MAX,
            ..*table
        };
        self.sample.pick(self.separator, |fields| {
            let row = lenient.parse(fields, None);
            matches!(row, Ok(Row::Entry(_) | Row::Event(..))).then(|| fields.filled_len())
        })
    }

    fn usual_width(&self, table: &Table) -> usize {
        usual(self.widths(table), table.most).unwrap_or(table.most)
    }

    /// Lets each column of `table` that holds a word hold several, where blanks separate them.
    fn with_names(&self, table: Table) -> Table {
        if self.separator != Separator::Blanks {
            return table;
        }
        let is_word =
            |text: &[u8]| number::time(text, TimeUnit::NS).is_err() && number::whole(text).is_err();
        let bit = |column: usize| 1_u32.checked_shl(column.min(32) as u32).unwrap_or(0);
        let others = bit(table.op.0) | table.action.map_or(0, bit);
        // Its names are where the rows that are `like` the usual one have words.
        let named = |width: usize, like: &dyn Fn(&Fields<'_>) -> bool| {
            let words = self.sample.pick(self.separator, |fields| {
                let words = (0..width).filter(|&at| fields.get(at).is_some_and(is_word));
                like(fields).then(|| words.map(bit).sum::<u32>())
            });
            let names = words.iter().fold(0, |all, names| all | names) & !others;
            Table {
                names: (names, width),
                ..table
            }
        };
        if let Some(width) = self.widths(&table).into_iter().min() {
            return named(width, &|fields| {
                fields.len() == width && table.parse(fields, None).is_ok()
            });
        }
        // Each of the first rows may have a name with blanks.
        let narrower = (self.width.saturating_sub(3).max(1)..self.width).rev();
        let mut tables = narrower.map(|width| named(width, &|fields| fields.len() == self.width));
        tables
            .find(|table| !self.widths(table).is_empty())
            .unwrap_or(table)
    }

    /// `table`, with its columns where the format's own header has them.
    fn by_names(&self, format: Format, table: Table) -> Option<(Table, Stated)> {
        self.headers.iter().find_map(|header| {
            let mut named = Table {
                most: header.len(),
                ..table
            };
            for column in named.columns_mut() {
                *column = header.find(format.header.get(*column)?)?;
            }
            named.fewest = self.usual_width(&named).min(header.len());
            Some((
                named,
                header.apply_units(&mut named.clone(), Stated::default()),
            ))
        })
    }

    fn by_position(&self, format: Format, mut table: Table) -> Table {
        if format == Format::FIO_LOG {
            (table.fewest, table.most) = (self.width.clamp(4, 7), self.width.clamp(4, 7));
            // It is refused, but for what it is.
            if self.width == 4 {
                table.offset.0 = table.op.0;
            }
            let issue_times = self
                .sample
                .pick(self.separator, |fields| number::whole(fields.get(6)?).ok());
            if issue_times.iter().any(|&time| time > 0) {
                table.time = Some((6, TimeUnit::NS));
            }
        }
        // With a word in it a row is known well enough to have lost or gained a last column.
        if table.op.1.is_words() {
            let width = self.usual_width(&table);
            (table.fewest, table.most) = (table.fewest.min(width), table.most.max(width));
        }
        if format == Format::SPC {
            table.most = usize::MAX;
        }
        table
    }

    /// What a header of other names has against `table`, and which of its units it states.
    fn objection(&self, format: Format, table: &Table) -> (Option<Doubt>, Stated) {
        let Some(header) = self.header() else {
            return (None, Stated::default());
        };
        if let Some(part) = header.moved_part(table) {
            let doubt = Doubt::fatal(format!(
                "its header has the {part} elsewhere; give --columns"
            ));
            return (Some(doubt), Stated::default());
        }
        let mut said = *table;
        let stated = header.apply_units(&mut said, Stated::default());
        let is_same_coding = matches!(
            (table.op.1, said.op.1),
            (Coding::OddReads, Coding::OneReads)
                | (Coding::OddWrites | Coding::Fio, Coding::OneWrites)
        );
        if is_same_coding {
            said.op = table.op;
        }
        let doubt = if said != *table {
            let why = "its header names other units, or another meaning of its flag";
            Some(Doubt::either(
                why,
                "the header is wrong",
                said,
                "it is right",
            ))
        } else if format == Format::DISKSIM && header.known() >= 3 && !stated.offset && !stated.size
        {
            Some(Doubt::unlike("its header is another, and names no unit"))
        } else {
            None
        };
        (doubt, stated)
    }

    /// How to read `format`, unless that never has this separator.
    fn of_format(&self, format: Format) -> Option<Reading> {
        let Parser::Table(table) = format.parser else {
            let is_usual =
                (self.separator == Separator::Blanks) == (format.separator == Separator::Blanks);
            return is_usual.then(|| self.reading(Some(format), format.parser, Basis::Position));
        };
        let named = self.by_names(format, table);
        let mut table = named.map_or_else(|| self.by_position(format, table), |(table, _)| table);
        if format == Format::FIU && self.separator == Separator::Blanks {
            table.names = (1 << 2, table.fewest);
        }
        if format == Format::DISKSIM
            && Evidence::of(self.sample, self.separator, &table).has_fractions()
        {
            table.time = table.time.map(|(column, _)| (column, TimeUnit::MS));
        }
        // DiskSim's times have either unit, so a header's word for it is no contradiction.
        if let Some(header) = self.header().filter(|_| format == Format::DISKSIM) {
            let others = Stated {
                time: false,
                offset: true,
                size: true,
                op: true,
            };
            header.apply_units(&mut table, others);
        }
        let (basis, (objection, stated)) = match named {
            Some((_, stated)) => (Basis::Names, (None, stated)),
            None => (Basis::Position, self.objection(format, &table)),
        };
        Some(Reading {
            stated,
            objection,
            ..self.reading(Some(format), Parser::Table(table), basis)
        })
    }

    /// How its header says to read it. Where that does not explain a flag, it may be words or a number.
    fn of_header(&self) -> Vec<Reading> {
        let Some((header, Ok((table, stated)))) = self.header().map(|it| (it, it.table())) else {
            return Vec::new();
        };
        let codings = [table.op.1]
            .into_iter()
            .chain((!stated.op).then_some(Coding::OneWrites));
        let reading = |coding| {
            let mut table = self.with_names(Table {
                op: (table.op.0, coding),
                ..table
            });
            table.fewest = self.usual_width(&table).min(header.len());
            let evidence = Evidence::of(self.sample, self.separator, &table);
            let mut stated = stated;
            if let Some((_, unit)) = table.time.as_mut().filter(|_| !stated.time) {
                let dated = evidence.first_time().and_then(evidence::unit_of_date);
                (*unit, stated.time) = (dated.unwrap_or(TimeUnit::NS), dated.is_some());
            }
            let is_timeless = table.time.is_none() && header.known() < header.len();
            Reading {
                stated,
                objection: is_timeless
                    .then(|| Doubt::unlike("its header names no time that replay knows")),
                ..self.reading(None, Parser::Table(table), Basis::Header)
            }
        };
        codings.map(reading).collect()
    }

    /// All that `options` allow. `announced` is the format that a line of the sample names.
    pub(super) fn readings(&self, options: &Options, announced: Option<Format>) -> Vec<Reading> {
        if let Some(columns) = &options.columns {
            let mut headers = self.headers.iter().map(Some).chain([None]);
            let table = headers.find_map(|header| columns.table(header));
            let parser = table.map(|table| Parser::Table(self.with_names(table)));
            return Vec::from_iter(parser.map(|parser| self.reading(None, parser, Basis::Header)));
        }
        if let Some(format) = options.format.or(announced) {
            return Vec::from_iter(self.of_format(format));
        }
        let is_text = |format: &&Format| ![Format::RECORDING, Format::BLKTRACE].contains(format);
        let is_possible =
            |format: &&Format| self.width >= 3 || !matches!(format.parser, Parser::Table(_));
        let formats = Format::ALL.iter().filter(is_text).filter(is_possible);
        let mut readings = Vec::from_iter(formats.filter_map(|&format| self.of_format(format)));
        for reading in &mut readings {
            let line = match reading.dialect.format {
                Some(Format::FIO2) => "the line \"fio version 2 iolog\"",
                Some(Format::FIO3) => "the line \"fio version 3 iolog\"",
                Some(Format::BIOSNOOP) => "biosnoop's header",
                _ => continue,
            };
            reading.objection = Some(Doubt::unlike(format!("it does not begin with {line}")));
        }
        readings.extend(self.of_header());
        readings
    }
}
