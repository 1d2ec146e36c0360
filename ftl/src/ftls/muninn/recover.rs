// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power-on. A segment counts if its last unit has been programmed, which an erase takes first.

use super::{
    format::{Kind, Tag, MAX_STAMP},
    MuninnFtl, Sealed, SEGMENT_BYTES,
};
use crate::model::{
    parts::store::{copy_out, Io},
    prelude::*,
};

impl<P: Platform> MuninnFtl<P> {
    pub(super) fn rebuild_from(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result {
        self.stamp = self.stamp.max(flash.sequence());
        ensure(self.stamp < MAX_STAMP / 2, "a stamp is too high")?;
        let (units, per_page) = (self.segments.units, self.segments.geometry.units_per_page);
        let none = &mut ();
        // The newest version table: its stamp, its address, and the end of its segment.
        let mut table = (0, 0, 0);
        while let Some((segment, end)) = self.segments.find_next(flash)? {
            P::relax();
            let of_kind = |flash: &Nand<P>, address, kind| {
                let oob = flash.inspect(self.segments.unit(address));
                oob.filter(|oob| Tag::of(oob).is_some_and(|tag| tag.kind == kind))
            };
            if end == segment * units {
                self.segments
                    .erase(&mut Io::new(flash, none, now), segment, 0)?;
            } else if let Some(oob) = of_kind(flash, (segment + 1) * units - 1, Kind::Filter) {
                self.readmit(&mut Io::new(flash, none, now), segment, &oob)?;
            } else {
                for address in (segment * units..end).step_by(per_page as usize) {
                    flash.read_oob(self.segments.page(address).block, now)?;
                    if let Some(oob) = of_kind(flash, address, Kind::Versions) {
                        table = table.max((oob.sequence, address, end));
                    }
                }
                self.segments.readmit(segment, None)?;
            }
        }
        let io = &mut Io::new(flash, none, now);
        if let (1.., address, end) = table {
            let cell = self.read_sealed(io, address)?;
            self.versions.decode(&cell)?;
            self.versions.home = Some((address / units, end));
        }
        for segment in 0..self.segments.used {
            if matches!(self.segments.get(segment), Some(None))
                && self.versions.home.is_none_or(|(home, _)| home != segment)
            {
                self.segments.erase(io, segment, self.segments.blocks)?;
            }
        }
        Ok(())
    }

    /// Reads the filter of a sealed segment, whose `last` unit describes it, and puts it into its row.
    fn readmit(&mut self, io: &mut Io<'_, P::Payload>, segment: u64, last: &Oob) -> Result {
        let ([row, newest, bytes, probes], units) = (words(&last.metadata.0), self.segments.units);
        let most = (units - self.record_units) * self.unit_bytes as u64;
        let is_sound = row < self.rows && bytes <= most && probes <= 32;
        ensure(is_sound, "a segment's filter is damaged")?;
        self.newest.reserve(row, io.flash.memory())?;
        let mut filter = io.flash.memory().shared::<P, u8>(bytes)?;
        let addresses = (0..(segment + 1) * units).rev();
        for (address, bits) in addresses.zip(filter.chunks_mut(self.unit_bytes)) {
            copy_out(self.read_sealed(io, address)?.payload.as_ref(), 0, bits)?;
        }
        let link = self.link_to(row, |_, stamp| stamp < last.sequence)?;
        let older = core::mem::replace(link, Link::to(segment));
        self.map_bytes += bytes + SEGMENT_BYTES;
        let sealed = Sealed {
            row,
            older,
            stamp: last.sequence,
            newest,
            probes: probes as u8,
            filter,
        };
        self.segments.readmit(segment, Some(sealed))
    }
}
