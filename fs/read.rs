// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reading blocks. The volume's lock is held to find their pointers, and not while they are in flight.
//!
//! So a name can end on the way: its migration is acknowledged, or a direct write replaces it. The
//! device then gives `ESTALE`, never other data, and the block is looked up again.

use crate::{
    flashbed::{plugged, Command, Data, EndIo, Outcome, Request, Segments},
    home::{abi::FLASHBED_MAX_UNITS, io_error, posix, Vec},
    mount::Mount,
    portable::{self, InodeNumber, Pointer, BLOCK, BLOCK_BYTES},
    vfs::{memory::add_bytes, Inode, LockedFolio, PageData, Readahead},
};
use core::mem::take;
use kernel::prelude::*;

/// The most blocks in one command.
pub(crate) const BATCH: usize = FLASHBED_MAX_UNITS as usize;

/// Consecutive pages of a file, which one command reads.
pub(crate) struct Run<P> {
    pub(crate) first: u64,
    /// The file's, when the pages were locked.
    pub(crate) size: u64,
    pub(crate) pages: KVec<P>,
}

impl<P: PageData> Data for Run<P> {
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result {
        self.pages
            .iter_mut()
            .try_for_each(|page| page.add_to(segments))
    }
}

/// Zeroes what the block `index` has past the `size` of its file, which is undefined on the device.
pub(crate) fn pad(page: &mut impl PageData, index: u64, size: u64) {
    let valid = size.saturating_sub(index * BLOCK_BYTES).min(BLOCK_BYTES);
    page.zero(valid as usize..BLOCK);
}

impl EndIo for Run<LockedFolio> {
    fn end_io(mut request: Request<Self>, outcome: Outcome) {
        let run = request.data();
        if outcome.status.is_ok() {
            for (index, folio) in (run.first..).zip(&mut run.pages) {
                pad(folio, index, run.size);
                folio.mark_uptodate();
            }
        }
    }
}

/// How many of `pointers` one command can read, or how many are holes.
fn run_length(pointers: &[Pointer]) -> usize {
    let continues = |pair: &&[Pointer]| match (pair[0], pair[1]) {
        (Pointer::Virtual(one), Pointer::Virtual(next)) => one + 1 == next,
        (one, next) => core::mem::discriminant(&one) == core::mem::discriminant(&next),
    };
    1 + pointers.windows(2).take_while(continues).count()
}

/// The request that reads `pointers`, which are a run and no holes, into the `segments` of `data`.
fn request<T: Data>(
    number: InodeNumber,
    pointers: &[Pointer],
    data: T,
    segments: usize,
) -> Result<(Request<T>, Command)> {
    let (subtype, address, unit) = pointers
        .first()
        .and_then(|first| first.read(number))
        .ok_or(EINVAL)?;
    let units = unit.map_or(0, |_| pointers.len());
    let mut request = Request::new(data, units, segments as u16, GFP_KERNEL)?;
    for (slot, unit) in request.units().iter_mut().zip(
        pointers
            .iter()
            .filter_map(|pointer| pointer.read(number)?.2),
    ) {
        *slot = unit.into();
    }
    Ok((
        request,
        Command::new(subtype, pointers.len() as u32)
            .at(address)
            .reading(),
    ))
}

struct Block(Vec<u8>);

impl Data for Block {
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result {
        add_bytes(segments, &mut self.0, 0)
    }
}

impl Mount {
    pub(crate) fn read_metadata(&self, pointer: Pointer) -> Result<Vec<u8>> {
        let block = Block(Vec::from_elem(0, BLOCK, GFP_KERNEL)?);
        let (mut request, command) = request(0, &[pointer], block, 1)?;
        request.execute(&self.reader, command).status?;
        Ok(take(&mut request.data().0))
    }

    pub(crate) fn locate(&self, inode: &Inode, index: u64) -> Result<Pointer> {
        let mut pointer = [Pointer::Hole];
        self.look(|volume| volume.locate(inode.number(), index, &mut pointer))?;
        Ok(pointer[0])
    }

