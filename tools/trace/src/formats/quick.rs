// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads the usual row of a table in one sweep. Any other is left to the general way.

use super::table::{Coding, Table};
use crate::{
    fields::Separator,
    number::{TimeUnit, POWERS},
    row::Entry,
};
use flashbed_ftl::drive::{Command, Extent};

/// No known format has more.
const MAX_COLUMNS: usize = 10;

/// What a column is for.
#[derive(Clone, Copy, Default)]
enum Role {
    #[default]
    Unused,
    Time(TimeUnit),
    Offset,
    Size,
    Op,
    Disk(usize),
}

pub(crate) struct Quick {
    table: Table,
    separator: u8,
    roles: Vec<Role>,
}

/// The value and the number of the digits that `bytes` start with, all eight tested at once.
#[inline(always)]
fn leading_digits(bytes: [u8; 8]) -> (u64, usize) {
    const EACH: u64 = u64::from_le_bytes([1; 8]);
    let values = u64::from_le_bytes(bytes) ^ (EACH * u64::from(b'0'));
    // A carry spoils only the bytes after one that is no digit.
    let others = (values | values.wrapping_add(EACH * (0x80 - 10))) & (EACH * 0x80);
    let count = others.trailing_zeros() / 8;
    // Zeros go in front, and then neighbours are joined, three times.
    let ones = values.checked_shl(64 - 8 * count).unwrap_or(0);
    let join = |parts: u64, bits: u32, base: u64| parts.wrapping_mul((base << bits) + 1) >> bits;
    let pairs = join(ones, 8, 10) & 0x00ff_00ff_00ff_00ff;
    let fours = join(pairs, 16, 100) & 0x0000_ffff_0000_ffff;
    (join(fours, 32, 10_000), count as usize)
}

/// Takes 1 to 19 digits off `rest`, and returns their value and their number. It gives up near the
/// end of the text.
#[inline(always)]
fn digits(rest: &mut &[u8]) -> Option<(u64, usize)> {
    let text: &[u8; 24] = rest.first_chunk()?;
    let (mut value, mut count) = leading_digits(*text.first_chunk()?);
    for start in [8, 16] {
        if count < start {
            break;
        }
        let (low, more) = leading_digits(*text[start..].first_chunk()?);
        value = value.wrapping_mul(POWERS[more]).wrapping_add(low);
        count += more;
    }
    *rest = &rest[count..];
    (1..=19).contains(&count).then_some((value, count))
}

#[inline(always)]
fn time(rest: &mut &[u8], unit: TimeUnit) -> Option<u64> {
    let whole = digits(rest)?.0.checked_mul(POWERS[unit.power()])?;
    let Some(fraction) = rest.strip_prefix(b".") else {
        return Some(whole);
    };
    *rest = fraction;
    let (fraction, count) = digits(rest)?;
    whole.checked_add(POWERS[unit.power().checked_sub(count)?] * fraction)
}

impl Quick {
    /// Unless the table is wide, uses a column twice, or has rows that are no requests.
    pub(crate) fn new(table: Table, separator: Separator) -> Option<Self> {
        if table.action.or(table.cache_hit).is_some() {
            return None;
        }
        let time = table.time.map(|(column, unit)| (column, Role::Time(unit)));
        let disks = (0..2).filter_map(|part| Some((table.disk[part]?, Role::Disk(part))));
        let mut roles = vec![Role::Unused; table.fewest.min(MAX_COLUMNS)];
        for (column, role) in [
            (table.offset.0, Role::Offset),
            (table.size.0, Role::Size),
            (table.op.0, Role::Op),
        ]
        .into_iter()
        .chain(time)
        .chain(disks)
        {
            roles.resize(
                roles.len().max(column.saturating_add(1)).min(MAX_COLUMNS),
                Role::Unused,
            );
            let Role::Unused = std::mem::replace(roles.get_mut(column)?, role) else {
                return None;
            };
        }
        let separator = if let Separator::Byte(byte) = separator {
            byte
        } else {
            b' '
        };
        (table.fewest..=table.most)
            .contains(&roles.len())
            .then_some(Self {
                table,
                separator,
                roles,
            })
    }

