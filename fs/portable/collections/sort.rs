// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Heapsort. The sort in `core` recurses, and keeps up to 4 KiB on the stack.

use crate::home;

/// Equal keys end up in any order.
pub(crate) fn sort_by_key<T, K: Ord>(values: &mut [T], key: impl Fn(&T) -> K) {
    let sink = |heap: &mut [T], mut parent: usize| loop {
        let mut child = 2 * parent + 1;
        if child + 1 < heap.len() && key(&heap[child]) < key(&heap[child + 1]) {
            child += 1;
        }
        if child >= heap.len() || key(&heap[parent]) >= key(&heap[child]) {
            break;
        }
        heap.swap(parent, child);
        parent = child;
    };
    let len = values.len();
    for round in (1..len + len / 2).rev() {
        if round >= len {
            sink(values, round - len);
        } else {
            values.swap(0, round);
            sink(&mut values[..round], 0);
        }
        if round % 1024 == 0 {
            home::relax();
        }
    }
}
