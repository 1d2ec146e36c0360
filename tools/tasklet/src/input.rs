// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a tasklet is given, and reading it piece by piece.

use crate::Failure;
use flashbed_client::{abi::*, Channel, Command, Object};
use std::{io, time::Duration};
use zerocopy::IntoBytes;

/// The most bytes in a call of a tasklet.
pub(crate) const PIECE: u64 = 1 << 20;
/// A piece is read by commands of this size, so that the flash and the link overlap.
const PART: u64 = 128 << 10;
const PARAMETERS: usize = FLASHBED_TASKLET_PARAMETERS as usize;

/// Some data of a drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input {
    /// A whole object.
    Object(u128),
    /// So many bytes of the block device, from a byte at the start of a unit: first that, then their number.
    Range(u64, u64),
}

/// One run's work.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Job {
    /// For the tasklet to interpret.
    pub parameters: [u64; PARAMETERS],
    /// In the order in which it gets them.
    pub inputs: Vec<Input>,
}

impl Job {
    /// The parameters that are not given are 0, and those past the eighth are dropped.
    pub fn new(given: &[u64], inputs: Vec<Input>) -> Self {
        Self {
            parameters: std::array::from_fn(|index| given.get(index).copied().unwrap_or(0)),
            inputs,
        }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let inputs = self.inputs.iter().flat_map(|&input| match input {
            Input::Object(id) => [1, id as u64, (id >> 64) as u64],
            Input::Range(start, len) => [0, start, len],
        });
        Vec::from_iter(self.parameters.into_iter().chain(inputs))
            .as_bytes()
            .into()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let words: Vec<u64> = bytes
            .chunks(8)
            .map(|word| word.try_into().ok().map(u64::from_ne_bytes))
            .collect::<Option<_>>()?;
        let (parameters, inputs) = words.split_at_checked(PARAMETERS)?;
        let input = |words: &[u64]| match *words {
            [0, start, len] => Some(Input::Range(start, len)),
            [1, low, high] => Some(Input::Object((u128::from(high) << 64) | u128::from(low))),
            _ => None,
        };
        Some(Self::new(
            parameters,
            inputs.chunks(3).map(input).collect::<Option<_>>()?,
        ))
    }
}

impl Input {
    /// The position of its first byte, and of that behind its last.
    pub(crate) fn span(self, channel: &mut dyn Channel) -> Result<(u64, u64), Failure> {
        let (unit, units) = (
            channel.info().unit_bytes as u64,
            channel.info().logical_units,
        );
        match self {
            Self::Object(_) if units > 0 => Err(Failure::new(
                libc::EOPNOTSUPP,
                "the drive has no objects; give it a range",
            )),
            Self::Object(id) => {
                match channel.run(Command::on_object(FLASHBED_OBJECT_GET_ATTRIBUTES, id)) {
                    Ok(found) => Ok((0, Object::from(&found.command.units[0]).size)),
                    Err(error) => Err(Failure::of(&format!("cannot read the object {id}"), &error)),
                }
            }
            Self::Range(start, len) if start.saturating_add(len) > units * unit => {
                Err(Failure::new(
                    libc::ERANGE,
                    format!(
                        "the range {start}+{len} is past the drive's {} bytes of blocks",
                        units * unit
                    ),
                ))
            }
            Self::Range(start, _) if start % unit != 0 => Err(Failure::new(
                libc::EINVAL,
                format!("a range must start at a multiple of {unit}"),
            )),
            Self::Range(start, len) => Ok((start, start + len)),
        }
    }

    /// Reads `len` bytes at `position`, and returns how long that took.
    pub(crate) fn read(
        self,
        channel: &mut dyn Channel,
        (position, len): (u64, u64),
        is_internal: bool,
    ) -> io::Result<(Vec<u8>, Duration)> {
        let unit = channel.info().unit_bytes as u64;
        for start in (0..len).step_by(PART as usize) {
            let (at, bytes) = (position + start, PART.min(len - start));
            let command = match self {
                Self::Object(id) => {
                    let subtype = if is_internal {
                        FLASHBED_OBJECT_INTERNAL_READ
                    } else {
                        FLASHBED_OBJECT_READ
                    };
                    Command::on_object(subtype, id)
                        .at(at)
                        .with_data(vec![0; bytes as usize])
                }
                Self::Range(..) => {
                    let subtype = if is_internal {
                        FLASHBED_INTERNAL_READ
                    } else {
                        FLASHBED_VIRTUAL_READ
                    };
                    Command::new(subtype, at / unit, bytes.div_ceil(unit) as u32)
                        .with_room(channel.info())
                }
            };
            channel.submit(command.with_tag(start))?;
        }
        let (mut data, mut time) = (vec![0; len as usize], Duration::ZERO);
        while let Some(done) = channel.reap(true)? {
            done.status()?;
            let room = &mut data[done.command.tag as usize..];
            let len = room.len().min(done.command.data.len());
            room[..len].copy_from_slice(&done.command.data[..len]);
            time = time.max(done.latency);
        }
        Ok((data, time))
    }
}
