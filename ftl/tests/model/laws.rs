// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The laws of time, over seeded combinations of settings and workloads.
//!
//! `FLASHBED_LAW_SEEDS` says how many.

use crate::{
    bench::{choices, ftl_settings, settings, KIB, MIB},
    host::Host,
};
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::Key,
    stats::Stat,
};

const CAPACITY: u64 = 8 * MIB;
const REQUESTS: u64 = 3000;

/// Each is in a third of the drives, with one of its values.
const OPTIONS: &[&[&str]] = &[
    &["page_size=8k", "page_size=16k", "page_size=2k"],
    &["pad_after_us=0", "pad_after_us=20"],
    &[
        "write_buffer=64k",
        "write_buffer=256k capacitor=1",
        "write_through=1",
    ],
    &[
        "channels=1 bus_data_us=200",
        "channels=2 bus_data_us=60",
        "planes_per_die=2 multi_plane=1",
        "planes_per_die=2 multi_plane=1 multi_plane_window=16 dies_per_package=2 die_interleave=0",
    ],
    &[
        "cell=mlc",
        "cell=tlc slc_cache=256k idle_after_us=50",
        "idle_blocks=2 idle_after_us=0",
    ],
    &[
        "program_suspend=1",
        "erase_suspend=1",
        "read_priority=1",
        "read_priority=1 program_in_order=0",
        "program_suspend=1 erase_suspend=1",
    ],
    &["suspend_interval_us=100 suspend_reads=1", "resume_us=50"],
    &[
        "gc_mode=whole",
        "gc_start_blocks=3",
        "gc_start_blocks=3 gc_hard_blocks=2",
    ],
    &["link_mb_per_s=20", "link_mb_per_s=100 link_command_us=30"],
    &[
        "controller_read_us=100 controller_write_us=300",
        "controller_cores=2 controller_unit_us=200",
    ],
    &["max_commands=3", "read_buffer=16k"],
    &["read_ahead=64k", "register_reuse=1", "partial_read_us=10"],
    &[
        "read_variation_percent=30 program_variation_percent=50",
        "parity_stripe=7",
    ],
];

struct Case {
    seed: u64,
    pairs: String,
    depth: usize,
    len: u64,
    is_sequential: bool,
    /// In percent.
    reads: u8,
    discards: u8,
    forced: u8,
}

impl Case {
    /// `None` if its settings do not go together.
    fn new(seed: u64) -> Option<Self> {
        let mut random = fastrand::Rng::with_seed(seed);
        let ftl = random.choice(Vec::from_iter(ftl_settings()))?;
        let leveller = random.choice(choices(Key::WearLevelling))?;
        let mut pairs = format!(
            "capacity=8m planes=4 pages_per_block=8 log_percent=20 spare_percent=30 {ftl} wear_levelling={leveller}"
        );
        for values in OPTIONS {
            if random.u8(..3) == 0 {
                pairs = format!("{pairs} {}", random.choice(*values)?);
            }
        }
        settings(&pairs).resolve(1 << 30).ok()?;
        Some(Self {
            seed,
            pairs,
            depth: random.choice([1, 4, 64])?,
            len: random.choice([512, 4 * KIB, 4 * KIB, 12 * KIB])?,
            is_sequential: random.u8(..4) == 0,
            reads: random.choice([0, 0, 50, 95, 100])?,
            discards: random.choice([0, 0, 10])?,
            forced: random.choice([0, 0, 10])?,
        })
    }

    fn all() -> impl Iterator<Item = Self> {
        let seeds = std::env::var("FLASHBED_LAW_SEEDS").map_or(140, |text| text.parse().unwrap());
        (0..).filter_map(Self::new).take(seeds)
    }

    fn describe(&self) -> String {
        format!(
            "seed {}: {} at depth {}, {} bytes, {}% reads, {}% discards, {}% FUA, sequential: {}",
            self.seed,
            self.pairs,
            self.depth,
            self.len,
            self.reads,
            self.discards,
            self.forced,
            self.is_sequential
        )
    }

    /// Sends `count` requests, and shows `look` each with its latency.
    fn run(&self, host: &mut Host, count: u64, mut look: impl FnMut(Command, u64)) {
        let places = CAPACITY / self.len;
        for index in 0..count {
            let random = &mut host.random;
            let place = if self.is_sequential {
                index % places
            } else {
                random.u64(..places)
            };
            let extent = Extent {
                offset: place * self.len,
                len: self.len,
            };
            let command = match random.u8(..100) {
                _ if random.u8(..100) < self.reads => Command::Read(extent),
                roll if roll < self.discards => Command::Discard(extent),
                roll if roll < self.discards + self.forced => Command::WriteThrough(extent),
                _ => Command::Write(extent),
            };
            look(command, host.submit(command));
        }
    }

