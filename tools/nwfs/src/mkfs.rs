// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Making a volume.

use crate::{
    device::{signatures::SIGNATURE_BLOCKS, Device, Outgoing},
    error::unsuitable,
    format::{Block, Kind, Layout, Superblock, ROOT},
    home::Fallible,
    store::Store,
    volume::State,
    Error, NewFile, Placement, Result, Volume, BLOCK,
};
use flashbed_client::Channel;
use zerocopy::IntoBytes;

/// How to make a volume.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Whether to overwrite a file system, or nameless units.
    pub force: bool,
    /// By default it is nameless where the device allows that.
    pub placement: Option<Placement>,
}

fn plan(blocks: u64, placement: Placement) -> Result<Layout> {
    if !Superblock::BLOCKS.contains(&blocks) {
        let bytes = blocks.saturating_mul(BLOCK as u64);
        return Err(unsuitable!(
            "it has {bytes} bytes, and a volume takes from 1 MiB to 16 TiB"
        ));
    }
    let (fewest, most) = Superblock::JOURNAL_BLOCKS.into_inner();
    Ok(Layout::new(
        fastrand::u64(..),
        blocks,
        (blocks / 64).clamp(fewest, most),
        placement,
    ))
}

/// For after a trim, which need not give zeros.
fn wipe_signature(device: &mut Device) -> Result {
    if let Ok(None) = device.signature() {
        return Ok(());
    }
    let zeros = (0..SIGNATURE_BLOCKS).map(|address| Outgoing::at(address, &[0; BLOCK]));
    device.write(&Vec::from_iter(zeros))
}

fn write_superblock(Store { device, layout, .. }: &mut Store) -> Result {
    let mut block = Block::new(Kind::Superblock.at(0))?;
    *block.get_mut() = Superblock {
        magic: Superblock::MAGIC,
        version: Superblock::VERSION.into(),
        volume: layout.volume.into(),
        blocks: layout.blocks.into(),
        journal_blocks: (layout.journal_blocks as u32).into(),
        placement: (layout.placement as u32).into(),
    };
    block.seal(layout.volume);
    device.write(&[Outgoing::at(Layout::SUPERBLOCK, block.as_bytes())])
}

impl Store {
    /// Writes all changes straight to their homes. A crash in that may leave the volume damaged.
    pub(crate) fn write_without_journal(&mut self) -> Result {
        self.close_transaction()?;
        self.checkpoint()
    }
}

/// Makes an empty volume of a whole device, and returns it mounted.
pub fn mkfs(channel: impl Channel + Send + 'static, options: &Options) -> Result<Volume> {
    let mut device = Device::open(channel)?;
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
    let layout = plan(device.link.blocks(), placement)?;
    let mut names = Vec::new();
    device.list(|unit| names.try_push(unit.name))?;
    if !options.force {
        let nameless = (!names.is_empty()).then_some("nameless data");
        if let Some(what) = device.signature()?.or(nameless) {
            return Err(Error::Unsuitable(format!(
                "it holds {what}; --force overwrites that"
            )));
        }
    }

    device.free(&names)?;
    device.discard(Some(0..layout.blocks))?;
    wipe_signature(&mut device)?;
    device.subscribe()?;

    let mut volume = Volume::new(Store::new(device, layout)?, State::Writable);
    for (index, address) in (0..).zip(layout.group_table()) {
        volume.store.create(address, Kind::Groups.at(index))?;
    }
    volume.add_inode(NewFile::directory(0o755).inode(ROOT))?;
    volume.store.write_without_journal()?;
    // Last, so that there is either a whole volume or none.
    write_superblock(&mut volume.store)?;
    volume.sync().map(|()| volume)
}
