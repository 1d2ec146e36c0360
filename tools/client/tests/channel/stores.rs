// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The object and key-value commands, one by one.

use crate::rig::{Rig, Shorthand};
use flashbed_client::{abi::*, Command, EventKind, KeyValue, Objects, Pattern, Upcall, Version};
use flashbed_ftl::stats::Stat;
use std::io;

const SMALL: &str = "capacity=2m planes=2 pages_per_block=8 delay=0";
const ID: u128 = (0xfeed << 100) | 7;

#[track_caller]
fn errno<T: std::fmt::Debug>(result: io::Result<T>) -> i32 {
    result.unwrap_err().raw_os_error().unwrap()
}

fn for_each_store(test: impl Fn(Rig)) {
    ["ftl=object", "ftl=object page_size=2k", "ftl=nvram"]
        .iter()
        .for_each(|ftl| test(Rig::new(&format!("{SMALL} {ftl}"))));
}

#[test]
fn objects_take_any_bytes_at_any_offset() {
    for_each_store(|rig| {
        let (mut channel, data) = (
            rig.channel(),
            Vec::from_iter((0..9001).map(|byte| byte as u8)),
        );
        assert_eq!(
            channel.write_object(ID, 5000, &data, false).unwrap().size,
            14_001
        );
        assert!(channel.read_object(ID, 4999, 20_000).unwrap() == [&[0], &data[..]].concat());
        assert_eq!(channel.read_object(ID, u64::MAX, 10).unwrap(), b"");
        // A read leaves the room behind its end alone.
        let read = channel
            .run(
                Command::on_object(FLASHBED_OBJECT_READ, ID)
                    .at(14_000)
                    .with_data(vec![9; 3]),
            )
            .unwrap();
        assert_eq!(
            (read.result, read.command.data),
            (1, vec![data[9000], 9, 9])
        );
        channel.write_object(ID, 5002, b"", true).unwrap();
        channel.write_object(ID, 5004, b"x", false).unwrap();
        assert_eq!(channel.read_object(ID, 5000, 10).unwrap(), b"\0\x01\0\0x");
        channel.set_object_attributes(ID, b"red").unwrap();
        let (object, attributes) = channel.object_attributes(ID).unwrap();
        assert_eq!(
            (object.id, object.size, &attributes[..]),
            (ID, 5005, &b"red"[..])
        );
        assert_eq!(
            (
                rig.stat(Stat::HostBytesWritten),
                rig.stat(Stat::HostBytesRead)
            ),
            (9005, 9011)
        );
        channel.delete_object(ID).unwrap();
        assert_eq!(
            [
                errno(channel.delete_object(ID)),
                errno(channel.read_object(ID, 0, 1)),
                errno(channel.object_attributes(ID))
            ],
            [libc::ENOENT; 3]
        );
        rig.check();
    });
}

#[test]
fn object_limits_are_published_and_kept() {
    for_each_store(|rig| {
        let mut channel = rig.channel();
        let limits = channel.properties().unwrap();
        assert_eq!(
            (limits.capacity, limits.free_bytes, limits.max_attributes),
            (2 << 20, 2 << 20, 256)
        );
        assert_eq!(
            errno(channel.write_object(1, limits.max_size, b"x", false)),
            libc::EFBIG
        );
        assert_eq!(
            errno(channel.write_object(1, u64::MAX, b"x", false)),
            libc::EFBIG
        );
        assert_eq!(
            errno(channel.write_object(1, 0, &vec![0; (1 << 20) + 1], false)),
            libc::EMSGSIZE
        );
        assert_eq!(
            errno(channel.set_object_attributes(1, &[0; 257])),
            libc::EFBIG
        );
        assert_eq!(
            channel.errno(Command::on_object(FLASHBED_OBJECT_WRITE, 1).with_argument(4)),
            libc::EINVAL
        );
        assert_eq!(
            channel.errno(Command::virtual_read(channel.info(), 0, 1)),
            libc::EOPNOTSUPP
        );
        assert_eq!(channel.list_objects(Pattern::default()).unwrap(), []);
        channel
            .write_object(1, limits.max_size - 1, b"x", false)
            .unwrap();
        assert_eq!(
            channel.read_object(1, limits.max_size - 2, 9).unwrap(),
            b"\0x"
        );
    });
}

