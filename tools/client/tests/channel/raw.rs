// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A raw device, and the split FTL over it.

use crate::rig::{metadata, settings, Rig, Shorthand};
use flashbed_client::{abi::*, Channel, Command, Descriptor, Name, Split};
use flashbed_ftl::stats::Stat;
use libc::{EILSEQ, EINVAL, EMSGSIZE, ERANGE, ESTALE};

const OPENSSD: &str = "ftl=raw profile=openssd capacity=256m delay=0 pad_after_us=1000000";

fn program(channel: &mut dyn Channel, address: u64, count: u64) -> i32 {
    let oob = |value| Descriptor {
        name: Name {
            address: value,
            stamp: !value,
        },
        ticket: 7,
        metadata: metadata(value),
    };
    let values = address..address + count;
    let data = values
        .clone()
        .flat_map(|value| channel.data(value))
        .collect();
    channel.errno(
        Command::on_units(FLASHBED_RAW_PROGRAM, values.map(oob).collect())
            .at(address)
            .with_data(data),
    )
}

#[test]
fn it_refuses_what_nand_would_corrupt() {
    let rig = Rig::new(OPENSSD);
    let channel = &mut *rig.channel();
    let end = channel.info().physical_units;
    let read = Command::on_units(FLASHBED_RAW_READ, vec![Descriptor::default()])
        .at(18)
        .with_room(channel.info());
    assert_eq!(channel.errno(read.clone()), EILSEQ);
    assert_eq!(program(channel, 16, 3), 0);
    // The same page, though its end is padding; an earlier one; and pages that are none.
    let refusals = [(16, 8), (8, 8), (28, 4), (24, 9), (end, 8)]
        .map(|(address, count)| program(channel, address, count));
    assert_eq!(refusals, [EILSEQ, EILSEQ, EINVAL, EMSGSIZE, ERANGE]);

    let found = channel.run(read.clone()).unwrap().command;
    assert_eq!(found.data, channel.data(18));
    assert_eq!(
        found.units,
        [Descriptor {
            name: Name {
                address: 18,
                stamp: !18
            },
            ticket: 7,
            metadata: metadata(18)
        }]
    );

    assert_eq!(
        [8, end, 0].map(|address| channel.errno(Command::new(FLASHBED_RAW_ERASE, address, 1))),
        [EINVAL, ERANGE, 0]
    );
    assert_eq!([channel.errno(read), program(channel, 8, 8)], [EILSEQ, 0]);
}

#[test]
fn the_split_ftl_gathers_writes_into_a_page_over_used_flash() {
    let rig = Rig::new(OPENSSD);
    assert_eq!(program(&mut *rig.channel(), 0, 8), 0);
    let mut split = Split::new(rig.channel(), &settings(OPENSSD)).unwrap();
    let names = Vec::from_iter((0..8).map(|value| split.write(value)));
    assert_eq!(rig.stat(Stat::FlashPrograms), 1 + 1);
    assert!((0..)
        .zip(&names)
        .all(|(value, &name)| split.read(name) == Ok(value)));

    // Flash that is changed behind its back gives an error, and never another's data.
    let mut other = rig.channel();
    other.run(Command::new(FLASHBED_RAW_ERASE, 0, 1)).unwrap();
    assert_eq!(program(&mut *other, 0, 8), 0);
    assert_eq!(split.read(names[0]), Err(ESTALE));
}

#[test]
fn the_split_ftl_refuses_another_device() {
    for pairs in ["ftl=raw planes=4", "ftl=nameless"] {
        let rig = Rig::new(pairs);
        assert!(Split::new(rig.channel(), &settings(""))
            .is_err_and(|error| error.to_string().contains("not ftl=raw with the geometry")));
    }
}
