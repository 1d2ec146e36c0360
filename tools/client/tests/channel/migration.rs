// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Migrations, and their races.

use crate::rig::{metadata, Rig, Shorthand, SMALL};
use flashbed_client::{Channel, Command, Migration, Name};
use flashbed_ftl::stats::Stat;
use libc::{ENOBUFS, ENOENT, ESTALE};

/// A device with 16 cold nameless units, whose wear comes from the virtual segment.
struct Scene {
    rig: Rig,
    channel: Box<dyn Channel>,
    cold: Vec<Name>,
}

impl Scene {
    fn new(more: &str) -> Self {
        let rig = Rig::new(&format!("{SMALL} {more}"));
        let mut channel = rig.channel();
        channel.want(true, false);
        let cold = Vec::from_iter((0..16).map(|value| channel.write(value)));
        Self { rig, channel, cold }
    }

    fn churn(&mut self) -> i32 {
        self.channel.errno(Command::virtual_write(
            self.channel.info(),
            0,
            vec![0; 64 << 12],
        ))
    }

    fn churn_until(&mut self, stat: Stat, least: u64) {
        for _ in 0..100 {
            if self.rig.stat(stat) >= least {
                return;
            }
            assert_eq!(self.churn(), 0);
        }
        panic!("{stat:?} stays under {least}");
    }

    fn acknowledge(&mut self, migration: Migration) -> i32 {
        self.channel.errno(Command::acknowledge(&[migration]))
    }
}

/// With `gc=fifo`, every cold unit moves each time round.
const RESTLESS: &str = "cleaning=migrate gc=fifo wear_levelling=none";

fn old_name(migration: Migration) -> Name {
    Name {
        address: migration.old_address,
        ..migration.unit.name
    }
}

#[test]
fn wear_levelling_calls_back_and_both_names_work_until_the_acknowledgement() {
    let mut scene = Scene::new("");
    // Cold data all round, so that the wear is uneven.
    scene
        .channel
        .run(Command::virtual_write(
            scene.channel.info(),
            64,
            vec![0; 160 << 12],
        ))
        .unwrap();
    scene.churn_until(Stat::NamelessPending, 1);
    assert!(scene.rig.stat(Stat::WearSwaps) > 0);

    let migration = scene.channel.migrations()[0];
    let value = scene
        .cold
        .iter()
        .position(|&name| name == old_name(migration))
        .unwrap() as u64;
    assert_eq!(migration.unit.metadata, metadata(value));
    assert_eq!(
        [old_name(migration), migration.unit.name].map(|name| scene.channel.read(name)),
        [Ok(value); 2]
    );
    assert_eq!(
        [scene.acknowledge(migration), scene.acknowledge(migration)],
        [0, ENOENT]
    );
    assert_eq!(
        [old_name(migration), migration.unit.name].map(|name| scene.channel.read(name)),
        [Err(ESTALE), Ok(value)]
    );
}

#[test]
fn a_unit_that_moves_twice_is_announced_again_after_the_first_acknowledgement() {
    let mut scene = Scene::new(RESTLESS);
    scene.churn_until(Stat::NamelessMigrations, 32);
    let firsts = scene.channel.migrations();
    assert_eq!(firsts.len(), 16);
    let first = firsts[0];
    let value = scene.channel.read(old_name(first));

    assert_eq!(scene.acknowledge(first), 0);
    let [second] = scene.channel.migrations()[..] else {
        panic!()
    };
    assert_eq!(old_name(second), first.unit.name);
    assert!(second.unit.ticket > firsts[15].unit.ticket);
    assert_eq!(scene.acknowledge(first), ENOENT);
    let names = [old_name(first), first.unit.name, second.unit.name];
    assert_eq!(
        names.map(|name| scene.channel.read(name)),
        [Err(ESTALE), value, value]
    );
    scene.rig.check();
}

#[test]
fn an_overwrite_or_a_free_by_the_old_name_ends_the_callback() {
    let mut scene = Scene::new(RESTLESS);
    scene.churn_until(Stat::NamelessPending, 16);
    let [replaced, freed, ..] = scene.channel.migrations()[..] else {
        panic!()
    };
    let new = scene.channel.overwrite(old_name(replaced), 77);
    scene
        .channel
        .run(Command::free(&[old_name(freed)]))
        .unwrap();
    for migration in [replaced, freed] {
        assert_eq!(scene.acknowledge(migration), ENOENT);
        assert_eq!(
            [old_name(migration), migration.unit.name].map(|name| scene.channel.read(name)),
            [Err(ESTALE); 2]
        );
    }
    assert_eq!(
        (
            scene.channel.read(new),
            scene.rig.stat(Stat::NamelessPending)
        ),
        (Ok(77), 14)
    );
}

#[test]
fn an_old_address_is_reused_at_once_and_the_stamp_tells_the_two_apart() {
    let mut scene = Scene::new(RESTLESS);
    let mut hot = scene.channel.write(99);
    let index = (0..2_000).find_map(|_| {
        hot = scene.channel.overwrite(hot, 99);
        scene
            .cold
            .iter()
            .position(|name| name.address == hot.address)
    });
    let old = scene.cold[index.unwrap()];
    assert_eq!(
        [hot, old].map(|name| scene.channel.read(name)),
        [Ok(99), Ok(index.unwrap() as u64)]
    );
    scene.channel.run(Command::free(&[old])).unwrap();
    assert_eq!(
        [hot, old].map(|name| scene.channel.read(name)),
        [Ok(99), Err(ESTALE)]
    );
}

#[test]
fn a_new_channel_is_given_what_a_dead_one_did_not_acknowledge() {
    let mut scene = Scene::new(RESTLESS);
    scene.churn_until(Stat::NamelessPending, 16);
    let delivered = scene.channel.migrations();
    assert_eq!(scene.acknowledge(delivered[3]), 0);
    assert_eq!(scene.channel.migrations(), []);

    scene.channel = scene.rig.channel();
    scene.channel.want(true, false);
    assert_eq!(
        scene.channel.migrations(),
        [&delivered[..3], &delivered[4..]].concat()
    );
}

#[test]
fn wear_levelling_pauses_while_the_table_is_full() {
    let mut scene = Scene::new("remap_entries=8 endurance=16");
    scene
        .cold
        .extend((16..176).map(|value| scene.channel.write(value)));
    scene.churn_until(Stat::NamelessPending, 8);
    (0..8).for_each(|_| assert_eq!(scene.churn(), 0));
    assert_eq!(
        [Stat::NamelessPending, Stat::NamelessRemapBytes].map(|stat| scene.rig.stat(stat)),
        [8, 8 * 24]
    );

    let migrations = scene.channel.migrations();
    scene
        .channel
        .run(Command::acknowledge(&migrations))
        .unwrap();
    scene.churn_until(Stat::NamelessPending, 8);
    assert!(scene
        .channel
        .migrations()
        .iter()
        .any(|next| migrations
            .iter()
            .all(|done| done.unit.name.stamp != next.unit.name.stamp)));
}

#[test]
fn cleaning_by_migration_stops_writes_while_the_table_is_full() {
    let mut scene = Scene::new(&format!("{RESTLESS} remap_entries=8"));
    assert_eq!(
        (0..100).map(|_| scene.churn()).find(|&errno| errno != 0),
        Some(ENOBUFS)
    );
    assert!((0..)
        .zip(scene.cold.clone())
        .all(|(value, name)| scene.channel.read(name) == Ok(value)));
    let migrations = scene.channel.migrations();
    scene
        .channel
        .run(Command::acknowledge(&migrations))
        .unwrap();
    scene.channel.write(16);
    scene.rig.check();
}
