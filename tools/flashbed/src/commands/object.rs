// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed object`.

use crate::{
    output::{self, Format},
    store::{explain, Drive, Use},
};
use anyhow::{ensure, Context, Result};
use flashbed_client::{abi::*, Channel, Object, Objects, Pattern};
use flashbed_ftl::settings::ExactSize;
use flashbed_harness::{
    files::{all_bytes, next_bytes},
    text::number,
};
use serde_json::json;
use std::io::{self, Read, Seek, SeekFrom};

const PIECE: usize = FLASHBED_MAX_DATA as usize;
const FTL: (&str, u32) = ("object", FLASHBED_OBJECT_READ);

#[derive(clap::Args)]
pub(crate) struct One {
    #[command(flatten)]
    drive: Drive,

    /// Up to 128 bits, in decimal or with 0x
    #[arg(value_parser = number::<u128>)]
    id: u128,
}

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Replace an object's data with standard input, and flush
    Put {
        #[command(flatten)]
        object: One,

        /// Replace its attributes instead, with up to 256 bytes
        #[arg(long)]
        attributes: bool,
    },
    /// Write an object's data to standard output
    Get {
        #[command(flatten)]
        object: One,

        /// Write its attributes instead
        #[arg(long)]
        attributes: bool,
    },
    /// Delete an object, and flush
    Delete(One),
    /// Check an object against its parity, and repair it
    Scrub(One),
    /// List the objects, with their sizes
    List {
        #[command(flatten)]
        drive: Drive,

        /// Only the objects with this id, in the bits of the mask
        #[arg(value_parser = number::<u128>)]
        id: Option<u128>,

        /// Those bits [default: all]
        #[arg(long, value_parser = number::<u128>, requires = "id")]
        mask: Option<u128>,
    },
}

impl One {
    fn with(&self, how: Use, work: impl FnOnce(&mut dyn Channel) -> Result<()>) -> Result<()> {
        let flushed = |channel: &mut dyn Channel| {
            work(channel)
                .and_then(|()| Ok((how != Use::Read).then(|| channel.flush()).transpose()?))
        };
        self.drive
            .with(FTL, how, flushed)
            .map(drop)
            .map_err(|error| {
                match error
                    .downcast_ref::<io::Error>()
                    .and_then(io::Error::raw_os_error)
                {
                    Some(errno) if error.chain().count() == 1 => explain(
                        io::Error::from_raw_os_error(errno),
                        &format!("object {}", self.id),
                    ),
                    _ => error,
                }
            })
    }
}

/// One command is all or nothing. Longer data is measured first, so that the old is not lost for want of space.
fn put(channel: &mut dyn Channel, id: u128) -> Result<()> {
    let (first, limits) = (
        next_bytes(io::stdin(), PIECE + 1, "the data")?,
        channel.properties()?,
    );
    if first.len() <= PIECE {
        return Ok(channel.write_object(id, 0, &first, true).map(drop)?);
    }
    let old = channel
        .list_objects(Pattern {
            mask: u128::MAX,
            bits: id,
        })?
        .first()
        .map(|object| object.size);
    // A 16th is the most that parity and the tree take.
    let room = (limits.free_bytes + old.unwrap_or(0)) / 16 * 15;
    let mut spool = tempfile::tempfile().context("cannot make a temporary file")?;
    let len = io::copy(
        &mut first.chain(io::stdin()).take(room.min(limits.max_size) + 1),
        &mut spool,
    )
    .context("cannot keep the data in a temporary file")?;
    ensure!(
        len <= limits.max_size,
        "the data is over {}, the limit of an object",
        ExactSize(limits.max_size)
    );
    if len > room {
        return Err(io::Error::from_raw_os_error(libc::ENOSPC).into());
    }
    spool.seek(SeekFrom::Start(0))?;
    for offset in (0..len).step_by(PIECE) {
        let written = channel.write_object(
            id,
            offset,
            &next_bytes(&spool, PIECE, "the temporary file")?,
            offset + PIECE as u64 >= len,
        );
        if written.is_err() && old.is_none() {
            let _ = channel.delete_object(id);
        }
        written?;
    }
    Ok(())
}

fn get(channel: &mut dyn Channel, id: u128) -> Result<()> {
    for offset in (0..).step_by(PIECE) {
        let piece = channel.read_object(id, offset, PIECE)?;
        output::raw(&piece)?;
        if piece.len() < PIECE {
            break;
        }
    }
    Ok(())
}

fn show(objects: &[Object], format: Format) -> Result<()> {
    if format == Format::Json {
        // As text, since JSON's readers lose the low bits of large numbers.
        let to_json = |object: &Object| json!({"id": object.id.to_string(), "size": object.size, "modified_s": object.modified.as_secs_f64(), "accessed_s": object.accessed.as_secs_f64()});
        return output::json(&objects.iter().map(to_json).collect());
    }
    let rows = objects
        .iter()
        .map(|object| vec![object.id.to_string(), object.size.to_string()]);
    output::table_under(&["ID", "BYTES"], rows)
}

pub(crate) fn run(action: &Action, format: Format) -> Result<()> {
    match action {
        Action::Put {
            object,
            attributes: false,
        } => object.with(Use::Put, |channel| put(channel, object.id)),
        Action::Put { object, .. } => object.with(Use::Put, |channel| {
            let refusal = format!("attributes are at most {FLASHBED_MAX_ATTRIBUTES} bytes");
            let attributes = all_bytes(
                io::stdin(),
                FLASHBED_MAX_ATTRIBUTES as usize,
                "the data",
                refusal,
            )?;
            Ok(channel.set_object_attributes(object.id, &attributes)?)
        }),
        Action::Get {
            object,
            attributes: false,
        } => object.with(Use::Read, |channel| get(channel, object.id)),
        Action::Get { object, .. } => object.with(Use::Read, |channel| {
            output::raw(&channel.object_attributes(object.id)?.1)
        }),
        Action::Delete(object) => {
            object.with(Use::Change, |channel| Ok(channel.delete_object(object.id)?))
        }
        Action::Scrub(object) => object.with(Use::Change, |channel| Ok(channel.scrub(object.id)?)),
        Action::List { drive, id, mask } => {
            let pattern = id.map_or(Pattern::default(), |bits| Pattern {
                mask: mask.unwrap_or(u128::MAX),
                bits,
            });
            show(
                &drive.with(FTL, Use::Read, |channel| {
                    channel
                        .list_objects(pattern)
                        .map_err(|error| explain(error, "list"))
                })?,
                format,
            )
        }
    }
}
