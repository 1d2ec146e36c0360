// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Late, reordered and repeated acknowledgements never lose or confuse a unit.

use crate::rig::{in_vm, settings, Rig, Shorthand, SMALL};
use flashbed_client::{abi::FLASHBED_FLUSH, Channel, Command, Migration, Name, Split};
use flashbed_ftl::stats::Stat;
use libc::{ENOBUFS, ENOENT, ENOSPC, ESTALE};

#[derive(Default)]
struct Client {
    /// The name that it has stored for each value.
    live: Vec<(Name, u64)>,
    /// Names that must never read again.
    dead: Vec<Name>,
    unanswered: Vec<Migration>,
    answered: Vec<Migration>,
}

impl Client {
    fn answer(&mut self, channel: &mut dyn Channel, migration: Migration) {
        let stored = self
            .live
            .iter_mut()
            .find(|(name, _)| name.stamp == migration.unit.name.stamp);
        let expected = if stored.is_some() { 0 } else { ENOENT };
        if let Some((name, _)) = stored {
            assert_eq!(name.address, migration.old_address);
            *name = migration.unit.name;
        }
        assert_eq!(channel.errno(Command::acknowledge(&[migration])), expected);
        self.answered.push(migration);
    }

    fn write(&mut self, channel: &mut dyn Channel, replaced: Option<usize>, value: u64) {
        let command = match replaced {
            Some(index) => channel.overwrite_command(self.live[index].0, value),
            None => channel.write_command(value),
        };
        let written = channel.execute(command).unwrap();
        match (written.errno, replaced) {
            (0, None) => self.live.push((written.names()[0], value)),
            (0, Some(index)) => self
                .dead
                .push(std::mem::replace(&mut self.live[index], (written.names()[0], value)).0),
            (errno, _) => assert!(
                errno == ENOBUFS || errno == ENOSPC && replaced.is_none(),
                "{errno}"
            ),
        }
    }

    fn step(&mut self, channel: &mut dyn Channel, random: &mut fastrand::Rng, value: u64) {
        let any = random.usize(..self.live.len());
        // In spells, so that migrations pile up and units move again before they are answered.
        let is_attentive = value % 400 > 250;
        match random.u8(..20) {
            0 | 1 => self.write(channel, None, value),
            2 if self.live.len() > 100 => {
                let (name, _) = self.live.swap_remove(any);
                assert_eq!(channel.errno(Command::free(&[name])), 0);
                self.dead.push(name);
            }
            3 => assert_eq!(channel.read(self.live[any].0), Ok(self.live[any].1)),
            4 => random
                .choice(&self.dead)
                .into_iter()
                .for_each(|&name| assert_eq!(channel.read(name), Err(ESTALE))),
            5 => random
                .choice(&self.answered)
                .into_iter()
                .for_each(|&again| {
                    assert_eq!(channel.errno(Command::acknowledge(&[again])), ENOENT)
                }),
            6 => {
                let write =
                    Command::virtual_write(channel.info(), random.u64(..8), channel.data(value));
                assert!([0, ENOSPC, ENOBUFS].contains(&channel.errno(write)));
            }
            7 if random.u8(..8) == 0 => {
                assert_eq!(channel.errno(Command::new(FLASHBED_FLUSH, 0, 0)), 0)
            }
            8..13 if is_attentive => {
                self.unanswered.extend(channel.migrations());
                random.shuffle(&mut self.unanswered);
                for migration in self.unanswered.split_off(self.unanswered.len() * 3 / 4) {
                    self.answer(channel, migration);
                }
            }
            _ => self.write(
                channel,
                Some(any % if random.u8(..8) == 0 { usize::MAX } else { 16 }),
                value,
            ),
        }
    }
}

/// Returns how many migrations were answered.
fn run(channel: &mut dyn Channel, seed: u64) -> usize {
    let (mut client, mut random) = (Client::default(), fastrand::Rng::with_seed(seed));
    channel.want(true, false);
    (0..channel.info().logical_units * 3 / 4).for_each(|value| client.write(channel, None, value));
    for value in 1_000..if in_vm() { 2_500 } else { 6_000 } {
        client.step(channel, &mut random, value);
    }
    loop {
        client.unanswered.extend(channel.migrations());
        let Some(migration) = client.unanswered.pop() else {
            break;
        };
        client.answer(channel, migration);
    }
    assert!(client
        .live
        .iter()
        .all(|&(name, value)| channel.read(name) == Ok(value)));
    client.answered.len()
}

/// The host is quick enough for many seeds, and the VM runs one of each kind.
fn cases(kinds: &[&str]) -> impl Iterator<Item = (String, u64)> {
    let pages: &[&str] = if in_vm() {
        &["4k"]
    } else {
        &["2k", "4k", "32k"]
    };
    let settings = kinds.iter().flat_map(|kind| {
        pages
            .iter()
            .map(move |page| format!("{SMALL} spare_percent=auto page_size={page} {kind}"))
    });
    Vec::from_iter(settings)
        .into_iter()
        .flat_map(|pairs| (0..if in_vm() { 1 } else { 4 }).map(move |seed| (pairs.clone(), seed)))
}

#[test]
fn on_a_nameless_device() {
    for (pairs, seed) in cases(&[
        "endurance=40 hole_wait_us=0",
        "cleaning=migrate remap_entries=64",
    ]) {
        let rig = Rig::new(&pairs);
        assert!(run(&mut *rig.channel(), seed) > 10, "{pairs}");
        assert_eq!(rig.stat(Stat::NamelessPending), 0);
        rig.check();
    }
}

#[test]
fn on_the_host_over_a_raw_device() {
    for (pairs, seed) in cases(&["ftl=raw"]) {
        let rig = Rig::new(&pairs);
        let mut split = Split::new(rig.channel(), &settings(&pairs)).unwrap();
        assert!(run(&mut split, seed) > 10, "{pairs}");
        split.check().unwrap();
        split.settle().unwrap();
        assert_eq!(
            rig.stat(Stat::FlashPrograms),
            split.counters().stats.get(Stat::FlashPrograms)
        );
    }
}
