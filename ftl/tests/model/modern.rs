// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Today's flash: page types, multi-plane operations, suspending, the host link, and idle work.

use crate::{
    bench::{config, settings, Bench, KIB, MIB, US},
    conformance::random_commands,
};
use flashbed_ftl::{drive::Control, settings::Key, stats::Stat, types::Nanos};

/// Only the cells take time.
const BARE: &str = "bus_control_us=0 bus_data_us=0 register_us=0 ram_us=0";

fn rest(bench: &mut Bench, us: u64) {
    bench.now = bench.now + Nanos(us * US);
    bench.drive.advance(bench.now);
}

#[test]
fn the_types_of_page_take_turns() {
    for (cell, reads, programs) in [
        (
            "mlc",
            [48_000, 64_000, 48_000, 64_000],
            [850_000, 2_300_000, 850_000, 2_300_000],
        ),
        (
            "tlc",
            [56_500, 77_500, 106_000, 56_500],
            [820_500, 2_225_000, 5_734_000, 820_500],
        ),
        ("qlc", [47_900, 76_200, 134_600, 228_100], [1_860_000; 4]),
    ] {
        let mut bench = Bench::new(&format!("{BARE} planes=1 cell={cell}"));
        assert_eq!(
            [0, 1, 2, 3].map(|page| bench.write(page * 4096, 4096)),
            programs
        );
        assert_eq!(
            [0, 1, 2, 3].map(|page| bench.read(page * 4096, 4096)),
            reads
        );
    }
}

#[test]
fn a_cell_brings_its_times_unless_it_is_the_profiles() {
    let times = |pairs| [Key::ReadUs, Key::Read2Us].map(|key| config(pairs).settings().get(key));
    assert_eq!(times("profile=970pro cell=mlc"), [30_000, 42_000]);
    assert_eq!(times("profile=970pro cell=tlc"), [56_500, 77_500]);
    assert_eq!(times("cell=tlc read2_us=60"), [56_500, 60_000]);
    assert_eq!(times("profile=ssd2 cell=slc"), [65_000, 0]);
}

#[test]
fn planes_of_a_die_work_together_only_on_the_same_page_at_once() {
    let pairs = "planes=2 planes_per_die=2 multi_plane=1";
    let mut bench = Bench::new(pairs);
    assert_eq!(bench.write(0, 8 * KIB), (214 + 12) * US);
    assert_eq!(bench.read(0, 8 * KIB), (39 + 12) * US);
    assert_eq!(bench.stat(Stat::FlashMultiPlane), 2);
    // Page 1 of each plane; then page 0 of one and page 1 of the other.
    bench.write(8 * KIB, 8 * KIB);
    assert_eq!(bench.read(4 * KIB, 8 * KIB), (39 + 38) * US);

    // One that comes when the other has begun waits for the die.
    let mut bench = Bench::new(pairs);
    bench.waits = false;
    bench.write(0, 4 * KIB);
    rest(&mut bench, 50);
    assert_eq!(bench.write(4 * KIB, 4 * KIB), (214 - 50 + 213) * US);
    assert_eq!(bench.stat(Stat::FlashMultiPlane), 0);
}

#[test]
fn an_operation_joins_one_as_far_back_as_the_window_reaches() {
    let last_write = |window: u32| {
        let mut bench = Bench::new(&format!(
            "{BARE} planes=2 planes_per_die=2 multi_plane=1 plane_allocation=cwdp multi_plane_window={window}"
        ));
        bench.waits = false;
        // Three pages for one plane, then the first of the other.
        [0, 2, 4, 1].map(|page| bench.write(page * 4096, 4096) / US)[3]
    };
    assert_eq!([1, 2, 3, 256].map(last_write), [800, 800, 200, 200]);
}

#[test]
fn only_out_of_order_does_a_page_join_one_ahead_of_its_blocks_last() {
    let last_write = |pairs: &str| {
        let mut bench = Bench::new(&format!(
            "{BARE} planes=2 planes_per_die=2 multi_plane=1 plane_allocation=cwdp multi_plane_window=8 {pairs}"
        ));
        bench.waits = false;
        bench.write(0, 4 * KIB);
        rest(&mut bench, 50);
        // The second page of one plane; the first of the other, too late to join; and its second.
        [2, 1, 3].map(|page| bench.write(page * 4096, 4096) / US)[2]
    };
    assert_eq!(["", "program_in_order=0"].map(last_write), [750, 350]);
}

#[test]
fn without_die_interleaving_a_package_takes_its_dies_in_turn() {
    let write = |pairs: &str| {
        let geometry = "planes=8 planes_per_die=2 dies_per_package=2";
        Bench::new(&format!("{BARE} {geometry} {pairs}")).write(0, 32 * KIB) / US
    };
    assert_eq!(write("multi_plane=1"), 200);
    assert_eq!(write("multi_plane=1 die_interleave=0"), 400);
    assert_eq!(write("die_interleave=0"), 800);
}

