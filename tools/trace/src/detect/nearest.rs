// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a file that fits no format comes nearest to, and why it is not that.

use super::{sample::Sample, Dialect};
use crate::{
    fields::Fields,
    formats::{table::Table, Parser},
    number,
};

/// With less, a row has nothing in common with a format.
const LEAST_LIKENESS: usize = 3;

/// How much of a row that `table` cannot read is as it should be. A word counts for more than a number.
fn likeness(table: &Table, fields: &Fields<'_>) -> usize {
    let is =
        |column, test: &dyn Fn(&[u8]) -> bool| usize::from(fields.get(column).is_some_and(test));
    let is_whole = |text: &[u8]| number::whole(text).is_ok();
    let op = is(table.op.0, &|text| {
        matches!(table.op.1.decode(text), Ok(Some(_)))
    });
    let time = table.time.map_or(0, |(at, unit)| {
        is(at, &|text| number::time(text, unit).is_ok())
    });
    op * if table.op.1.is_words() { 3 } else { 1 }
        + time
        + is(table.offset.0, &is_whole)
        + is(table.size.0, &is_whole)
        + 2 * usize::from(fields.len() == table.fewest)
}

/// The name of the nearest of `dialects`, each with the number of rows that it reads, and its fault.
pub(super) fn nearest<'a>(
    sample: &Sample,
    dialects: impl Iterator<Item = (&'a Dialect, usize)>,
) -> Option<String> {
    let faults = dialects.filter_map(|(dialect, good)| {
        let faults = sample.pick(dialect.separator, |fields| {
            let unfit = dialect.parser.parse(fields, None).err()?;
            let likeness = match dialect.parser {
                Parser::Table(table) => likeness(&table, fields),
                _ if unfit.is_prose => 0,
                // These take a row for theirs by its numbers alone, and the others by a mark.
                Parser::Iolog(_) | Parser::Biosnoop(_) => LEAST_LIKENESS,
                _ => 3 * LEAST_LIKENESS,
            };
            Some((likeness, unfit.cause))
        });
        let (likeness, cause) = faults
            .into_iter()
            .rev()
            .max_by_key(|(likeness, _)| *likeness)?;
        (likeness >= LEAST_LIKENESS)
            .then(|| ((good, likeness, dialect.is_usual()), dialect.title(), cause))
    });
    let (_, title, cause) = faults.min_by_key(|(rank, ..)| std::cmp::Reverse(*rank))?;
    Some(format!("the nearest is {title}, but {cause}"))
}
