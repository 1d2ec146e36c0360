// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How much RAM the drives in this process may take.

use crate::cgroup;
use flashbed_ftl::{
    error::Result,
    flash::{Flash, Nand},
    memory::Platform,
    settings::{Config, ExactSize, SettingError, Settings},
};
use std::{cell::Cell, fmt, fs::File, io::Read, path::Path, sync::LazyLock};

const MIB: u64 = 1 << 20;
const CGROUP: &str = "the cgroup";

/// A limit on this process that is under the machine's RAM.
#[derive(Clone, Copy, Debug)]
pub struct MemoryLimit {
    bytes: u64,
    source: &'static str,
    /// What the process had of it at first. It is rounded, so that each run has the same `ram_limit`.
    taken: u64,
}

impl MemoryLimit {
    /// Its bytes, if the kernel would kill the process at them and not refuse it memory.
    pub fn fatal_at(&self) -> Option<u64> {
        (self.source == CGROUP).then_some(self.bytes)
    }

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

/// The first columns of `/proc/self/statm` in bytes, or zeros. It allocates nothing.
fn statm() -> [u64; 6] {
    let mut text = [0; 160];
    let len = File::open("/proc/self/statm").and_then(|mut file| file.read(&mut text));
    let text = std::str::from_utf8(&text[..len.unwrap_or(0)]).unwrap_or_default();
    let mut pages = text.split(' ').map(|pages| pages.parse().unwrap_or(0));
    std::array::from_fn(|_| pages.next().unwrap_or(0) * sysconf(libc::_SC_PAGESIZE))
}

/// The RAM that this process holds, without its files' pages. An allocator may ask.
pub fn resident_bytes() -> u64 {
    let [_, resident, of_files, ..] = statm();
    resident.saturating_sub(of_files)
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
    let [address_space, resident, _, _, _, data] = statm();
    let [of_address_space, of_data] = rlimits();
    let rlimit = |bytes, source, taken: u64| MemoryLimit {
        bytes,
        source,
        taken: taken.next_multiple_of(8 * MIB),
    };
    let of_cgroup = MemoryLimit {
        bytes: cgroup::memory_limit(Path::new("/proc/self")).unwrap_or(u64::MAX),
        source: CGROUP,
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
