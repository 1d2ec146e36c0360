// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Checking a volume. Each fault is mended in RAM, so that later passes can trust what earlier ones
//! have seen. Only at the end, and only if asked, is that written.

mod blocks;
mod links;

use crate::{
    device::Device, store::Store, volume::State, Access, ObjectVolume, Result, Usage, Volume,
};
use flashbed_client::Channel;

/// What a check found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Findings {
    /// Each fault, and what a repair does about it. What a crash leaves is none.
    pub faults: Vec<String>,
    /// Whether the volume had not been unmounted.
    pub needed_recovery: bool,
    /// As it is after any recovery and repair.
    pub usage: Usage,
}

/// Checks the volume on a device. With [`Access::ReadWrite`] it also recovers and repairs it.
pub fn fsck(channel: impl Channel + Send + 'static, access: Access) -> Result<Findings> {
    if ObjectVolume::suits(&channel) {
        return ObjectVolume::check(channel, access);
    }
    let mut device = Device::open(channel)?;
    if access == Access::ReadWrite {
        device.subscribe()?;
    }
    let mut store = Store::find(device)?;
    let found = store.open()?;
    let mut volume = Volume::new(store, State::InRam);
    let mut faults = Vec::from_iter(found.damage.map(|damage| format!("{damage}: dropped")));

    let orphans = blocks::check(&mut volume, &mut faults)?;
    let leaked = volume
        .store
        .free_extents()
        .and_then(|free| volume.store.device.count_mapped(free))?;
    let names = volume.repair_names()?;
    faults.extend(
        names
            .lost
            .iter()
            .map(|inode| format!("the device has lost data of inode {inode}: made a hole")),
    );
    links::check(&mut volume, &mut faults)?;
    let unfinished = volume.finish_removals()?;

    if found.is_clean {
        let counts = [
            (names.repointed, "pointers with a stale name: renewed"),
            (names.orphans, "nameless units that no file has: freed"),
            (orphans, "de-virtualized blocks that no file has: trimmed"),
            (leaked, "free blocks that take up flash: discarded"),
            (
                unfinished,
                "inodes without a link, or with blocks past their end: freed",
            ),
        ];
        faults.extend(
            counts
                .iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, what)| format!("{count} {what}")),
        );
    }
    let findings = Findings {
        faults,
        needed_recovery: !found.is_clean,
        usage: volume.usage(),
    };

    if access == Access::ReadWrite {
        if !findings.faults.is_empty() {
            volume.store.write_without_journal()?;
        }
        // That leaves the volume as a crash would, and recovery frees what is no longer used.
        Volume::on(volume.store.device, access)?.unmount()?;
    }
    Ok(findings)
}
