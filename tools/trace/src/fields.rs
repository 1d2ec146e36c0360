// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Cuts a line into its values.

use csv_core::{ReadFieldResult, ReaderBuilder};
use std::ops::Range;

/// The most words in a name that has blanks in it.
pub(crate) const NAME_WORDS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Separator {
    /// Each one ends a value, which may be empty.
    Byte(u8),
    /// Any run of spaces and tabs.
    Blanks,
}

impl Separator {
    pub(crate) const ALL: [Self; 5] = [
        Self::Byte(b','),
        Self::Blanks,
        Self::Byte(b';'),
        Self::Byte(b'\t'),
        Self::Byte(b'|'),
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Byte(b',') => "commas",
            Self::Byte(b';') => "semicolons",
            Self::Byte(b'\t') => "tabs",
            Self::Byte(_) => "bars",
            Self::Blanks => "blanks",
        }
    }
}

/// The values of a line, without the quotes and blanks around them.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a> {
    text: &'a [u8],
    ranges: &'a [Range<usize>],
    /// A value that has blanks in it, and how many more words than one.
    name: usize,
    more_words: usize,
}

impl<'a> Fields<'a> {
    fn new(text: &'a [u8], ranges: &'a [Range<usize>]) -> Self {
        Self {
            text,
            ranges,
            name: 0,
            more_words: 0,
        }
    }

    /// The same, with the value at `name` and `more_words` after it as one.
    pub(crate) fn joined(self, name: usize, more_words: usize) -> Self {
        Self {
            name,
            more_words,
            ..self
        }
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<&'a [u8]> {
        let word = |is_shifted| {
            let shift = if is_shifted { self.more_words } else { 0 };
            self.ranges.get(index.saturating_add(shift))
        };
        let (first, last) = (word(index > self.name)?, word(index >= self.name)?);
        Some(self.text[first.start..last.end].trim_ascii())
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.ranges.len() - self.more_words
    }

    pub(crate) fn iter(self) -> impl DoubleEndedIterator<Item = &'a [u8]> + ExactSizeIterator {
        (0..self.len()).map(move |index| self.get(index).unwrap_or_default())
    }

    /// The number of values, without the empty ones at the end.
    pub(crate) fn filled_len(&self) -> usize {
        self.iter()
            .rposition(|field| !field.is_empty())
            .map_or(0, |last| last + 1)
    }

    /// Whether the value at `index` is `word`, in any letter case.
    pub(crate) fn is(&self, index: usize, word: &str) -> bool {
        self.get(index)
            .is_some_and(|field| field.eq_ignore_ascii_case(word.as_bytes()))
    }
}

pub(crate) struct Splitter {
    separator: Separator,
    /// Made at the first quote, since that takes a while.
    csv: Option<Box<csv_core::Reader>>,
    ranges: Vec<Range<usize>>,
    /// The line, where it had to be changed.
    cleaned: Vec<u8>,
}

fn split_plain(text: &[u8], separator: Separator, ranges: &mut Vec<Range<usize>>) {
    ranges.clear();
    let mut start = 0;
    match separator {
        Separator::Byte(separator) => {
            for (at, _) in text
                .iter()
                .enumerate()
                .filter(|(_, &byte)| byte == separator)
            {
                ranges.push(start..at);
                start = at + 1;
            }
            ranges.push(start..text.len());
        }
        Separator::Blanks => {
            for (at, _) in text.iter().enumerate().filter(|(_, &byte)| byte <= b' ') {
                if start < at {
                    ranges.push(start..at);
                }
                start = at + 1;
            }
            if start < text.len() {
                ranges.push(start..text.len());
            }
        }
    }
}

/// Makes spaces of no-break spaces, in UTF-8 or a Windows code page.
fn with_plain_spaces(line: &[u8]) -> Vec<u8> {
    match std::str::from_utf8(line) {
        Ok(text) => text.replace('\u{a0}', " ").into(),
        Err(_) => line
            .iter()
            .map(|&byte| if byte == 0xa0 { b' ' } else { byte })
            .collect(),
    }
}

impl Splitter {
    pub(crate) fn new(separator: Separator) -> Self {
        Self {
            separator,
            csv: None,
            ranges: Vec::new(),
            cleaned: Vec::new(),
        }
    }

    #[inline]
    pub(crate) fn split<'a>(&'a mut self, line: &'a [u8]) -> Fields<'a> {
        if line.is_ascii() && memchr::memchr(b'"', line).is_none() {
            split_plain(line, self.separator, &mut self.ranges);
            return Fields::new(line, &self.ranges);
        }
        self.split_quoted(&with_plain_spaces(line));
        // A spreadsheet that took the line for one value has put it in quotes.
        if let [only] = &self.ranges[..] {
            self.cleaned.truncate(only.end);
            split_plain(&self.cleaned, self.separator, &mut self.ranges);
        }
        Fields::new(&self.cleaned, &self.ranges)
    }

    fn split_quoted(&mut self, mut line: &[u8]) {
        self.cleaned.clear();
        let Separator::Byte(separator) = self.separator else {
            self.cleaned.extend(
                line.iter()
                    .map(|&byte| if byte == b'"' { b' ' } else { byte }),
            );
            return split_plain(&self.cleaned, self.separator, &mut self.ranges);
        };
        let csv = self
            .csv
            .get_or_insert_with(|| ReaderBuilder::new().delimiter(separator).build().into());
        csv.reset();
        self.cleaned.resize(line.len() + 1, 0);
        self.ranges.clear();
        let (mut start, mut end) = (0, 0);
        loop {
            let (result, read, written) = csv.read_field(line, &mut self.cleaned[end..]);
            (line, end) = (&line[read..], end + written);
            match result {
                ReadFieldResult::InputEmpty => continue,
                ReadFieldResult::Field { .. } => self.ranges.push(start..end),
                ReadFieldResult::End | ReadFieldResult::OutputFull => break,
            }
            start = end;
        }
        // Quotes that follow a space are not CSV's, and have been left in.
        self.cleaned
            .iter_mut()
            .filter(|byte| **byte == b'"')
            .for_each(|byte| *byte = b' ');
    }
}
