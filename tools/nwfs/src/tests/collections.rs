// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The portable collections and searches, against plain ones.

use crate::{
    format::{
        bitmap::{self, BITS, EMPTY},
        directory, BODY,
    },
    portable::collections::{sort_by_key, Map, Queue},
    BLOCK, MAX_NAME, ROOT,
};
use std::collections::{BTreeMap, VecDeque};

#[test]
fn a_map_has_what_was_put_into_it() {
    let (mut map, mut plain, mut random) =
        (Map::default(), BTreeMap::new(), fastrand::Rng::with_seed(1));
    for value in 0..50_000_u64 {
        let key = random.u64(..(1 + value / 50)).reverse_bits();
        match random.u32(..200) {
            0 => {
                map.retain(|_, value| value % 3 != 0);
                plain.retain(|_, value| *value % 3 != 0);
                assert_eq!(map.keys().unwrap(), Vec::from_iter(plain.keys().copied()));
            }
            1..100 => assert_eq!(map.insert(key, value).unwrap(), plain.insert(key, value)),
            100..150 => assert_eq!(map.remove(key), plain.remove(&key)),
            _ => assert_eq!(map.get(key), plain.get(&key)),
        }
        assert_eq!(map.len(), plain.len());
    }
}

#[test]
fn a_queue_keeps_its_order() {
    let (mut queue, mut plain, mut random) = (
        Queue::default(),
        VecDeque::new(),
        fastrand::Rng::with_seed(1),
    );
    for value in 1..2000 {
        if random.bool() {
            queue.push(value).unwrap();
            plain.push_back(value);
        } else {
            let position = random.usize(..4);
            assert_eq!(queue.remove(position), plain.remove(position));
        }
        assert_eq!(plain, queue.waiting());
    }
}

#[test]
fn any_number_of_values_is_sorted() {
    let mut random = fastrand::Rng::with_seed(1);
    for len in 0..100 {
        let mut values = Vec::from_iter((0..len).map(|_| random.u8(..50)));
        let mut sorted = values.clone();
        sorted.sort_unstable();
        sort_by_key(&mut values, |&value| value);
        assert_eq!(values, sorted);
    }
}

#[test]
fn a_bitmap_is_searched_by_words_as_it_would_be_by_bits() {
    let (mut bits, mut random) = (EMPTY, fastrand::Rng::with_seed(1));
    for _ in 0..200 {
        let start = random.u64(..BITS);
        for bit in start..BITS.min(start + random.u64(..500)) {
            bitmap::set(&mut bits, bit, true);
        }
        let clear = (start..BITS).find(|&bit| !bitmap::get(&bits, bit));
        assert_eq!(bitmap::first_clear(&bits, &EMPTY, start), clear);
        assert_eq!(bitmap::first_clear(&EMPTY, &bits, start), clear);
        let (len, value) = (BITS.min(start + 1000), random.bool());
        let wanted = (0..len).filter(|&bit| bitmap::get(&bits, bit) == value);
        assert!(bitmap::extents(&bits, 7..7 + len, value)
            .flatten()
            .eq(wanted.map(|bit| 7 + bit)));
    }
}

/// The widest gap of the first block that has room, given where each name is.
fn first_fit(names: &BTreeMap<(usize, usize), String>, size: usize) -> (usize, usize) {
    let widest = |block| {
        let records = names.range((block, 0)..(block, BODY));
        let spans =
            Vec::from_iter(records.map(|(&(_, at), name)| (at, at + directory::size(name.len()))));
        let starts = [0].into_iter().chain(spans.iter().map(|span| span.1));
        let gaps = starts.zip(spans.iter().map(|span| span.0).chain([BODY]));
        let (start, end) = gaps.max_by_key(|(start, end)| end - start).unwrap();
        (block, start, end - start)
    };
    let blocks = || (0..names.keys().last().map_or(1, |last| last.0 + 2)).map(widest);
    let used = blocks().find(|&(_, _, len)| (size..BODY).contains(&len));
    let (block, start, _) = used.or_else(|| blocks().find(|gap| gap.2 == BODY)).unwrap();
    (block, start)
}

#[test]
fn a_name_goes_into_the_first_block_with_room() {
    let ((device, mut kernel), mut random) =
        (super::small("ftl=page"), fastrand::Rng::with_seed(1));
    let file = kernel.create("file").unwrap();
    let (volume, mut names) = (
        &mut kernel.volume,
        BTreeMap::from([((0, 0), "file".to_owned())]),
    );
    for round in 0..4000 {
        let grows = random.u32(..4) < if round % 1000 < 500 { 3 } else { 1 };
        if grows || names.len() == 1 {
            let name = format!("{round:0>0$}", random.usize(1..=MAX_NAME));
            let (block, offset) = first_fit(&names, directory::size(name.len()));
            volume.link(file, ROOT, name.as_bytes()).unwrap();
            let position = (block * BLOCK + offset) as u64 + 2;
            let entry = volume.read_directory(ROOT, position).unwrap().remove(0);
            assert_eq!(
                (&entry.name[..], entry.next),
                (name.as_bytes(), position + 1)
            );
            names.insert((block, offset), name);
        } else {
            let place = *names.keys().nth(random.usize(1..names.len())).unwrap();
            volume
                .unlink(ROOT, names.remove(&place).unwrap().as_bytes())
                .unwrap();
        }
    }
    super::finish(kernel, &device);
}