    /// Takes a word of plain ASCII off `rest`.
    #[inline(always)]
    fn word<'a>(&self, rest: &mut &'a [u8]) -> Option<&'a [u8]> {
        let len = rest
            .iter()
            .position(|&byte| byte == self.separator || !(b'$'..=b'~').contains(&byte));
        let word;
        (word, *rest) = rest.split_at(len.unwrap_or(rest.len()));
        (!word.is_empty()).then_some(word)
    }

    /// Reads the row at the start of `text`. Returns it with its length, which ends in a line feed.
    #[inline(always)]
    pub(crate) fn row<'a>(&self, text: &'a [u8]) -> Option<(Entry<'a>, usize)> {
        let (mut rest, mut at, mut extent, mut op, mut disk) = (
            text,
            None,
            Extent { offset: 0, len: 0 },
            &[][..],
            [&[][..]; 2],
        );
        for (column, &role) in self.roles.iter().enumerate() {
            if column > 0 {
                rest = rest.strip_prefix(&[self.separator])?;
            }
            match role {
                Role::Unused => drop(self.word(&mut rest)?),
                Role::Time(unit) => at = Some(time(&mut rest, unit)?),
                Role::Offset => {
                    extent.offset = digits(&mut rest)?.0.checked_mul(self.table.offset.1)?
                }
                Role::Size => extent.len = digits(&mut rest)?.0.checked_mul(self.table.size.1)?,
                Role::Op => op = self.word(&mut rest)?,
                Role::Disk(part) => disk[part] = self.word(&mut rest)?,
            }
        }
        let rest = rest
            .strip_prefix(b"\n")
            .or_else(|| rest.strip_prefix(b"\r\n"))?;
        let command = match (self.table.op.1, op) {
            (Coding::OddReads, b"0") | (Coding::OneWrites, b"1") => Command::Write(extent),
            (Coding::OddReads, b"1") | (Coding::OneWrites, b"0") => Command::Read(extent),
            (Coding::Letters, [b'F' | b'f', ..]) => return None,
            (coding, _) => coding.decode(op).ok()??(extent),
        };
        Some((
            Entry {
                time: at,
                disk,
                command,
                preflush: false,
            },
            text.len() - rest.len(),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{fields::Splitter, formats::Parser, row::Row, Format};

    #[test]
    fn digits_of_any_length_end_at_any_other_byte() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in 0..30 {
            for other in (0..=u8::MAX).filter(|byte| !byte.is_ascii_digit()) {
                let number = String::from_iter((0..count).map(|_| random.digit(10)));
                let text = [number.as_bytes(), &[other], &[b'7'; 24]].concat();
                let value = number.parse().ok().filter(|_| count <= 19);
                assert_eq!(digits(&mut &text[..]), value.zip(Some(count)), "{text:?}");
            }
        }
    }

    #[test]
    fn what_it_reads_the_general_way_reads_alike() {
        const VALUES: &[&str] = &[
            "0",
            "1",
            "1",
            "28",
            "4096",
            "W",
            "w",
            "1.5",
            "0.0000000001",
            "18446744073709551616",
            "",
            " 1",
            "\"1\"",
            "#",
        ];
        let (mut random, mut taken) = (fastrand::Rng::with_seed(1), 0);
        for format in Format::ALL {
            let Parser::Table(table) = format.parser else {
                continue;
            };
            let Some(quick) = Quick::new(table, format.separator) else {
                continue;
            };
            let mut splitter = Splitter::new(format.separator);
            for _ in 0..20_000 {
                let choices = random.usize(3..=VALUES.len());
                let values = Vec::from_iter(
                    (0..table.most + random.usize(..3) - 1)
                        .map(|_| VALUES[random.usize(..choices)]),
                );
                let line = values.join(&char::from(quick.separator).to_string()) + "\n";
                if let Some((entry, len)) = quick.row(format!("{line:256}").as_bytes()) {
                    let general = table.parse(
                        &splitter.split(line.trim_end_matches('\n').as_bytes()),
                        None,
                    );
                    assert!(
                        len == line.len()
                            && matches!(general, Ok(Row::Entry(general)) if general == entry),
                        "{line}"
                    );
                    taken += 1;
                }
            }
        }
        assert!(taken > 2000, "{taken}");
    }
}
