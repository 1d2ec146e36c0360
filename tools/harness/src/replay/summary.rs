// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a replay assumed, and what became of the trace's lines.

use super::{player::Player, sizing};
use crate::{
    drives::Selection,
    text::{bytes, rounded},
};
use flashbed_ftl::settings::ExactSize;
use flashbed_trace::{list, Timing};
use serde_json::{json, Value};

const SECOND: u64 = 1_000_000_000;

/// Those of `counts` that are not 0, after `lead`.
fn counted(lead: &str, counts: &[(&str, u64)]) -> Option<String> {
    let parts = Vec::from_iter(
        counts
            .iter()
            .filter(|(_, count)| *count > 0)
            .map(|(what, count)| format!("{what} {count}")),
    );
    (!parts.is_empty()).then(|| format!("{lead}: {}", parts.join(", ")))
}

fn of_spreading(Timing { spread, tick, .. }: Timing) -> Option<String> {
    let tick = if tick == SECOND {
        "second"
    } else {
        "millisecond"
    };
    (spread > 0).then(|| {
        format!("its clock counts whole {tick}s, so the {spread} requests that share one are spread evenly over their {tick}; --no-spread sends them at once")
    })
}

fn of_idleness(Timing { longest_pause, .. }: Timing) -> Option<String> {
    (longest_pause > 3600 * SECOND).then(|| {
        let seconds = longest_pause / SECOND;
        format!("its longest pause, of {seconds} s, is kept as idle time; --jump SECONDS leaves out longer ones")
    })
}

pub(super) fn notes(player: &Player<'_>, drives: &Selection<'_>, capacity: u64) -> Vec<String> {
    let (trace, survey, args) = (player.trace, player.survey, player.args);
    let (tally, timing) = (survey.tally(), survey.timing);
    let pace = match (args.iodepth, player.depth()) {
        (None, None) => format!(
            "at its own times, over {} s",
            rounded(timing.duration as f64 / 1e9 * args.time_scale.unwrap_or(1.0))
        ),
        (_, depth) => format!("in a closed loop at depth {}", depth.unwrap_or(1)),
    };
    let size = match sizing::given_capacity(drives) {
        Some(_) if survey.end > capacity.into() => "and addresses wrap",
        Some(_) => "as given",
        None => "which holds the trace",
    };
    let expected = survey.expected_bytes();
    let notes = [
        Some(format!(
            "{}: read as {}",
            trace.source().name(),
            trace.assumptions()
        )),
        counted(
            &format!("replayed {pace}"),
            &[
                ("reads", tally.reads),
                ("writes", tally.writes),
                ("trims", tally.discards),
                ("flushes", tally.flushes),
            ],
        ),
        counted(
            "other lines",
            &[
                ("blank", tally.blank),
                ("text", tally.text),
                ("no request", tally.other),
                ("no bytes", tally.empty),
                ("other disks", tally.other_disks),
                ("broken", tally.bad),
            ],
        ),
        tally
            .first_bad
            .as_ref()
            .map(|first| format!("the first broken row is {first}")),
        counted(
            "adjusted",
            &[
                ("widened to whole sectors", tally.unaligned),
                ("logged late and sorted by time", tally.steps_back),
                ("times that jumped", timing.jumps),
                ("requeued and counted once", tally.requeues),
            ],
        ),
        of_spreading(timing).filter(|_| player.depth().is_none()),
        of_idleness(timing).filter(|_| player.depth().is_none()),
        (survey.disks.len() > 1).then(|| {
            format!(
                "{} disks lie side by side: {}",
                survey.disks.len(),
                list(survey.disks.iter().map(|&disk| &tally.disks[disk][..]))
            )
        }),
        survey.focus.factor().map(|factor| {
            format!(
                "its writes have a focal factor of {factor:.4}, in logical blocks of {}",
                ExactSize(survey.focus.block_bytes)
            )
        }),
        Some(format!("the capacity is {}, {size}", ExactSize(capacity))),
        (expected > 0 && args.prefills(drives.are_new())).then(|| {
            format!(
                "the {} that it reads without writing are written first, uncounted",
                bytes(expected)
            )
        }),
    ];
    notes.into_iter().flatten().collect()
}

/// The counts are those of one pass.
pub(super) fn to_json(player: &Player<'_>, starts_empty: bool) -> Value {
    let (trace, survey, args) = (player.trace, player.survey, player.args);
    let (tally, timing) = (survey.tally(), survey.timing);
    json!({
        "file": trace.source().name(),
        "format": trace.format().map_or("columns", |format| format.name),
        "assumed": trace.assumptions(),
        "requests": tally.requests(),
        "reads": tally.reads,
        "writes": tally.writes,
        "discards": tally.discards,
        "flushes": tally.flushes,
        "bytes_read": tally.bytes_read,
        "bytes_written": tally.bytes_written,
        "disks": survey.disks.len(),
        "duration_s": timing.duration as f64 / 1e9,
        "focal_factor": survey.focus.factor(),
        "logical_block_bytes": survey.focus.block_bytes,
        "prefilled_bytes": if args.prefills(starts_empty) { survey.expected_bytes() } else { 0 },
        "lines": {
            "all": tally.lines, "blank": tally.blank, "text": tally.text, "other": tally.other,
            "empty": tally.empty, "other_disks": tally.other_disks, "bad": tally.bad,
        },
        "adjusted": {
            "unaligned": tally.unaligned, "steps_back": tally.steps_back, "jumps": timing.jumps,
            "spread": timing.spread, "requeues": tally.requeues,
        },
        "lost_events": tally.lost,
    })
}
