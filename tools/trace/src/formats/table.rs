// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Traces with a request in each row, and its parts in fixed columns.

use super::{blkparse, rwbs::Rwbs};
use crate::{
    events::Event,
    fields::{Fields, NAME_WORDS},
    number::{self, Parsed, TimeUnit},
    row::{self, Entry, Op, Row, RowResult, Unfit, FLUSH},
};
use flashbed_ftl::drive::{Command, Extent};

/// How a column says what a request does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coding {
    Words,
    /// Words, or nothing for a command that got no answer.
    WordsOrNothing,
    /// Words, or blkparse's letters.
    Letters,
    /// Flags in hexadecimal, whose lowest bit is set for a read.
    OddReads,
    OddWrites,
    /// 0 for a read and 1 for a write, and nothing else.
    OneWrites,
    OneReads,
    /// 0 for a read, 1 for a write and 2 for a trim.
    Fio,
    /// SCSI operation codes, in hexadecimal.
    Scsi,
}

fn truth(text: &[u8]) -> Option<bool> {
    match number::whole(text) {
        Ok(flag @ 0..=1) => Some(flag == 1),
        _ => String::from_utf8_lossy(text).to_lowercase().parse().ok(),
    }
}

impl Coding {
    #[inline]
    pub(crate) fn decode(self, text: &[u8]) -> Parsed<Option<Op>> {
        let flags = || {
            number::hexadecimal(text)
                .or_else(|_| number::whole(text))
                .ok()
                .filter(|&flags| flags < 0x1000)
                .ok_or("is not a flag for read or write")
        };
        let either = |is_write| -> Option<Op> {
            Some(if is_write {
                Command::Write
            } else {
                Command::Read
            })
        };
        match self {
            Self::WordsOrNothing if text.is_empty() => Ok(None),
            Self::Words | Self::WordsOrNothing => row::op_of_word(text).map(Some),
            Self::OddReads => Ok(either(flags()? % 2 == 0)),
            Self::OddWrites => Ok(either(flags()? % 2 == 1)),
            Self::Letters => row::op_of_word(text).map(Some).or_else(|why| {
                let rwbs = Rwbs::parse_strictly(text).map_err(|_| why)?;
                Ok(rwbs.op.or(rwbs.preflush.then_some(FLUSH)))
            }),
            Self::OneWrites => truth(text)
                .map(either)
                .ok_or("is neither 0 for a read nor 1 for a write"),
            Self::OneReads => truth(text)
                .map(|is_read| either(!is_read))
                .ok_or("is neither 0 for a write nor 1 for a read"),
            Self::Fio => match number::whole(text) {
                Ok(direction @ 0..=1) => Ok(either(direction == 1)),
                Ok(2) => Ok(Some(Command::Discard)),
                _ => Err("is not fio's 0, 1 or 2 for a read, a write or a trim"),
            },
            Self::Scsi => match number::hexadecimal(text) {
                Ok(0x08 | 0x28 | 0xa8 | 0x88) => Ok(Some(Command::Read)),
                Ok(0x0a | 0x2a | 0xaa | 0x8a) => Ok(Some(Command::Write)),
                Ok(0x35 | 0x91) => Ok(Some(FLUSH)),
                Ok(..=0xff) => Ok(None),
                _ => Err("is not a SCSI operation code"),
            },
        }
    }

    pub(crate) fn is_words(self) -> bool {
        matches!(self, Self::Words | Self::WordsOrNothing | Self::Letters)
    }
}

/// Where the parts of a request are. Columns count from 0, and the units of sizes are bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Table {
    pub(crate) time: Option<(usize, TimeUnit)>,
    pub(crate) offset: (usize, u64),
    pub(crate) size: (usize, u64),
    pub(crate) op: (usize, Coding),
    pub(crate) disk: [Option<usize>; 2],
    /// blkparse's Q, D and C.
    pub(crate) action: Option<usize>,
    /// 1 for a read that a cache answered, and that never reached the drive.
    pub(crate) cache_hit: Option<usize>,
    /// Between blanks: a bit for each column that holds a name, which may have blanks in it, and the
    /// number of columns where none has.
    pub(crate) names: (u32, usize),
    /// A shorter row has been cut off.
    pub(crate) fewest: usize,
    /// A longer one may be two that ran together.
    pub(crate) most: usize,
}

impl Table {
    /// What most tables leave as it is.
    pub(crate) const PLAIN: Self = Self {
        time: None,
        offset: (0, 1),
        size: (0, 1),
        op: (0, Coding::Words),
        disk: [None; 2],
        action: None,
        cache_hit: None,
        names: (0, usize::MAX),
        fewest: 0,
        most: usize::MAX,
    };

    /// Each column that it reads.
    pub(crate) fn columns_mut(&mut self) -> impl Iterator<Item = &mut usize> {
        let time = self.time.as_mut().map(|(column, _)| column);
        [&mut self.offset.0, &mut self.size.0, &mut self.op.0]
            .into_iter()
            .chain(time)
            .chain(self.disk.iter_mut().flatten())
            .chain(&mut self.action)
            .chain(&mut self.cache_hit)
    }

