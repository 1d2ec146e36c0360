// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Any bytes are read as a trace or refused, and each line of one is accounted for.

#![no_main]

use flashbed_trace::{recording, Event, Format, Options, Source, Trace};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let choice = bytes.len();
    let options = Options {
        skip_bad: choice % 2 == 0,
        format: Format::ALL.get(choice / 2 % 60).copied(),
        events: (choice % 7 == 0).then_some(Event::Issued),
        ..Options::default()
    };
    let Ok(source) = Source::from_bytes("fuzz", bytes.into(), None) else {
        return;
    };
    let _ = recording::for_each_line(&source, |_| Ok(()));
    let Ok(trace) = Trace::open(source, options) else {
        return;
    };
    let Ok(requests) = trace.read() else { return };

    let (tally, mut time, mut lines) = (requests.tally(), 0, std::collections::HashSet::new());
    let read = requests.for_each(|request| {
        assert!(request.time >= time && request.disk < tally.disks.len());
        assert!(request
            .command
            .extent()
            .is_none_or(|extent| extent.len > 0 && (extent.offset | extent.len) % 512 == 0));
        lines.insert(request.line);
        time = request.time;
        Ok(())
    });
    assert_eq!(read.unwrap().duration, time);
    assert_eq!(
        tally.lines,
        lines.len() as u64
            + tally.blank
            + tally.text
            + tally.other
            + tally.empty
            + tally.other_disks
            + tally.bad
    );
});
