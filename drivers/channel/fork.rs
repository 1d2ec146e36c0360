// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Making another device a fork of a channel's, or one of its crash states.

use super::Channel;
use crate::{
    device::Device,
    job::errno,
    model::drive::crash::Loss,
    sys::{abi::*, caller::Array, memory},
};
use kernel::prelude::*;

fn read_losses(from: &Array<'_, flashbed_loss>) -> Result<KVVec<Loss>> {
    if from.len() > FLASHBED_MAX_LOSSES as usize {
        return Err(EMSGSIZE);
    }
    let mut losses = memory::array(from.len())?;
    for (index, loss) in losses.iter_mut().enumerate() {
        let flashbed_loss { entry, offset, len } = from.read(index)?;
        *loss = Loss { entry, offset, len };
        kernel::task::might_sleep();
    }
    Ok(losses)
}

/// As they are now, since an NVMe format changes the size of a sector.
#[inline(never)]
fn have_same_settings(one: &Device, other: &Device) -> Result<bool> {
    let room = KBox::new_uninit(GFP_KERNEL)?;
    let settings = room.write(one.inspect().config().settings().clone());
    Ok(settings
        .lasting_difference(other.inspect().config().settings())
        .is_none())
}

impl Channel {
    /// If it fails before the target's zones are read again, the target is as it was.
    #[inline(never)]
    pub(super) fn fork(&self, fork: &flashbed_fork, losses: &Array<'_, flashbed_loss>) -> Result {
        self.require_whole_for_reading()?;
        let is_state = fork.flags == FLASHBED_CRASH_STATE;
        let is_plain = (fork.flags, fork.point, fork.losses, fork.count) == (0, 0, 0, 0);
        if fork.reserved != 0 || !is_state && !is_plain {
            return Err(EINVAL);
        }
        let target = self.handle.other(fork.target)?;
        let (from, to) = (self.device(), target.driver());
        if target.is_partition() {
            return Err(EPERM);
        } else if !target.is_open_for_writing() {
            return Err(EBADF);
        } else if from.is_gone() || to.is_gone() {
            return Err(ENODEV);
        } else if !have_same_settings(from, to)? {
            return Err(EXDEV);
        } else if target.is_read_only() && !to.inspect().flash().is_worn_out() {
            return Err(EROFS);
        }
        target.alone(|| ())?;

        let mut drive = match is_state {
            true => self.crash_state(fork.point, &read_losses(losses)?)?,
            false => from.inspect().fork().map_err(errno)?,
        };
        // Dirty pages would later be written to the fork. If they cannot be written, they are clean too.
        let _ = target.write_back(&target.bytes());
        target.alone(|| to.swap_drive(&mut drive, from))?;
        target.invalidate(&target.bytes());
        to.publish_new_drive(&drive)
    }
}