    #[inline]
    pub(crate) fn parse<'a>(&self, fields: &Fields<'a>, chosen: Option<Event>) -> RowResult<'a> {
        let row = match fields.len() > self.names.1 {
            true => self.row_with_name(fields, chosen),
            false => self.row(fields, chosen),
        };
        row.map_err(|unfit| Unfit {
            is_prose: !self.resembles_row(fields),
            ..unfit
        })
    }

    /// A row with more words than columns. Each way to read it must give the same.
    fn row_with_name<'a>(&self, fields: &Fields<'a>, chosen: Option<Event>) -> RowResult<'a> {
        let ((names, width), mut row) = (self.names, self.row(fields, chosen));
        let more_words = fields.len() - width;
        // More are two rows that ran together.
        if more_words >= NAME_WORDS.min(width - 1) {
            return row;
        }
        for name in (0..u32::BITS).filter(|name| (names >> name) & 1 == 1) {
            match (&row, self.row(&fields.joined(name as usize, more_words), chosen)) {
                (Ok(row), Ok(other)) if *row != other => {
                    return Err(Unfit::broken(format!(
                        "the row has {} columns, not {width}, and it is unclear which name has blanks in it",
                        fields.len()
                    )))
                }
                (_, Ok(other)) => row = Ok(other),
                (_, Err(_)) => {}
            }
        }
        row
    }

    #[inline]
    fn row<'a>(&self, fields: &Fields<'a>, chosen: Option<Event>) -> RowResult<'a> {
        let time = self
            .time
            .map(|(column, unit)| {
                row::value(fields, column, "time", |text| number::time(text, unit))
            })
            .transpose()?;
        let event = self
            .action
            .map(|at| blkparse::action(fields, at))
            .transpose()?;
        let is_wanted = |event: Option<Event>| event.is_some_and(|event| event.matters_to(chosen));
        if !event.is_none_or(is_wanted) || self.cache_hit.is_some_and(|at| fields.is(at, "1")) {
            return Ok(Row::Other);
        }
        let Some(op) = row::value(fields, self.op.0, "operation", |text| {
            self.op.1.decode(text)
        })?
        else {
            return Ok(Row::Other);
        };
        let (mut extent, has_letters) =
            (Extent { offset: 0, len: 0 }, self.op.1 == Coding::Letters);
        if !has_letters || op(extent) != Command::Flush {
            extent.offset = row::bytes(fields, self.offset.0, "offset", self.offset.1)?;
            extent.len = row::bytes(fields, self.size.0, "size", self.size.1)?;
        }
        let disk = |column: Option<usize>| {
            column.map_or(Ok(&[][..]), |column| row::value(fields, column, "disk", Ok))
        };
        let disk = [disk(self.disk[0])?, disk(self.disk[1])?];
        if fields.len() < self.fewest || fields.len() > self.most && fields.filled_len() > self.most
        {
            let usual = fields.len().clamp(self.fewest, self.most.max(self.fewest));
            return Err(Unfit::broken(format!(
                "the row has {} columns, not {usual}",
                fields.len()
            )));
        }
        let letters = fields.get(self.op.0).filter(|_| has_letters);
        if let Some(rwbs) = letters
            .and_then(|text| Rwbs::parse_strictly(text).ok())
            .filter(|rwbs| rwbs.preflush)
        {
            return Ok(rwbs.row(event.flatten(), time, disk, Some(extent)));
        }
        let entry = Entry {
            time,
            disk,
            command: op(extent),
            preflush: false,
        };
        Ok(Row::of(event.flatten(), entry))
    }

    /// Whether a line that does not parse is a damaged row, and so must not pass for a summary.
    #[cold]
    fn resembles_row(&self, fields: &Fields<'_>) -> bool {
        let is_number =
            |text: &[u8]| text.first().is_some_and(u8::is_ascii_digit) && !text.contains(&b' ');
        let numbers = self
            .time
            .map(|(column, _)| column)
            .into_iter()
            .chain([self.offset.0, self.size.0]);
        let (good, bad): (Vec<_>, Vec<_>) = numbers
            .filter_map(|column| fields.get(column))
            .partition(|text| is_number(text));
        let has_op = fields
            .get(self.op.0)
            .is_some_and(|text| matches!(self.op.1.decode(text), Ok(Some(_))));
        let starts_with_number = fields
            .get(0)
            .is_some_and(|text| number::time(text, TimeUnit::NS).is_ok());
        let is_all_numbers = fields.iter().all(is_number);
        let is_cut_short =
            starts_with_number && bad.is_empty() && (is_all_numbers || self.op.1.is_words());
        is_cut_short
            || good.len() >= 2 && bad.is_empty()
            || good.len() + usize::from(has_op) + usize::from(starts_with_number) >= 3
            || has_op && self.op.1.is_words() && !good.is_empty()
    }

    pub(crate) fn describe(&self) -> String {
        let unit = |bytes| match bytes {
            1 => "bytes".into(),
            512 => "sectors".into(),
            _ => format!("units of {bytes} bytes"),
        };
        let op = match self.op.1 {
            Coding::OddReads => ", odd flags read",
            Coding::OddWrites => ", odd flags write",
            Coding::OneWrites => ", 1 writes",
            Coding::OneReads => ", 1 reads",
            _ if self.cache_hit.is_some() => ", without the reads that hit the server's cache",
            _ => "",
        };
        format!(
            "offsets in {}, sizes in {}{op}",
            unit(self.offset.1),
            unit(self.size.1)
        )
    }
}