#[test]
fn with_priority_a_read_waits_only_for_the_write_under_way() {
    let latencies = |pairs: &str| {
        let mut bench = Bench::new(&format!("{BARE} planes=1 {pairs}"));
        bench.write(0, 4 * KIB);
        bench.waits = false;
        bench.write(4 * KIB, 12 * KIB);
        rest(&mut bench, 50);
        [bench.read(0, 4 * KIB), bench.write(16 * KIB, 4 * KIB)].map(|time| time / US)
    };
    assert_eq!(latencies(""), [550 + 25, 550 + 25 + 200]);
    assert_eq!(latencies("read_priority=1"), [150 + 25, 550 + 25 + 200]);
}

#[test]
fn a_write_buffer_that_is_asked_for_ends_a_profiles_write_through() {
    let both =
        |pairs| [Key::WriteThrough, Key::WriteBuffer].map(|key| config(pairs).settings().get(key));
    assert_eq!(both("profile=mqsim"), [1, 0]);
    assert_eq!(both("profile=mqsim write_buffer=1m"), [0, MIB]);
    assert_eq!(both("profile=970pro write_through=1"), [1, 0]);
}

#[test]
fn a_read_suspends_a_program_and_the_plane_makes_up_for_it() {
    let latencies = |pairs: &str| {
        let mut bench = Bench::new(&format!("{BARE} planes=1 pages_per_block=2 {pairs}"));
        bench.write(0, 8 * KIB);
        bench.waits = false;
        bench.write(8 * KIB, 4 * KIB);
        rest(&mut bench, 50);
        let (read, write) = (bench.read(0, 4 * KIB), bench.write(12 * KIB, 4 * KIB));
        (read / US, write / US, bench.stat(Stat::FlashSuspends))
    };
    assert_eq!(latencies(""), (150 + 25, 150 + 25 + 200, 0));
    assert_eq!(latencies("erase_suspend=1"), (150 + 25, 150 + 25 + 200, 0));
    assert_eq!(
        latencies("program_suspend=1"),
        (20 + 25, 150 + 20 + 25 + 200, 1)
    );
}

#[test]
fn a_read_suspends_an_erase() {
    let longest_read = |pairs: &str| {
        let mut bench = Bench::new(&format!(
            "{BARE} capacity=1m planes=1 pages_per_block=4 gc_mode=whole {pairs}"
        ));
        bench.sweep(Bench::write);
        let reads = (0..100).map(|round| {
            bench.waits = false;
            let write = bench.write(round % 16 * 4096, 4096);
            let read = bench.read(MIB - 4096, 4096);
            rest(&mut bench, write / US + 100);
            read
        });
        reads.max().unwrap() / US
    };
    assert!(longest_read("program_suspend=1") > 1500);
    assert!(longest_read("program_suspend=1 erase_suspend=1") <= 25 + 20 + 25);
}

#[test]
fn the_link_carries_one_unit_at_a_time_and_the_firmware_adds_its_own() {
    let mut bench = Bench::new(&format!(
        "{BARE} link_mb_per_s=1024 firmware_read_us=7 firmware_write_us=3"
    ));
    assert_eq!(bench.write(0, 40 * KIB), (10 * 4 + 200 + 3) * US);
    assert_eq!(bench.read(0, 40 * KIB), (25 + 10 * 4 + 7) * US);
}

#[test]
fn the_970pro_has_the_sums_of_its_parts() {
    let mut bench = Bench::new("profile=970pro");
    let link = 4_096_000 / 3360;
    assert_eq!(bench.write(0, 4 * KIB), link + 4500);
    bench.write(0, MIB);
    bench.now = bench.drive.control(Control::Settle, bench.now).unwrap();
    assert_eq!(bench.read(0, 4 * KIB), 30_000 + 5120 + link + 21_500);
    assert_eq!(
        bench.read(MIB - 4 * KIB, 4 * KIB),
        42_000 + 5120 + link + 21_500
    );
}

#[test]
fn the_slc_cache_takes_a_burst_and_is_folded_in_idle_time() {
    let mut bench = Bench::new(&format!(
        "{BARE} capacity=4m planes=2 pages_per_block=8 cell=qlc slc_cache=64k"
    ));
    let burst =
        |bench: &mut Bench| Vec::from_iter((0..18).map(|unit| bench.write(unit * 4096, 4096) / US));
    let expected = [[200; 16].as_slice(), &[1860; 2]].concat();
    assert_eq!(burst(&mut bench), expected);
    assert_eq!(
        (bench.read(0, 4096), bench.stat(Stat::SlcFreeBytes)),
        (25 * US, 0)
    );

    rest(&mut bench, 9_999);
    assert_eq!(bench.stat(Stat::SlcUnitsFolded), 0);
    rest(&mut bench, 2);
    assert_eq!(bench.stat(Stat::SlcUnitsFolded), 2);
    rest(&mut bench, 1_000_000);
    assert_eq!(
        [Stat::SlcUnitsFolded, Stat::SlcFreeBytes].map(|stat| bench.stat(stat)),
        [16, 64 * KIB]
    );
    assert!(bench.read(0, 4096) > 25 * US);
    assert_eq!(burst(&mut bench), expected);
    bench.verify();
}

