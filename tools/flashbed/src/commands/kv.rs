// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed kv`.

use crate::{
    output::{self, Format},
    store::{explain, Drive, Use},
};
use anyhow::{ensure, Result};
use flashbed_client::{abi::*, Channel, KeyValue, Version};
use flashbed_ftl::ftls::MAX_STEPS;
use flashbed_harness::{files::all_bytes, image, Device};
use serde_json::json;
use std::{ffi::OsString, io, os::unix::ffi::OsStrExt};

const FTL: (&str, u32) = ("muninn", FLASHBED_KV_GET);

#[derive(clap::Args)]
pub(crate) struct One {
    #[command(flatten)]
    drive: Drive,

    /// 1 to 48 bytes
    key: OsString,
}

#[derive(clap::Args)]
pub(crate) struct Snapshot {
    #[command(flatten)]
    drive: Drive,

    /// What `flashbed kv snapshot` printed
    #[arg(id = "snapshot", value_name = "VERSION")]
    version: u64,
}

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Store standard input, up to one unit of it, under a key
    Put(One),
    /// Write a key's value to standard output
    Get {
        #[command(flatten)]
        pair: One,

        /// As it was in this snapshot
        #[arg(id = "snapshot", long = "version", value_name = "V", value_parser = clap::value_parser!(u64).range(1..))]
        version: Option<u64>,

        /// As it was so many changes before, of those that no merge has dropped
        #[arg(long, default_value = "0", value_name = "N", value_parser = clap::value_parser!(u64).range(..=MAX_STEPS))]
        back: u64,
    },
    /// Delete a key
    Delete(One),
    /// Give a key what it had before its last change
    Undo {
        #[command(flatten)]
        pair: One,

        /// Or so many changes ago
        #[arg(long, default_value = "1", value_name = "N", value_parser = clap::value_parser!(u64).range(1..=MAX_STEPS))]
        back: u64,
    },
    /// Keep all keys and blocks as they are now, and print the version
    Snapshot(Drive),
    /// List the snapshots
    Snapshots(Drive),
    /// Take all keys and blocks back to a snapshot, and drop the later ones. The device must not be mounted
    #[command(alias = "roll-back")]
    Rollback(Snapshot),
    /// Drop a snapshot
    Drop(Snapshot),
    /// Drop from the flash all history that no snapshot needs
    Merge(Drive),
}

impl One {
    fn with<R>(
        &self,
        how: Use,
        work: impl FnOnce(&mut dyn Channel, &[u8]) -> Result<io::Result<R>>,
    ) -> Result<R> {
        let key = self.key.as_bytes();
        ensure!(
            (1..=FLASHBED_MAX_KEY as usize).contains(&key.len()),
            "a key is 1 to {FLASHBED_MAX_KEY} bytes, and this one has {}",
            key.len()
        );
        self.drive.with(FTL, how, |channel| {
            work(channel, key)?
                .map_err(|error| explain(error, &format!("value of the key {:?}", self.key)))
        })
    }
}

fn manage<R>(
    drive: &Drive,
    how: Use,
    work: impl FnOnce(&mut dyn Channel) -> io::Result<R>,
) -> Result<R> {
    drive.with(FTL, how, |channel| {
        work(channel).map_err(|error| match error.raw_os_error() {
            Some(libc::EFBIG) => anyhow::anyhow!("a device has at most {FLASHBED_MAX_SNAPSHOTS} snapshots; `flashbed kv drop` drops one"),
            _ => explain(error, "store"),
        })
    })
}

fn put(channel: &mut dyn Channel, key: &[u8]) -> Result<io::Result<u64>> {
    let most = channel.info().unit_bytes;
    let refusal = format!("the value is over {most} bytes, the limit of this device");
    let value = all_bytes(io::stdin(), most, "the value", refusal)?;
    Ok(channel.put(key, &value))
}

pub(crate) fn run(action: &Action, format: Format) -> Result<()> {
    let version = match action {
        Action::Put(pair) => pair.with(Use::Put, put)?,
        Action::Delete(pair) => pair.with(Use::Change, |channel, key| Ok(channel.delete(key)))?,
        &Action::Undo { ref pair, back } => {
            pair.with(Use::Change, |channel, key| Ok(channel.undo(key, back)))?
        }
        &Action::Get {
            ref pair,
            version,
            back,
        } => {
            return output::raw(
                &pair
                    .with(Use::Read, |channel, key| {
                        Ok(channel.get(
                            key,
                            Version {
                                snapshot: version.unwrap_or(0),
                                back,
                            },
                        ))
                    })?
                    .0,
            )
        }
        Action::Snapshot(drive) => manage(drive, Use::Change, |channel| channel.snapshot())?,
        Action::Snapshots(drive) => {
            let versions = manage(drive, Use::Read, |channel| channel.snapshots())?;
            return if format == Format::Json {
                output::json(&versions.into())
            } else {
                versions.iter().try_for_each(output::line)
            };
        }
        Action::Rollback(Snapshot { drive, version }) => {
            // A mounted file system would not know.
            let _claim = image::path_in(&drive.name)
                .is_none()
                .then(|| Device::find(&drive.name)?.open(true, libc::O_EXCL))
                .transpose()?;
            return manage(drive, Use::Change, |channel| channel.roll_back(*version));
        }
        Action::Drop(Snapshot { drive, version }) => {
            return manage(drive, Use::Change, |channel| {
                channel.drop_snapshot(*version)
            })
        }
        Action::Merge(drive) => return manage(drive, Use::Change, |channel| channel.merge()),
    };
    match (format, action) {
        (Format::Json, _) => output::json(&json!({"version": version})),
        (_, Action::Snapshot(_)) => output::line(version),
        _ => Ok(()),
    }
}
