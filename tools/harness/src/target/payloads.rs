// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a simulated drive keeps of the data: nothing, a tag for each sector, or for an image its bytes.

use super::{
    content::{self, Content, Expected},
    Data,
};
use anyhow::Result;
use flashbed_ftl::{
    drive::{HostData, Span},
    heap::{Nothing, Unit},
    memory::Payload,
    types::SECTOR_BYTES,
};
use std::ops::Range;

/// For each sector of a unit: 0 for zeros, or the number of its write plus its address.
#[derive(Clone, Default)]
pub(super) struct Tags([u64; 8]);

fn sectors(bytes: &Range<usize>) -> Range<usize> {
    bytes.start / SECTOR_BYTES as usize..bytes.end / SECTOR_BYTES as usize
}

impl Payload for Tags {
    const FOOTPRINT: u64 = 0;

    fn with_zeros(&self, bytes: Range<usize>) -> flashbed_ftl::error::Result<Self> {
        let mut tags = self.clone();
        tags.0[sectors(&bytes)].fill(0);
        Ok(tags)
    }

    fn with_flip(
        old: Option<&Self>,
        _: usize,
        bit: usize,
    ) -> flashbed_ftl::error::Result<Option<Self>> {
        let mut tags = old.cloned().unwrap_or_default();
        tags.0[bit / 8 / SECTOR_BYTES as usize] ^= 1 << 63;
        Ok(Some(tags))
    }
}

/// The host's side of one request.
pub(super) struct HostBuffer {
    pub(super) data: Data,
    pub(super) offset: u64,
    /// The size of a unit, if writes have real bytes and not zeros.
    pub(super) fills: Option<usize>,
    pub(super) verified: Result<()>,
}

impl HostBuffer {
    fn first_sector(&self, span: &Span) -> u64 {
        (self.offset + span.position as u64) / SECTOR_BYTES
    }
}

impl HostData<Tags> for HostBuffer {
    fn supply(
        &mut self,
        span: &Span,
        old: Option<&Tags>,
    ) -> flashbed_ftl::error::Result<Option<Tags>> {
        let mut tags = old.cloned().unwrap_or_default();
        for (sector, tag) in (self.first_sector(span)..).zip(&mut tags.0[sectors(&span.bytes)]) {
            *tag = self.data.write + sector;
        }
        Ok(Some(tags))
    }

    fn accept(&mut self, span: &Span, tags: Option<Tags>) {
        if self.verified.is_err() {
            return;
        }
        let expected = self.data.expected;
        let tags = tags.unwrap_or_default();
        let mut found = (self.first_sector(span)..).zip(&tags.0[sectors(&span.bytes)]);
        self.verified = found.try_for_each(|(sector, &tag)| match tag {
            0 => expected.check(sector, Content::Zeros),
            _ => expected.check(sector, Content::Written(tag.wrapping_sub(sector))),
        });
    }
}

impl HostData<Nothing> for HostBuffer {
    fn supply(
        &mut self,
        _: &Span,
        _: Option<&Nothing>,
    ) -> flashbed_ftl::error::Result<Option<Nothing>> {
        Ok(None)
    }

    fn accept(&mut self, _: &Span, _: Option<Nothing>) {}
}

impl HostData<Unit> for HostBuffer {
    fn supply(
        &mut self,
        span: &Span,
        old: Option<&Unit>,
    ) -> flashbed_ftl::error::Result<Option<Unit>> {
        let Some(unit_bytes) = self.fills else {
            return old
                .map(|old| old.with_zeros(span.bytes.clone()))
                .transpose();
        };
        let mut bytes = old.map_or_else(|| vec![0; unit_bytes], |old| old.0.to_vec());
        content::fill(
            &mut bytes[span.bytes.clone()],
            self.first_sector(span),
            self.data.write,
        );
        Ok(Some(Unit(bytes.into())))
    }

    fn accept(&mut self, span: &Span, unit: Option<Unit>) {
        if self.verified.is_ok() && self.data.expected != Expected::Anything {
            let bytes = unit.as_ref().map_or(&[0; 4096][..], |unit| &unit.0);
            self.verified = self
                .data
                .expected
                .check_all(self.first_sector(span), &bytes[span.bytes.clone()]);
        }
    }
}
