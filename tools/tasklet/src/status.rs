// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a run has come to.

use std::{fmt, io, time::Duration};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

/// Why a tasklet was refused, or has ended early.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// One for each kind.
    pub errno: i32,
    /// In words.
    pub cause: String,
}

impl Failure {
    pub(crate) fn new(errno: i32, cause: impl Into<String>) -> Self {
        Self {
            errno,
            cause: cause.into(),
        }
    }

    /// For a command that failed while `doing` something.
    pub(crate) fn of(doing: &str, error: &io::Error) -> Self {
        Self::new(
            error.raw_os_error().unwrap_or(libc::EIO),
            format!("{doing}: {error}"),
        )
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}

impl std::error::Error for Failure {}

/// A `struct flashbed_tasklet_status`.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Status {
    pub(crate) is_running: u32,
    status: i32,
    pub(crate) input_bytes: u64,
    pub(crate) result_bytes: u64,
    pub(crate) instructions: u64,
    pub(crate) dram_accesses: u64,
    pub(crate) read_ns: u64,
    pub(crate) cpu_ns: u64,
    pub(crate) dram_ns: u64,
    pub(crate) link_ns: u64,
    pub(crate) drive_uj: u64,
    pub(crate) host_uj: u64,
    cause: [u8; 168],
}

const _: () =
    assert!(size_of::<Status>() == size_of::<flashbed_client::abi::flashbed_tasklet_status>());

impl Status {
    pub(crate) fn running() -> Self {
        Self {
            is_running: 1,
            ..Self::new_zeroed()
        }
    }

    pub(crate) fn fail(&mut self, failure: &Failure) {
        self.status = -failure.errno;
        self.cause
            .iter_mut()
            .rev()
            .skip(1)
            .rev()
            .zip(failure.cause.bytes())
            .for_each(|(slot, byte)| *slot = byte);
    }

    pub(crate) fn failure(&self) -> Option<Failure> {
        (self.status != 0).then(|| {
            Failure::new(
                self.status.saturating_neg(),
                String::from_utf8_lossy(&self.cause).trim_end_matches('\0'),
            )
        })
    }

    pub(crate) fn with_results(&self, results: Vec<u8>) -> Outcome {
        Outcome {
            results,
            input_bytes: self.input_bytes,
            instructions: self.instructions,
            dram_accesses: self.dram_accesses,
            read: Duration::from_nanos(self.read_ns),
            cpu: Duration::from_nanos(self.cpu_ns),
            dram: Duration::from_nanos(self.dram_ns),
            link: Duration::from_nanos(self.link_ns),
            drive_joules: self.drive_uj as f64 / 1e6,
            host_joules: self.host_uj as f64 / 1e6,
        }
    }
}

/// A run that has ended well. Its times and energies are modelled.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// All that it has emitted.
    pub results: Vec<u8>,
    /// What it was given.
    pub input_bytes: u64,
    /// The fuel that it has used.
    pub instructions: u64,
    /// Fetches of up to 4 bytes of input.
    pub dram_accesses: u64,
    /// The time for reading its input.
    pub read: Duration,
    /// That for its instructions.
    pub cpu: Duration,
    /// That for its fetches.
    pub dram: Duration,
    /// That for its results to cross the host link.
    pub link: Duration,
    /// What it has added in the drive.
    pub drive_joules: f64,
    /// What the host has used meanwhile.
    pub host_joules: f64,
}

impl Outcome {
    /// The four times, which do not overlap.
    pub fn elapsed(&self) -> Duration {
        self.read + self.cpu + self.dram + self.link
    }
}
