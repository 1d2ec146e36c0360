// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A journal that is checkpointed by `remap`, beside one that writes each block twice.
//!
//! Without an argument it runs on the model in this process. A device that is named is overwritten.

use flashbed_client::{abi::*, Channel, Command, Emulator, KernelChannel, Transaction};
use std::{collections::BTreeMap, io};

/// The journal has the first units, and the file system those up to `UNITS`.
const JOURNAL_UNITS: u64 = 1020;
const UNITS: u64 = 14_000;
const COMMITS: u64 = 1000;
const BLOCKS: u64 = 32;

/// Each block, by its address in the file system.
type Blocks = BTreeMap<u64, Vec<u8>>;
type Checkpoint = fn(&mut dyn Channel, u64, &Blocks) -> io::Result<()>;

fn unit_of(device: &dyn Channel, words: impl IntoIterator<Item = u64>) -> Vec<u8> {
    let mut unit = Vec::from_iter(words.into_iter().flat_map(u64::to_le_bytes));
    unit.resize(device.info().unit_bytes, 0);
    unit
}

fn write(device: &mut dyn Channel, address: u64, data: Vec<u8>) -> io::Result<()> {
    device
        .run(Command::virtual_write(device.info(), address, data))
        .map(drop)
}

fn flush(device: &mut dyn Channel) -> io::Result<()> {
    device.run(Command::new(FLASHBED_FLUSH, 0, 0)).map(drop)
}

/// Writes a descriptor at `head`, the blocks, and a commit block, as jbd2 does.
fn commit(device: &mut dyn Channel, head: u64, blocks: &Blocks) -> io::Result<()> {
    let mut entry = unit_of(device, blocks.keys().copied());
    entry.extend(blocks.values().flatten());
    write(device, head, entry)?;
    device.run(Command::barrier())?;
    let commit_block = unit_of(device, [head]);
    write(device, head + 1 + BLOCKS, commit_block)?;
    flush(device)
}

/// Writes the blocks again, and then frees their entry in the journal.
fn by_writing(device: &mut dyn Channel, head: u64, blocks: &Blocks) -> io::Result<()> {
    for (&address, data) in blocks {
        write(device, address, data.clone())?;
    }
    flush(device)?;
    device
        .run(Command::new(FLASHBED_VIRTUAL_FREE, head, 2 + BLOCKS as u32))
        .map(drop)
}

/// Moves the blocks and frees their entry, as one. A replay never meets an entry whose blocks have gone.
fn by_remapping(device: &mut dyn Channel, head: u64, blocks: &Blocks) -> io::Result<()> {
    let mut transaction = Transaction::begin(device)?;
    for (copy, &address) in (head + 1..).zip(blocks.keys()) {
        transaction.run(Command::remap(address, copy, 1))?;
    }
    transaction.run(Command::new(FLASHBED_VIRTUAL_FREE, head, 2 + BLOCKS as u32))?;
    transaction.commit().map(drop)
}

/// Commits and checkpoints random blocks, and checks that the file system then has them all.
fn update(device: &mut dyn Channel, checkpoint: Checkpoint) -> io::Result<()> {
    let (mut random, mut expected) = (fastrand::Rng::with_seed(1), Blocks::new());
    for number in 0..COMMITS {
        let addresses = random.choose_multiple(JOURNAL_UNITS..UNITS, BLOCKS as usize);
        let block = |address| (address, unit_of(device, [number, address]));
        let blocks = Blocks::from_iter(addresses.into_iter().map(block));
        let head = number * (2 + BLOCKS) % JOURNAL_UNITS;
        commit(device, head, &blocks)?;
        checkpoint(device, head, &blocks)?;
        expected.extend(blocks);
    }
    for (address, data) in expected {
        let read = device.run(Command::virtual_read(device.info(), address, 1))?;
        assert!(read.command.data == data, "unit {address} is wrong");
    }
    Ok(())
}

/// The table, from a new drive for each way.
fn compare() -> io::Result<String> {
    use flashbed_ftl::stats::Stat::*;
    let mut table = format!(
        "{:12}{:>12}{:>12}{:>12}{:>12}\n",
        "checkpoint", "host writes", "GC copies", "map journal", "programs"
    );
    for (name, checkpoint) in [
        ("by writing", by_writing as Checkpoint),
        ("by remap", by_remapping),
    ] {
        let emulator = Emulator::with_settings("capacity=64MiB write_buffer=1MiB")?;
        update(&mut emulator.channel(), checkpoint)?;
        let stats = emulator.counters().stats;
        let written = stats.get(HostBytesWritten) / 4096;
        let [copies, journal, all] =
            [GcUnitsMoved, JournalPrograms, FlashPrograms].map(|stat| stats.get(stat));
        table += &format!("{name:12}{written:12}{copies:12}{journal:12}{all:12}\n");
    }
    Ok(table)
}

fn main() -> io::Result<()> {
    match std::env::args_os().nth(1) {
        Some(path) => update(&mut KernelChannel::open(path)?, by_remapping),
        None => compare().map(|table| print!("{table}")),
    }
}

#[test]
fn the_manual_has_the_programs_that_remapping_saves() {
    let table = compare().unwrap();
    let programs = |line: &str| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap();
    let programs = Vec::from_iter(table.lines().skip(1).map(programs));
    assert!(100 * programs[1] < 55 * programs[0], "{table}");
    let manual = include_str!("../../../Documentation/reference/transactions.md");
    assert!(manual.contains(&table), "{table}");
    let quote = manual
        .split("```rust\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next();
    assert!(include_str!("journal.rs").contains(quote.unwrap()));
}
