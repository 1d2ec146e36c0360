// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Cuts a stream into lines, whatever ends them, in a buffer of fixed size.

use crate::{
    formats::quick::Quick,
    row::Entry,
    source::{damaged, Stream},
    Source,
};
use anyhow::{Context, Result};
use std::io::{ErrorKind, Read};

/// The most bytes in a line.
pub const MAX_LINE: usize = 64 << 10;
const BUFFER_BYTES: usize = 4 * MAX_LINE;
const BOM: &[u8] = "\u{feff}".as_bytes();

pub(crate) struct Line<'a> {
    /// From 1.
    pub(crate) number: u64,
    /// Without its end. Empty if the line is too long.
    pub(crate) text: &'a [u8],
    pub(crate) is_too_long: bool,
}

impl Line<'_> {
    /// Whether it holds only what separates values, or the mark that ends a file on DOS.
    #[inline]
    pub(crate) fn is_blank(&self) -> bool {
        !self.is_too_long
            && self
                .text
                .iter()
                .all(|byte| b" \t,;|\"\x0c\x1a\xc2\xa0".contains(byte))
    }

    #[inline]
    pub(crate) fn is_comment(&self) -> bool {
        /// What a spreadsheet saves for a value that it could not work out or show.
        const ERRORS: [&[u8]; 7] = [
            b"VALUE!", b"N/A", b"REF!", b"DIV/0!", b"NAME?", b"NUM!", b"###",
        ];
        let Some(rest) = self.text.trim_ascii_start().strip_prefix(b"#") else {
            return false;
        };
        let value = rest
            .split(|byte| b",;\t".contains(byte))
            .next()
            .filter(|value| value.len() < rest.len());
        !value.is_some_and(|value| ERRORS.iter().any(|error| value.starts_with(error)))
    }
}

pub(crate) struct Lines<'a> {
    name: &'a str,
    stream: Stream<'a>,
    /// `buffer[start..end]` has not been given out.
    buffer: Box<[u8]>,
    start: usize,
    end: usize,
    number: u64,
    /// Whether the last line ended with a carriage return, which a line feed then belongs to.
    after_return: bool,
}

impl<'a> Lines<'a> {
    pub(crate) fn new(source: &'a Source) -> Result<Self> {
        Ok(Self {
            name: source.name(),
            stream: source.text()?,
            buffer: vec![0; BUFFER_BYTES].into(),
            start: 0,
            end: 0,
            number: 0,
            after_return: false,
        })
    }

    #[inline(always)]
    fn finish_return(&mut self) {
        if self.after_return && self.start < self.end {
            self.start += usize::from(self.buffer[self.start] == b'\n');
            self.after_return = false;
        }
    }

    /// The next line and its number, if `quick` can read it.
    #[inline(always)]
    pub(crate) fn offer(&mut self, quick: &Quick) -> Option<(Entry<'_>, u64)> {
        self.finish_return();
        let (entry, len) =
            quick.row(&self.buffer[self.start..self.end.min(self.start + MAX_LINE)])?;
        (self.start, self.number) = (self.start + len, self.number + 1);
        Some((entry, self.number))
    }

    /// Reads on, and returns whether there was more.
    fn refill(&mut self) -> Result<bool> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        loop {
            match self.stream.read(&mut self.buffer[self.end..]) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                len => {
                    let place = || format!("{}:{}", self.name, self.number + 1);
                    let len = len.map_err(damaged).with_context(place)?;
                    self.end += len;
                    return Ok(len > 0);
                }
            }
        }
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<Line<'_>>> {
        let mut is_too_long = false;
        let (len, ending) = loop {
            self.finish_return();
            let unread = &self.buffer[self.start..self.end];
            if let Some(len) = memchr::memchr2(b'\n', b'\r', unread) {
                self.after_return = unread[len] == b'\r';
                break (len, 1);
            }
            if unread.len() > MAX_LINE {
                (is_too_long, self.start) = (true, self.end);
            }
            if !self.refill()? {
                if self.end == 0 && !is_too_long {
                    return Ok(None);
                }
                break (self.end, 0);
            }
        };
        let text = &self.buffer[self.start..][..len];
        self.start += len + ending;
        self.number += 1;
        is_too_long |= len > MAX_LINE;
        // Not only on the first line, since files get joined.
        let text = if is_too_long {
            &[]
        } else {
            text.strip_prefix(BOM).unwrap_or(text)
        };
        Ok(Some(Line {
            number: self.number,
            text: text.strip_suffix(b"\x1a").unwrap_or(text),
            is_too_long,
        }))
    }
}
