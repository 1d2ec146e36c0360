// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Submission queue entries, and the opcodes in them.

/// The opcodes of I/O commands.
pub(super) mod io {
    pub(crate) const FLUSH: u8 = 0x00;
    pub(crate) const WRITE: u8 = 0x01;
    pub(crate) const READ: u8 = 0x02;
    pub(crate) const COMPARE: u8 = 0x05;
    pub(crate) const WRITE_ZEROES: u8 = 0x08;
    pub(crate) const DATASET_MANAGEMENT: u8 = 0x09;
    pub(crate) const MANAGEMENT_RECEIVE: u8 = 0x12;
    pub(crate) const COPY: u8 = 0x19;

    pub(crate) const ZONE_SEND: u8 = 0x79;
    pub(crate) const ZONE_RECEIVE: u8 = 0x7a;
    pub(crate) const ZONE_APPEND: u8 = 0x7d;

    pub(crate) const STORE: u8 = 0x01;
    pub(crate) const RETRIEVE: u8 = 0x02;
    pub(crate) const DELETE: u8 = 0x10;
    pub(crate) const EXIST: u8 = 0x14;

    pub(crate) const CALL: u8 = 0x80;
    pub(crate) const CALL_BOTH_WAYS: u8 = 0x82;
    pub(crate) const USER_FIRST: u8 = 0xc0;
}

/// The opcodes of admin commands.
pub(super) mod admin {
    pub(crate) const GET_LOG_PAGE: u8 = 0x02;
    pub(crate) const IDENTIFY: u8 = 0x06;
    pub(crate) const ABORT: u8 = 0x08;
    pub(crate) const SET_FEATURES: u8 = 0x09;
    pub(crate) const GET_FEATURES: u8 = 0x0a;
    pub(crate) const ASYNC_EVENT: u8 = 0x0c;
    pub(crate) const DIRECTIVE_SEND: u8 = 0x19;
    pub(crate) const DIRECTIVE_RECEIVE: u8 = 0x1a;
    pub(crate) const FORMAT: u8 = 0x80;
}

/// The NSID that stands for all namespaces.
pub(super) const ALL_NAMESPACES: u32 = u32::MAX;

/// A submission queue entry, in the CPU's byte order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Entry(pub [u32; 16]);

impl Entry {
    /// What it asks for.
    #[inline]
    pub fn opcode(&self) -> u8 {
        self.dword(0) as u8
    }

    /// The namespace that it names.
    #[inline]
    pub fn nsid(&self) -> u32 {
        self.dword(1)
    }

    #[inline(always)]
    pub(super) fn dword(&self, index: usize) -> u32 {
        self.0.get(index).copied().unwrap_or(0)
    }

    /// The dword at `index`, with the next as its upper half.
    #[inline(always)]
    pub(super) fn qword(&self, index: usize) -> u64 {
        u64::from(self.dword(index)) | (u64::from(self.dword(index + 1)) << 32)
    }

    /// The field that the specification calls bits `high:low` of a dword.
    #[inline(always)]
    pub(super) fn bits(&self, index: usize, high: u32, low: u32) -> u32 {
        (self.dword(index) & (u32::MAX >> (31 - high))) >> low
    }

    #[inline(always)]
    pub(super) fn bit(&self, index: usize, bit: u32) -> bool {
        self.bits(index, bit, bit) != 0
    }

    #[inline(always)]
    pub(super) fn is_fused(&self) -> bool {
        self.bits(0, 9, 8) != 0
    }

    /// The bytes that a dword states as a number of dwords, less one.
    pub(super) fn stated_bytes(&self, index: usize) -> u64 {
        4 * (u64::from(self.dword(index)) + 1)
    }
}