#[test]
fn lists_and_events_go_by_a_mask() {
    for_each_store(|rig| {
        let mut channel = rig.channel();
        let odd = Pattern {
            mask: (u128::MAX << 64) | 1,
            bits: (1 << 64) | 1,
        };
        let ids = Vec::from_iter((0..300).map(|low| (1 << 64) | low).chain([5, u128::MAX]));
        channel.want(false, true);
        ids.iter()
            .for_each(|&id| channel.set_object_attributes(id, b"").unwrap());
        let mut list = |pattern| {
            Vec::from_iter(
                channel
                    .list_objects(pattern)
                    .unwrap()
                    .iter()
                    .map(|object| object.id),
            )
        };
        assert_eq!(
            list(odd),
            Vec::from_iter(ids[..300].iter().copied().skip(1).step_by(2))
        );
        assert_eq!(
            list(Pattern::default()),
            [&[5], &ids[..300], &[u128::MAX]].concat()
        );

        channel
            .watch(&[EventKind::Changed, EventKind::Deleted], odd)
            .unwrap();
        for id in [ids[0], ids[1], ids[299] + 2] {
            channel.write_object(id, 0, b"x", false).unwrap();
        }
        channel.delete_object(ids[3]).unwrap();
        let about_objects =
            std::iter::from_fn(|| channel.receive().unwrap()).filter_map(|upcall| match upcall {
                Upcall::Object { event, id, .. } => Some((event.kind, id)),
                _ => None,
            });
        assert_eq!(
            Vec::from_iter(about_objects),
            [(EventKind::Changed, ids[1]), (EventKind::Deleted, ids[3])]
        );
    });
}

#[test]
fn keys_have_histories_and_snapshots() {
    let rig = Rig::new(&format!("{SMALL} ftl=muninn"));
    let mut channel = rig.channel();
    let at = |snapshot, back| Version { snapshot, back };
    let (first, long) = (channel.put(b"k", b"one").unwrap(), vec![7; 4096]);
    let snapshot = channel.snapshot().unwrap();
    channel.put(b"k", &long).unwrap();
    channel.put(b"k\0", b"").unwrap();
    channel.delete(b"k").unwrap();
    assert_eq!(
        [
            errno(channel.get(b"k", at(0, 0))),
            errno(channel.delete(b"k")),
            errno(channel.get(b"k", at(0, 3)))
        ],
        [libc::ENOENT; 3]
    );
    assert_eq!(
        channel.get(b"k", at(snapshot, 0)).unwrap(),
        (b"one".into(), first)
    );
    assert_eq!(channel.get(b"k", at(0, 2)).unwrap(), (b"one".into(), first));
    assert_eq!(channel.get(b"k\0", at(0, 0)).unwrap().0, b"");
    channel.undo(b"k", 1).unwrap();
    assert!(channel.get(b"k", at(0, 0)).unwrap().0 == long);

    let later = channel.snapshot().unwrap();
    assert_eq!(channel.snapshots().unwrap(), [snapshot, later]);
    channel.roll_back(snapshot).unwrap();
    assert_eq!(
        (
            channel.get(b"k", at(0, 0)).unwrap().1,
            errno(channel.get(b"k\0", at(0, 0)))
        ),
        (first, libc::ENOENT)
    );
    assert_eq!(
        [
            errno(channel.get(b"k", at(later, 0))),
            errno(channel.roll_back(first)),
            errno(channel.drop_snapshot(0))
        ],
        [libc::ESTALE; 3]
    );
    assert_eq!(
        [
            errno(channel.put(b"", b"")),
            errno(channel.put(&[1; 49], b"")),
            errno(channel.put(b"k", &[0; 4097])),
            errno(channel.get(b"k", at(0, 4097)))
        ],
        [libc::EFBIG; 4]
    );
    (1..FLASHBED_MAX_SNAPSHOTS).for_each(|_| _ = channel.snapshot().unwrap());
    assert_eq!(errno(channel.snapshot()), libc::EFBIG);
    rig.check();
}
