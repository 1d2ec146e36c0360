// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reports as one web page that needs no other file, no script and no network.

pub(crate) mod charts;
mod series;

use crate::{
    report::{self, JobReport, Report},
    text::{bytes, rounded},
};
use anyhow::Result;
use charts::{Axis, Colour, ACTIVITY_COLOURS};
use flashbed_ftl::{settings::Key, stats::Stat};
use maud::{html, Markup, PreEscaped, DOCTYPE};

/// The names of [`Report::plane_shares`].
const ACTIVITIES: [&str; 5] = [
    "host reads",
    "host writes",
    "copy reads",
    "copy writes",
    "erases",
];

pub(crate) fn legend(entries: impl IntoIterator<Item = (String, Colour)>) -> Markup {
    html! {
        ul.legend {
            @for (name, colour) in entries {
                li { i style=(format!("background:#{:02x}{:02x}{:02x}", colour.0, colour.1, colour.2)) {} (name) }
            }
        }
    }
}

/// `drawing` is `None` where there is nothing to draw.
pub(crate) fn figure(id: &str, caption: &str, key: Markup, drawing: Option<String>) -> Markup {
    html! {
        figure id=(id) {
            figcaption { (caption) }
            @match drawing {
                Some(drawing) => { (key) div role="img" aria-label=(caption) { (PreEscaped(drawing)) } }
                None => p.nothing { "None." }
            }
        }
    }
}

fn figures(reports: &[Report]) -> Result<Markup> {
    let labels = Vec::from_iter(reports.iter().map(Report::label));
    let drives = || legend(labels.iter().cloned().zip((0..).map(charts::colour)));
    let lines = |x: Axis, y: Axis, points: &dyn Fn(&Report) -> Vec<(f64, f64)>| {
        charts::lines(x, y, &Vec::from_iter(reports.iter().map(points)))
    };
    let (latency, share) = (
        Axis::Logarithmic("latency, µs"),
        Axis::Percent("% of requests within"),
    );
    let (time, seconds) = series::time_axis(reports);

    let shares = Vec::from_iter(reports.iter().map(|report| {
        report
            .plane_shares()
            .into_iter()
            .zip(ACTIVITY_COLOURS)
            .collect()
    }));
    let activities = legend(
        ACTIVITIES
            .map(String::from)
            .into_iter()
            .zip(ACTIVITY_COLOURS),
    );
    let map = |(index, report): (usize, &Report)| {
        vec![(
            report.get(Stat::MapBytes) as f64 / 1024.0,
            charts::colour(index),
        )]
    };
    let maps = Vec::from_iter(reports.iter().enumerate().map(map));
    let most_worn = reports
        .iter()
        .map(|report| report.get(Stat::WearMax))
        .max()
        .unwrap_or(0);
    Ok(html! {
        (figure("throughput", "Throughput", drives(), lines(time, Axis::Linear("MB/s"), &|report| series::throughput(report, seconds))?))
        (figure("amplification", "Write amplification", drives(), lines(time, Axis::Linear("programmed / written"), &|report| series::amplification(report, seconds))?))
        (figure("write-latency", "Latency of writes", drives(), lines(latency, share, &|report| series::distribution(&report.counted.writes))?))
        (figure("read-latency", "Latency of reads", drives(), lines(latency, share, &|report| series::distribution(&report.counted.reads))?))
        (figure("planes", "Where the planes’ time went", activities, Some(charts::bars("% of the time; the rest was idle", &labels, &shares, |sum| format!("{}%", rounded(sum)))?)))
        (figure("map", "Map size", html! {}, Some(charts::bars("KiB of RAM in the firmware", &labels, &maps, |kib| bytes((kib * 1024.0) as u64))?)))
        @for (index, report) in reports.iter().enumerate() {
            @let shape = (report.settings.get(Key::Planes), report.get(Stat::Blocks));
            @let key = legend(charts::wear_scale(most_worn).map(|(erases, colour)| (format!("{erases} erases"), colour)));
            (figure(&format!("wear-{index}"), &format!("Wear, {}: the most worn block in each cell", labels[index]), key, Some(charts::wear(&report.counted.wear_map, shape, most_worn)?)))
        }
    })
}

pub(crate) fn table(rows: impl IntoIterator<Item = Vec<String>>) -> Markup {
    html! {
        div.wide { table {
            @for row in rows {
                tr { th scope="row" { (row[0]) } @for cell in &row[1..] { td { (cell) } } }
            }
        } }
    }
}

/// A web page with the charts, figures and settings of `reports`, under `notes`.
pub fn html(title: &str, notes: &[String], reports: &[Report]) -> Result<String> {
    html_with_jobs(title, notes, reports, &[])
}

/// The same, with the figures of the `jobs` on each drive.
pub fn html_with_jobs(
    title: &str,
    notes: &[String],
    reports: &[Report],
    jobs: &[Vec<JobReport>],
) -> Result<String> {
    let setting = |&key: &Key| {
        let values = reports
            .iter()
            .map(|report| report.settings.value(key).to_string());
        [key.name().into()].into_iter().chain(values).collect()
    };
    let body = html! {
        ul.notes { @for note in notes { li.warning[note.starts_with("warning")] { (note) } } }
        main { (figures(reports)?) }
        @if !jobs.is_empty() {
            h2 { "Jobs" }
            (table(report::job_table(reports, jobs)))
        }
        h2 { "Figures" }
        (table(report::table(reports)))
        details { summary { "Settings" } (table(Key::ALL.iter().map(setting))) }
    };
    Ok(page(title, body))
}

pub(crate) fn page(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body { h1 { (title) } (body) }
        }
    };
    page.0
}
