// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Making a volume.

use crate::{
    device::Device,
    format::{Layout, ROOT},
    store::Store,
    volume::State,
    Error, NewFile, Placement, Result, Volume,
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
        let nameless = (!names.is_empty()).then_some("nameless data");
        if let Some(what) = device.signature()?.or(nameless) {
            return Err(Error::Unsuitable(format!(
                "it holds {what}; --force overwrites that"
            )));
        }
    }

    device.free(&names)?;
    device.discard(Some(0..layout.blocks))?;
    device.wipe_signature()?;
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