#[test]
fn cleaning_while_idle_spares_the_next_burst() {
    let longest_write = |idle_blocks: u64| {
        let mut bench = Bench::new(&format!(
            "capacity=4m planes=2 pages_per_block=8 spare_percent=25 idle_blocks={idle_blocks}"
        ));
        bench.sweep(Bench::write);
        bench.scatter(4 * MIB, 3000);
        rest(&mut bench, 10_000_000);
        assert_eq!(bench.stat(Stat::GcIdleVictims) > 0, idle_blocks > 0);
        let longest = (0..2 * 4 * 8)
            .map(|unit| bench.write(unit * 8192, 4096))
            .max();
        bench.verify();
        longest.unwrap() / US
    };
    assert_eq!(longest_write(4), 214);
    assert!(longest_write(0) > 1500);
}

#[test]
fn looking_at_an_idle_drive_changes_nothing() {
    let stats = |looks: u64| {
        let mut bench = Bench::new(
            "capacity=4m planes=2 pages_per_block=8 cell=mlc slc_cache=256k idle_blocks=3",
        );
        bench.scatter(4 * MIB, 3000);
        (0..looks).for_each(|_| rest(&mut bench, 60_000 / looks));
        (bench.write(0, 4096), bench.drive.stats())
    };
    assert_eq!(stats(1), stats(600));
}

#[test]
fn random_commands_match_a_plain_map() {
    for pairs in [
        "profile=970pro planes=4",
        "profile=femu planes=8",
        "profile=mqsim planes=8 channels=2",
        "planes=3 plane_allocation=cwdp cell=tlc slc_cache=256k idle_after_us=100 page_size=16k",
        "planes=4 planes_per_die=2 multi_plane=1 program_suspend=1 erase_suspend=1 cell=tlc",
        "planes=3 cell=tlc slc_cache=256k idle_after_us=100 idle_blocks=2 page_size=16k",
        "planes=3 cell=qlc slc_cache=256k idle_after_us=0 wear_levelling=bet bet_threshold=2 gc=fifo",
        "planes=3 idle_after_us=0 idle_blocks=1000 wear_levelling=saw",
    ] {
        let mut bench = Bench::new(&format!("capacity=2m pages_per_block=8 endurance=200 wear_out=0 {pairs}"));
        for _ in 0..10 {
            random_commands(&mut bench, 150);
            rest(&mut bench, 10_000_000);
        }
        assert!(bench.stat(Stat::GcVictims) > 0, "{pairs}");
    }
}

#[test]
fn what_cannot_work_is_refused() {
    for (pairs, why) in [
        ("ftl=hybrid write_streams=2", "write_streams needs ftl=page"),
        ("ftl=dftl idle_blocks=2", "idle_blocks needs ftl=page"),
        (
            "ftl=zoned cell=tlc slc_cache=1m",
            "slc_cache needs ftl=page",
        ),
        ("slc_cache=1m", "slc_cache needs cells of more than one bit"),
        (
            "cell=tlc slc_cache=1m write_streams=1",
            "an slc_cache would mix",
        ),
        (
            "multi_plane=1 planes=128 planes_per_die=128",
            "multi_plane takes at most 64",
        ),
    ] {
        let error = settings(pairs).resolve(1 << 30).unwrap_err().to_string();
        assert!(error.starts_with(why), "{error}");
    }
}

#[test]
fn idle_work_done_piece_by_piece_ends_as_when_it_is_done_at_once() {
    let [mut whole, mut pieces] = [(); 2].map(|()| {
        let mut bench =
            Bench::new("capacity=16m planes=2 pages_per_block=12 cell=tlc slc_cache=1m");
        assert_eq!(bench.drive.next_due(), Nanos::NEVER);
        bench.write(0, 512 * KIB);
        bench
    });
    rest(&mut whole, 10_000_000);

    let mut steps = 0;
    while pieces.drive.next_due() != Nanos::NEVER {
        let (due, before) = (pieces.drive.next_due(), pieces.drive.stats());
        pieces.drive.advance(due - Nanos(1));
        assert_eq!(pieces.drive.stats(), before);
        pieces.drive.advance(due);
        assert!(pieces.drive.next_due() > due);
        steps += 1;
    }
    assert!(steps > 2 && whole.stat(Stat::SlcUnitsFolded) > 0);
    assert_eq!(pieces.drive.stats(), whole.drive.stats());
}

#[test]
fn only_a_volatile_buffer_holds_what_is_unflushed() {
    for (settings, is_volatile) in [
        ("", false),
        ("write_buffer=64k", true),
        ("write_buffer=64k page_size=16k", true),
        ("write_buffer=64k capacitor=1", false),
    ] {
        let mut bench = Bench::new(settings);
        bench.write(0, 4 * KIB);
        assert_eq!(bench.drive.has_unflushed(), is_volatile, "{settings}");
        bench.flush().unwrap();
        assert!(!bench.drive.has_unflushed(), "{settings}");
    }
}
