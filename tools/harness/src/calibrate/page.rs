// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Simulated against measured figures, as one web page.

use super::{comparison::CLOSE, Compared, Metric, Validated};
use crate::report::html::{charts, figure, legend, page, table};
use anyhow::Result;
use maud::{html, Markup};

/// The plot of `metric`, with a colour for each workload. Nothing if no point has it.
fn plot(id: usize, drive: &Validated, metric: Metric) -> Result<Markup> {
    let has_both = |row: &&Compared| row.pair(metric).is_some_and(|(_, ours)| ours > 0.0);
    let rows = || drive.comparison.points.iter().filter(has_both);
    let mut names = Vec::from_iter(rows().map(|row| row.point.rw()));
    names.sort_unstable();
    names.dedup();
    let groups = Vec::from_iter(names.iter().map(|&name| {
        let own = rows().filter(|row| row.point.rw() == name);
        own.filter_map(|row| row.pair(metric)).collect()
    }));
    let Some(drawing) = charts::parity(&groups, CLOSE)? else {
        return Ok(html! {});
    };
    let key = legend(
        names
            .into_iter()
            .map(String::from)
            .zip((0..).map(charts::colour)),
    );
    let unit = if metric.key().ends_with("_us") {
        ", µs"
    } else {
        ""
    };
    let caption = format!("{}{unit}", metric.name());
    Ok(figure(
        &format!("{}-{id}", metric.key()),
        &caption,
        key,
        Some(drawing),
    ))
}

/// A page with the plots and the table of each of `drives`. It needs no other file.
pub fn html(drives: &[Validated]) -> Result<String> {
    let body = html! {
        p.notes { "A dot on the middle line is simulated as it was measured. The outer lines are 20% off." }
        @for (id, drive) in drives.iter().enumerate() {
            h2 { (drive.title()) }
            ul.notes { @for line in drive.credits() { li { (line) } } }
            p { (drive.comparison.summary()) }
            main { @for &metric in Metric::ALL { (plot(id, drive, metric)?) } }
            details { summary { "Points" } (table(drive.comparison.table())) }
        }
    };
    Ok(page("flashbed validate", body))
}
