// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Making a volume.

use crate::{
    device::Device,
    format::{Layout, BLOCK, ROOT},
    store::Store,
    volume::State,
    Error, NewFile, Placement, Result, Volume,
};
use flashbed_client::Channel;
use zerocopy::IntoBytes;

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

/// They all lie in these.
const SIGNATURE_BLOCKS: u64 = 32;

/// How to make a volume.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Whether to overwrite a file system, or nameless units.
    pub force: bool,
    /// By default it is nameless where the device allows that.
    pub placement: Option<Placement>,
}

/// What the device holds, if it is anything well known.
pub(crate) fn signature(device: &mut Device) -> Result<Option<&'static str>> {
    let start = device.read(0..SIGNATURE_BLOCKS.min(device.info().logical_units))?;
    let found = SIGNATURES.iter().find(|(offset, magic, _)| {
        start
            .get(*offset..)
            .is_some_and(|rest| rest.starts_with(magic))
    });
    Ok(found.map(|(.., what)| *what))
}

/// Makes an empty volume of a whole device, and returns it mounted.
pub fn mkfs(channel: impl Channel + Send + 'static, options: &Options) -> Result<Volume> {
    let mut device = Device::new(channel)?;
    let placement =
        match (options.placement, device.is_nameless()) {
            (Some(Placement::Nameless), false) => return Err(Error::Unsuitable(
                "it has no nameless writes; they take a whole flashbed device with ftl=nameless"
                    .into(),
            )),
            (Some(Placement::Object), _) => {
                return Err(Error::Unsuitable(
                    "it has no objects; they take ftl=object or ftl=nvram".into(),
                ))
            }
            (Some(placement), _) => placement,
            (None, true) => Placement::Nameless,
            (None, false) => Placement::Ext2,
        };
    let layout = Layout::new(device.info().logical_units, placement)?;
    let names = Vec::from_iter(device.list()?.iter().map(|unit| unit.name));
    if !options.force {
        if let Some(what) =
            signature(&mut device)?.or((!names.is_empty()).then_some("nameless data"))
        {
            return Err(Error::Unsuitable(format!(
                "it holds {what}; --force overwrites that"
            )));
        }
    }

    device.free(&names)?;
    device.discard(Some(0..layout.blocks))?;
    // A discard need not give zeros.
    if signature(&mut device).map_or(true, |found| found.is_some()) {
        device.write((0..SIGNATURE_BLOCKS).map(|address| (address, &[0; BLOCK][..])))?;
    }
    device.subscribe()?;

    let mut volume = Volume::new(Store::new(device, layout), State::Writable);
    volume.store.create_group_table();
    volume.add_inode(NewFile::directory(0o755).inode(ROOT))?;
    volume.store.write_without_journal()?;
    // Last, so that there is either a whole volume or none.
    volume
        .store
        .device
        .write([(Layout::SUPERBLOCK, layout.encode().as_bytes())])?;
    volume.sync().map(|()| volume)
}
