// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Charts, as SVG.

use anyhow::Result;
use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

pub(crate) type Colour = RGBColor;

const WIDTH: u32 = 580;
const GRID: Colour = RGBColor(0xe3, 0xe6, 0xea);
const FRAME: Colour = RGBColor(0x8a, 0x93, 0x9c);
const FONT: (&str, u32) = ("sans-serif", 15);

/// Okabe and Ito's colours, which stay apart for the colour-blind.
const COLOURS: [Colour; 7] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x40, 0x40, 0x40),
];
pub(super) const ACTIVITY_COLOURS: [Colour; 5] =
    [COLOURS[5], COLOURS[0], COLOURS[4], COLOURS[1], COLOURS[6]];

/// The colour of the drive at `index`.
pub(crate) fn colour(index: usize) -> Colour {
    COLOURS[index % COLOURS.len()]
}

/// With its title.
#[derive(Clone, Copy)]
pub(super) enum Axis {
    Linear(&'static str),
    Percent(&'static str),
    /// Drawn as the powers of ten, on a linear scale.
    Logarithmic(&'static str),
}

fn short(number: f64) -> String {
    let trimmed = |number: f64| {
        format!("{number:.6}")
            .trim_end_matches('0')
            .trim_end_matches('.')
            .to_owned()
    };
    match number {
        1e9.. => trimmed(number / 1e9) + "G",
        1e6.. => trimmed(number / 1e6) + "M",
        1e4.. => trimmed(number / 1e3) + "k",
        _ => trimmed(number),
    }
}

impl Axis {
    fn title(self) -> &'static str {
        let (Self::Linear(title) | Self::Percent(title) | Self::Logarithmic(title)) = self;
        title
    }

    fn position(self, value: f64) -> f64 {
        if let Self::Logarithmic(_) = self {
            value.log10()
        } else {
            value
        }
    }

    fn range(self, values: impl Iterator<Item = f64>) -> std::ops::Range<f64> {
        let (least, most) = values
            .map(|value| self.position(value))
            .fold((f64::MAX, f64::MIN), |(least, most), value| {
                (least.min(value), most.max(value))
            });
        match self {
            Self::Linear(_) => 0.0..if most > 0.0 { most * 1.04 } else { 1.0 },
            Self::Percent(_) => 0.0..102.0,
            Self::Logarithmic(_) => (least - 0.05).floor()..(most + 0.05).ceil(),
        }
    }

    fn ticks(self, range: &std::ops::Range<f64>) -> usize {
        if let Self::Logarithmic(_) = self {
            (range.end - range.start) as usize + 1
        } else {
            8
        }
    }

    fn label(self, position: f64) -> String {
        short(if let Self::Logarithmic(_) = self {
            10_f64.powi(position.round() as i32)
        } else {
            position
        })
    }
}

fn drawing(
    height: u32,
    draw: impl FnOnce(&DrawingArea<SVGBackend<'_>, Shift>) -> Result<()>,
) -> Result<String> {
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
        draw(&area)?;
        area.present()?;
    }
    Ok(svg)
}

/// A line for each drive, unless none has a point.
pub(super) fn lines(x: Axis, y: Axis, lines: &[Vec<(f64, f64)>]) -> Result<Option<String>> {
    let points = || lines.iter().flatten();
    let draw = |area: &DrawingArea<SVGBackend<'_>, Shift>| {
        let (across, up) = (
            x.range(points().map(|point| point.0)),
            y.range(points().map(|point| point.1)),
        );
        let ticks = x.ticks(&across);
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_right(22)
            .x_label_area_size(40)
            .y_label_area_size(62)
            .build_cartesian_2d(across, up)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(FRAME)
            .label_style(FONT)
            .x_labels(ticks)
            .y_labels(7)
            .x_label_formatter(&|&position| x.label(position))
            .y_label_formatter(&|&position| y.label(position))
            .x_desc(x.title())
            .y_desc(y.title())
            .draw()?;
        for (index, line) in lines.iter().enumerate() {
            // Earlier lines are wider, so that they show where a later one is the same.
            let width = if index == 0 && lines.len() > 1 { 3 } else { 2 };
            chart.draw_series(LineSeries::new(
                line.iter().map(|&(a, b)| (x.position(a), b)),
                colour(index).mix(0.85).stroke_width(width),
            ))?;
        }
        Ok(())
    };
    points().next().map(|_| drawing(270, draw)).transpose()
}

/// Measured and simulated values, in a colour for each of `groups`, beside the line on which they
/// are equal and those that are `band` of the measured value off it. `None` without a point.
pub(crate) fn parity(groups: &[Vec<(f64, f64)>], band: f64) -> Result<Option<String>> {
    let (axis, points) = (Axis::Logarithmic(""), || groups.iter().flatten());
    let draw = |area: &DrawingArea<SVGBackend<'_>, Shift>| {
        let range = axis.range(points().flat_map(|&(x, y)| [x, y]));
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_right(22)
            .x_label_area_size(40)
            .y_label_area_size(62)
            .build_cartesian_2d(range.clone(), range.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(FRAME)
            .label_style(FONT)
            .x_labels(axis.ticks(&range))
            .y_labels(axis.ticks(&range))
            .x_label_formatter(&|&position| axis.label(position))
            .y_label_formatter(&|&position| axis.label(position))
            .x_desc("measured")
            .y_desc("simulated")
            .draw()?;
        for (factor, opacity) in [(1.0, 1.0), (1.0 - band, 0.4), (1.0 + band, 0.4)] {
            let shift = axis.position(factor);
            let ends = [range.start - shift.min(0.0), range.end - shift.max(0.0)];
            let line = ends.map(|x| (x, x + shift));
            chart.draw_series(LineSeries::new(line, FRAME.mix(opacity)))?;
        }
        for (index, group) in groups.iter().enumerate() {
            let style = colour(index).mix(0.75).filled();
            let dot = |&(x, y)| Circle::new((axis.position(x), axis.position(y)), 4, style);
            chart.draw_series(group.iter().map(dot))?;
        }
        Ok(())
    };
    points().next().map(|_| drawing(420, draw)).transpose()
}

/// A bar for each of `labels`, made of parts, and with `total` of their sum at its end.
pub(super) fn bars(
    title: &str,
    labels: &[String],
    bars: &[Vec<(f64, Colour)>],
    total: fn(f64) -> String,
) -> Result<String> {
    let sum = |bar: &Vec<(f64, Colour)>| bar.iter().map(|part| part.0).sum::<f64>();
    let longest = bars.iter().map(sum).fold(0.0, f64::max);
    drawing(56 + 42 * bars.len() as u32, |area| {
        let across = 0.0..if longest > 0.0 { longest * 1.04 } else { 1.0 };
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_left(14)
            .margin_right(22)
            .x_label_area_size(40)
            .build_cartesian_2d(across, bars.len() as f64..0.0)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .disable_y_mesh()
            .bold_line_style(GRID)
            .axis_style(FRAME)
            .label_style(FONT)
            .x_labels(8)
            .x_label_formatter(&|&value| short(value))
            .x_desc(title)
            .draw()?;
        for (row, (label, bar)) in (0..).map(f64::from).zip(labels.iter().zip(bars)) {
            let style = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center));
            chart.draw_series([Text::new(
                format!("{label}: {}", total(sum(bar))),
                (0.0, row + 0.22),
                style,
            )])?;
            let mut start = 0.0;
            for &(length, colour) in bar.iter().filter(|part| part.0 > 0.0) {
                chart.draw_series([Rectangle::new(
                    [(start, row + 0.45), (start + length, row + 0.9)],
                    colour.filled(),
                )])?;
                start += length;
            }
        }
        Ok(())
    })
}

