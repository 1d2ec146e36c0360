// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What judges a state: the user's command, or a ready one for a file system.

use super::process;
use crate::Device;
use anyhow::Result;
use std::{ffi::OsString, process::Command, time::Duration};

/// A check that mounts a file system, compares the files that were synced, and runs its fsck.
pub(super) struct Ready {
    pub(super) name: &'static str,
    /// It is given the device and the folder.
    mount: &'static str,
    /// It is given the device, and changes nothing.
    fsck: &'static str,
    /// Whether several copies of one file system can be mounted so.
    is_parallel: bool,
}

const READY: [Ready; 6] = [
    Ready {
        name: "ext4",
        mount: "mount -t ext4",
        fsck: "e2fsck -fn",
        is_parallel: true,
    },
    Ready {
        name: "xfs",
        mount: "mount -t xfs -o nouuid",
        fsck: "xfs_repair -n",
        is_parallel: true,
    },
    Ready {
        name: "btrfs",
        mount: "mount -t btrfs",
        fsck: "btrfs check --readonly",
        is_parallel: false,
    },
    Ready {
        name: "f2fs",
        mount: "mount -t f2fs",
        fsck: "fsck.f2fs -f --dry-run",
        is_parallel: true,
    },
    Ready {
        name: "nwfs",
        mount: "nwfs mount",
        fsck: "nwfs fsck",
        is_parallel: true,
    },
    Ready {
        name: "nwfs.ko",
        mount: "mount -t nwfs",
        fsck: "nwfs fsck",
        is_parallel: true,
    },
];

pub(super) struct Check {
    pub(super) script: OsString,
    pub(super) ready: Option<&'static Ready>,
}

impl Check {
    /// The ready check that `text` names, or else `text` as a command.
    pub(super) fn new(text: OsString) -> Self {
        let ready = READY
            .iter()
            .find(|ready| text.eq_ignore_ascii_case(ready.name));
        let script = |Ready { mount, fsck, .. }: &Ready| {
            format!(
                "{mount} \"$FLASHBED_STATE\" \"$FLASHBED_MOUNT\" || exit; \
                 [ ! -s \"$FLASHBED_SYNCED\" ] || (cd \"$FLASHBED_MOUNT\" && sha256sum --quiet --check) <\"$FLASHBED_SYNCED\"; whole=$?; \
                 umount \"$FLASHBED_MOUNT\" && {fsck} \"$FLASHBED_STATE\" && exit $whole"
            )
        };
        Self {
            script: ready.map_or(text, |ready| script(ready).into()),
            ready,
        }
    }

    /// Whether it can run on several states of `device` at once. Linux mounts XFS and Btrfs once for each UUID.
    pub(super) fn is_parallel(&self, device: &Device, timeout: Duration) -> Result<bool> {
        if let Some(ready) = self.ready {
            return Ok(ready.is_parallel);
        }
        let mut blkid = Command::new("blkid");
        blkid
            .args(["--probe", "--output", "value", "--match-tag", "TYPE"])
            .args(device.nodes()?);
        let found = process::run(blkid, timeout, true);
        Ok(found.is_ok_and(|found| {
            !found
                .output
                .lines()
                .any(|kind| matches!(kind, "xfs" | "btrfs"))
        }))
    }
}