    /// With `more` over its own settings, after a warm-up.
    fn measure(&self, more: &str, look: impl FnMut(Command, u64)) -> Host {
        let mut host = Host::filled(&format!("{} {more}", self.pairs), self.depth, CAPACITY);
        self.run(&mut host, REQUESTS / 2, |_, _| {});
        host.start_counting();
        self.run(&mut host, REQUESTS, look);
        host
    }
}

/// Each resource with its share of the time from the first arrival to the last finish.
fn utilisation(host: &Host) -> [(&'static str, f64); 4] {
    let (stats, geometry) = (host.drive.stats(), *host.drive.config().geometry());
    let (get, setting) = (|stat| stats.get(stat), |key| host.setting(key));
    let (read, written) = (get(Stat::HostBytesRead), get(Stat::HostBytesWritten));
    let on_bus = get(Stat::FlashBytesProgrammed) + get(Stat::FlashReads) * geometry.unit_bytes;
    let link = |bytes: u64, commands| {
        let time = (bytes * 1000).checked_div(setting(Key::LinkMbPerS));
        time.unwrap_or(0) + get(commands) * setting(Key::LinkCommandUs)
    };
    let on_cores = get(Stat::HostReads) * setting(Key::ControllerReadUs)
        + get(Stat::HostWrites) * setting(Key::ControllerWriteUs)
        + (read + written) / 4096 * setting(Key::ControllerUnitUs);
    [
        ("planes", host.plane_time() / geometry.planes),
        (
            "channels",
            on_bus * setting(Key::BusDataUs) / 4096 / geometry.channels,
        ),
        (
            "link",
            link(read, Stat::HostReads).max(link(written, Stat::HostWrites)),
        ),
        ("cores", on_cores / setting(Key::ControllerCores)),
    ]
    .map(|(name, busy)| (name, busy as f64 / get(Stat::ElapsedNs) as f64))
}

#[test]
fn nothing_is_over_100_percent_busy_and_no_request_ends_before_its_work() {
    let (mut busiest, mut broken) = ([0.0; 4], Vec::new());
    for case in Case::all() {
        let given = settings(&case.pairs);
        let get = |key| given.get(key);
        let quickest = get(Key::ProgramUs).min(get(Key::SlcProgramUs));
        let program = quickest * (100 - get(Key::ProgramVariationPercent)) / 100;
        // A battery or a capacitor makes a write durable in RAM.
        let is_backed = get(Key::Capacitor) > 0
            || ["treeftl", "aps", "jtl"]
                .iter()
                .any(|ftl| case.pairs.contains(ftl));
        let host = case.measure("", |command, latency| {
            let link = (case.len * 1000)
                .checked_div(get(Key::LinkMbPerS))
                .unwrap_or(0);
            let waits = match command {
                Command::Write(_) => get(Key::WriteThrough) > 0,
                command => matches!(command, Command::WriteThrough(_)),
            };
            let least = match command {
                Command::Read(_) => get(Key::ControllerReadUs) + link,
                Command::Discard(_) => get(Key::ControllerWriteUs),
                _ => {
                    get(Key::ControllerWriteUs) + link.max(program * u64::from(waits && !is_backed))
                }
            };
            assert!(
                latency >= least,
                "{command:?} took {latency} ns; {}",
                case.describe()
            );
        });
        for (most, (name, share)) in busiest.iter_mut().zip(utilisation(&host)) {
            // The buffers and a victim on each plane may be fuller at the end than at the start.
            let limit = if ["planes", "channels"].contains(&name) {
                1.02
            } else {
                1.0
            };
            if share > limit {
                broken.push(format!("{name} at {share:.3}; {}", case.describe()));
            }
            *most = share.max(*most);
        }
    }
    assert!(broken.is_empty(), "{}", broken.join("\n"));
    assert!(
        busiest.iter().all(|&share| share > 0.9),
        "not all was ever the limit: {busiest:?}"
    );
}

#[test]
fn more_planes_spare_or_buffer_never_costs_much() {
    let mut broken = Vec::new();
    for case in Case::all().filter(|case| case.seed % 2 == 0) {
        let host = case.measure("", |_, _| {});
        let spare = host.setting(Key::SparePercent);
        let more = [
            "planes=8".into(),
            format!("spare_percent={}", 2 * spare + 10),
            format!(
                "write_buffer={}",
                2 * host.setting(Key::WriteBuffer) + 64 * KIB
            ),
        ];
        // A FUA write passes those in the buffer, and a block-mapped FTL merges what is out of order.
        let more = &more[..more.len() - usize::from(case.forced > 0)];
        let works = |more: &&String| {
            settings(&format!("{} {more}", case.pairs))
                .resolve(1 << 30)
                .is_ok()
        };
        for more in more.iter().filter(works) {
            let ratio = case.measure(more, |_, _| {}).iops() / host.iops();
            if ratio < 0.85 {
                broken.push(format!(
                    "{more} gives {ratio:.2} of the IOPS; {}",
                    case.describe()
                ));
            }
        }
    }
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}