fn wear_colour(erases: u64, most: u64) -> Colour {
    let mix = |new: f64, worn: f64| (new + (worn - new) * erases as f64 / most.max(1) as f64) as u8;
    RGBColor(mix(238.0, 74.0), mix(236.0, 20.0), mix(244.0, 134.0))
}

/// Some erase counts up to `most`, with their colours.
pub(super) fn wear_scale(most: u64) -> impl Iterator<Item = (u64, Colour)> {
    let mut counts = vec![0, most / 2, most];
    counts.dedup();
    counts
        .into_iter()
        .map(move |erases| (erases, wear_colour(erases, most)))
}

/// Draws the wear map of a drive of so many planes and blocks.
pub(super) fn wear(map: &[u64], (planes, blocks): (u64, u64), most: u64) -> Result<String> {
    drawing(200, |area| {
        let (across, down) = ((blocks / planes).max(1) as f64, planes as f64);
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_right(22)
            .x_label_area_size(40)
            .y_label_area_size(62)
            .build_cartesian_2d(0.0..across, 0.0..down)?;
        let whole = |&position: &f64| {
            if position.fract() == 0.0 {
                short(position)
            } else {
                String::new()
            }
        };
        chart
            .configure_mesh()
            .disable_mesh()
            .axis_style(FRAME)
            .label_style(FONT)
            .x_labels(8)
            .y_labels(5)
            .x_label_formatter(&whole)
            .y_label_formatter(&whole)
            .x_desc("block within its plane")
            .y_desc("plane")
            .draw()?;
        let Some((&columns @ 1.., cells)) = map.split_first() else {
            return Ok(());
        };
        let (width, height) = (
            across / columns as f64,
            down * columns as f64 / cells.len() as f64,
        );
        for (row, cells) in (0..).map(f64::from).zip(cells.chunks(columns as usize)) {
            let mut left = 0.0;
            for alike in cells.chunk_by(|a, b| a == b) {
                let right = left + alike.len() as f64 * width;
                chart.draw_series([Rectangle::new(
                    [(left, row * height), (right, (row + 1.0) * height)],
                    wear_colour(alike[0], most).filled(),
                )])?;
                left = right;
            }
        }
        Ok(())
    })
}
