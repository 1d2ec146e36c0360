// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The letters that the kernel's `blk_fill_rwbs` and blkparse write for a request, such as `FWS`: a flush
//! that comes first, the operation, and then flags.

use crate::{
    events::Event,
    number::Parsed,
    row::{Entry, Op, Row, FLUSH},
};
use flashbed_ftl::drive::{Command, Extent};

const NOT_RWBS: &str = "is not blkparse's RWBS";
/// Erase, FUA, read-ahead, sync, metadata, atomic, and the barrier of old kernels.
const FLAGS: &[u8] = b"EFASMUB";

#[derive(Clone, Copy)]
pub(crate) struct Rwbs {
    pub(crate) preflush: bool,
    /// `None` for what moves no data, or manages a zone.
    pub(crate) op: Option<Op>,
}

impl Rwbs {
    /// Passes over flags that it does not know.
    pub(crate) fn parse(text: &[u8]) -> Parsed<Self> {
        let letter = |index: usize| text.get(index).map(u8::to_ascii_uppercase);
        let preflush =
            letter(0) == Some(b'F') && matches!(letter(1), Some(b'W' | b'R' | b'D' | b'F' | b'N'));
        let at = usize::from(preflush);
        let op: Option<Op> = match (letter(at), letter(at + 1)) {
            (Some(b'W'), Some(b'F')) => Some(Command::WriteThrough),
            (Some(b'W'), Some(b'Z')) => Some(Command::WriteZeroes),
            (Some(b'W'), _) => Some(Command::Write),
            (Some(b'R'), _) => Some(Command::Read),
            (Some(b'D'), _) => Some(Command::Discard),
            (Some(b'F'), _) => Some(FLUSH),
            (Some(b'N' | b'Z'), _) => None,
            _ => return Err(NOT_RWBS),
        };
        Ok(Self { preflush, op })
    }

    /// Takes no other word that happens to begin with such a letter.
    pub(crate) fn parse_strictly(text: &[u8]) -> Parsed<Self> {
        let (rwbs, upper) = (Self::parse(text)?, text.to_ascii_uppercase());
        let (mut known, flags) = match &upper[usize::from(rwbs.preflush)..] {
            [b'W', b'Z', flags @ ..] => (FLAGS.iter(), flags),
            [b'F', flags @ ..] => (b"FSM".iter(), flags),
            [b'Z', ..] | [] => return Err(NOT_RWBS),
            [_, flags @ ..] => (FLAGS.iter(), flags),
        };
        let is_in_order = flags
            .iter()
            .all(|flag| *flag == b'B' || known.any(|known| known == flag));
        is_in_order.then_some(rwbs).ok_or(NOT_RWBS)
    }

    /// Its request over `extent`, which is `None` where it has no data.
    pub(crate) fn row(
        self,
        event: Option<Event>,
        time: Option<u64>,
        disk: [&[u8]; 2],
        extent: Option<Extent>,
    ) -> Row<'_> {
        let extent = extent.filter(|extent| extent.len > 0);
        let command = self
            .op
            .map(|op| op(extent.unwrap_or(Extent { offset: 0, len: 0 })));
        let (command, preflush) = match (command, extent) {
            (Some(Command::Flush), _) => (Command::Flush, false),
            (Some(command), Some(_)) => (command, self.preflush),
            _ if self.preflush => (Command::Flush, false),
            _ => return Row::Other,
        };
        let entry = Entry {
            time,
            disk,
            command,
            preflush,
        };
        Row::of(event, entry)
    }
}
