// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Recognises other file systems, so that they are not overwritten by mistake.

use super::Device;
use crate::portable::Result;

/// What must not be overwritten unasked: an offset, the bytes there, and what they mean.
const SIGNATURES: &[(usize, &[u8], &str)] = &[
    (16, b"nwfs", "an nwfs volume"),
    (1080, b"\x53\xef", "an ext2, ext3 or ext4 file system"),
    (0, b"XFSB", "an XFS file system"),
    (65_600, b"_BHRfS_M", "a Btrfs file system"),
    (1024, b"\x10\x20\xf5\xf2", "an F2FS file system"),
    (1024, b"\xe2\xe1\xf5\xe0", "an EROFS file system"),
    (1030, b"\x34\x34", "a NILFS2 file system"),
    (1040, b"\x8f\x13", "a Minix file system"),
    (1048, b"\x5a\x4d", "a Minix file system"),
    (4120, b"\xc6\x85\x73\xf6", "a bcachefs file system"),
    (0, b"hsqs", "a Squashfs file system"),
    (32_769, b"CD001", "an ISO 9660 file system"),
    (32_769, b"BEA01", "a UDF file system"),
    (4086, b"SWAPSPACE2", "a swap area"),
    (0, b"LUKS\xba\xbe", "a LUKS volume"),
    (512, b"LABELONE", "an LVM volume"),
    (4096, b"\xfc\x4e\x2b\xa9", "a part of a RAID array"),
    (
        510,
        b"\x55\xaa",
        "a partition table, or a FAT or NTFS file system",
    ),
];

/// They all lie in these, which one command reads.
pub(crate) const SIGNATURE_BLOCKS: u64 = 32;

impl Device {
    /// What it holds, if it is anything well known.
    pub(crate) fn signature(&mut self) -> Result<Option<&'static str>> {
        let reads = self.read(0..SIGNATURE_BLOCKS.min(self.link.blocks()))?;
        let start = reads.first().map_or(&[][..], |read| &read.data[..]);
        let found = SIGNATURES
            .iter()
            .find(|(offset, magic, _)| start.get(*offset..).unwrap_or_default().starts_with(magic));
        Ok(found.map(|(.., what)| *what))
    }
}
