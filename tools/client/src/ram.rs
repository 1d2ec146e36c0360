// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How much RAM the drives in this process may take.

use crate::cgroup;
use flashbed_ftl::{
    error::Result,
    flash::{Flash, Nand},
    memory::Platform,
    settings::{Config, ExactSize, SettingError, Settings},
};
use std::{cell::Cell, fmt, fs, path::Path, sync::LazyLock};

const MIB: u64 = 1 << 20;

/// A limit on this process that is under the machine's RAM.
#[derive(Clone, Copy, Debug)]
pub struct MemoryLimit {
    bytes: u64,
    source: &'static str,
    /// What the process had of it at first. It is rounded, so that each run has the same `ram_limit`.
    taken: u64,
}

impl MemoryLimit {
    fn left(&self) -> u64 {
        self.bytes.saturating_sub(self.taken)
    }
}

impl fmt::Display for MemoryLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (source, bytes) = (self.source, ExactSize(self.bytes));
        write!(f, "{source} limits this process's memory to {bytes}")
    }
}

fn sysconf(name: libc::c_int) -> u64 {
    // SAFETY: `sysconf` takes any number.
    unsafe { libc::sysconf(name) }.unsigned_abs()
}

fn physical_ram() -> u64 {
    sysconf(libc::_SC_PHYS_PAGES) * sysconf(libc::_SC_PAGESIZE)
}

fn rlimits() -> [u64; 2] {
    [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
        let mut limit = libc::rlimit {
            rlim_cur: libc::RLIM_INFINITY,
            rlim_max: libc::RLIM_INFINITY,
        };
        // SAFETY: `limit` is valid for writing.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur
    })
}

/// Whether memory that is reserved but not used counts against a limit. It allocates nothing, so an
/// allocator may ask.
pub fn has_memory_rlimit() -> bool {
    rlimits() != [libc::RLIM_INFINITY; 2]
}

fn tightest_limit() -> Option<MemoryLimit> {
    let statm = fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let taken = |column: usize| {
        let pages = statm.split(' ').nth(column).and_then(|it| it.parse().ok());
        pages.unwrap_or(0_u64) * sysconf(libc::_SC_PAGESIZE)
    };
    let (address_space, resident, data) = (taken(0), taken(1), taken(5));
    let [of_address_space, of_data] = rlimits();
    let rlimit = |bytes, source, taken: u64| MemoryLimit {
        bytes,
        source,
        taken: taken.next_multiple_of(8 * MIB),
    };
    let of_cgroup = MemoryLimit {
        bytes: cgroup::memory_limit(Path::new("/proc/self")).unwrap_or(u64::MAX),
        source: "the cgroup",
        // The few megabytes that any process has resident differ from run to run.
        taken: resident - resident % (64 * MIB),
    };
    let limits = [
        rlimit(of_address_space, "`ulimit -v`", address_space),
        rlimit(of_data, "`ulimit -d`", data),
        of_cgroup,
    ];
    let tightest = limits.into_iter().min_by_key(MemoryLimit::left);
    tightest.filter(|limit| limit.left() < physical_ram())
}

/// The tightest of `RLIMIT_AS`, `RLIMIT_DATA` and the cgroup's limit, as they were at the first call.
pub fn memory_limit() -> Option<MemoryLimit> {
    static LIMIT: LazyLock<Option<MemoryLimit>> = LazyLock::new(tightest_limit);
    *LIMIT
}

fn process_ram() -> u64 {
    memory_limit().map_or_else(physical_ram, |limit| limit.left())
}

thread_local! {
    /// How many threads share the RAM with this one, itself included.
    static SHARES: Cell<u64> = const { Cell::new(1) };
}

/// The bytes that this thread may take: the machine's RAM, or what a [`memory_limit`] leaves of it,
/// or within [`share_ram`] a share of that.
pub fn machine_ram() -> u64 {
    process_ram() / SHARES.get()
}

/// Does `work` as one of so many `threads` that simulate side by side.
pub fn share_ram<R>(threads: usize, work: impl FnOnce() -> R) -> R {
    let outer = SHARES.replace(SHARES.get() * threads.max(1) as u64);
    let result = work();
    SHARES.set(outer);
    result
}

/// The drive that `settings` give in this process. Its `ram_limit` is the same within [`share_ram`].
pub fn resolve(settings: &Settings) -> Result<Config, SettingError<'static>> {
    settings.resolve(process_ram())
}

/// Erased flash for a drive. Within [`share_ram`], the drive may take only its share.
pub fn new_flash<P: Platform>(config: &Config) -> Result<Nand<P>> {
    let mut flash = Nand::new(config)?;
    if SHARES.get() > 1 {
        flash.memory().cap(machine_ram() / 4 * 3);
    }
    Ok(flash)
}