    /// Reads one block, and waits for it.
    pub(crate) fn read_block<P: PageData>(
        &self,
        inode: &Inode,
        index: u64,
        mut page: P,
    ) -> Result<P> {
        let (size, mut stale) = (inode.size(), None);
        loop {
            let pointer = match index < size.div_ceil(BLOCK_BYTES) {
                true => self.locate(inode, index)?,
                false => Pointer::Hole,
            };
            if pointer == Pointer::Hole {
                break;
            }
            let mut pages = KVec::new();
            pages.push(page, GFP_KERNEL)?;
            let (mut request, command) = request(
                inode.number(),
                &[pointer],
                Run {
                    first: index,
                    size,
                    pages,
                },
                1,
            )?;
            let status = request.execute(&self.reader, command).status;
            page = request.data().pages.pop().ok_or(EIO)?;
            match status.map_err(|error| -error.to_errno()) {
                Ok(()) => {
                    pad(&mut page, index, size);
                    return Ok(page);
                }
                Err(posix::ESTALE) if stale.replace(pointer) != Some(pointer) => {}
                Err(posix::ENOMEM) => return Err(ENOMEM),
                Err(errno) => return Err(self.report(portable::Error::Device(io_error(errno)))),
            }
        }
        page.zero(0..BLOCK);
        Ok(page)
    }

    /// Divides the pages of `run` among commands for `send`. Those of holes are zeroed, and go to `ready`.
    pub(crate) fn start_reads<P: PageData>(
        &self,
        inode: &Inode,
        run: Run<P>,
        nowait: bool,
        mut ready: impl FnMut(P),
        mut send: impl FnMut(Request<Run<P>>, Command) -> Result,
    ) -> Result {
        let Run {
            mut first,
            size,
            pages,
        } = run;
        let mut pointers = KVec::from_elem(Pointer::Hole, pages.len(), GFP_KERNEL)?;
        let within = (size.div_ceil(BLOCK_BYTES).saturating_sub(first) as usize).min(pages.len());
        let (number, found) = (inode.number(), &mut pointers[..within]);
        match nowait {
            true => self.with_nowait(|volume| volume.locate_nowait(number, first, found)),
            false => self.look(|volume| volume.locate(number, first, found)),
        }?;

        let (mut pages, mut rest) = (pages.into_iter(), &pointers[..]);
        while let Some(&pointer) = rest.first() {
            let together;
            (together, rest) = rest.split_at(run_length(rest));
            let taken = pages.by_ref().take(together.len());
            if pointer == Pointer::Hole {
                for mut page in taken {
                    page.zero(0..BLOCK);
                    ready(page);
                }
            } else {
                let mut pages = KVec::with_capacity(together.len(), GFP_KERNEL)?;
                for page in taken {
                    pages.push_within_capacity(page)?;
                }
                let (request, command) =
                    request(number, together, Run { first, size, pages }, together.len())?;
                send(request, command)?;
            }
            first += together.len() as u64;
        }
        Ok(())
    }

    /// Gives up at a failure, which the read of a single folio then meets and reports.
    pub(crate) fn read_ahead(&self, inode: &Inode, mut folios: Readahead) -> Result {
        loop {
            let mut pages = KVec::new();
            for folio in folios.by_ref().take(BATCH) {
                pages.push(folio, GFP_KERNEL)?;
            }
            let Some(first) = pages.first().map(LockedFolio::index) else {
                return Ok(());
            };
            let run = Run {
                first,
                size: inode.size(),
                pages,
            };
            let send = |request: Request<_>, command| {
                request.submit(&self.reader, command);
                Ok(())
            };
            let ready = |mut hole: LockedFolio| hole.mark_uptodate();
            plugged(|| self.start_reads(inode, run, false, ready, send))?;
        }
    }
}
