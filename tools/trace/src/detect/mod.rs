// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Works out how to read a trace, by trying every way on its first lines.
//!
//! The [reading](Reading) that reads most rows is taken, unless there is a [`Doubt`] about it, or another is as good.

mod doubt;
mod evidence;
mod nearest;
mod readings;
mod sample;

use crate::{
    events::Event,
    fields::{Separator, Splitter},
    formats::{blktrace, Parser},
    lines::Lines,
    row::{self, Row},
    source::damaged,
    Format, Options, Source,
};
use anyhow::{anyhow, bail, ensure, Context, Error, Result};
use doubt::Doubt;
use evidence::Evidence;
use readings::{Basis, Cut, Reading};
use sample::Sample;
use std::{cmp::Reverse, ops::ControlFlow};

const SAMPLE_ROWS: usize = 100;
/// A doubt stands only if so many rows do not dispel it.
const DOUBTED_ROWS: usize = 50_000;

pub(crate) struct Dialect {
    /// `None` if the user or a header gave the columns.
    pub(crate) format: Option<Format>,
    pub(crate) separator: Separator,
    pub(crate) parser: Parser,
    /// The events that count as requests, if its rows are events.
    pub(crate) events: Option<Event>,
    /// Why it may be the wrong one.
    pub(crate) warning: Option<String>,
}

impl Dialect {
    fn new(format: Option<Format>, separator: Separator, parser: Parser) -> Self {
        Self {
            format,
            separator,
            parser,
            events: None,
            warning: None,
        }
    }

    fn title(&self) -> &'static str {
        self.format.map_or("a table", |format| format.title)
    }

    /// Whether it has the separator that its format is published with.
    fn is_usual(&self) -> bool {
        self.format
            .is_some_and(|format| format.separator == self.separator)
    }

    pub(crate) fn describe(&self) -> String {
        let (lead, table) = match self.parser {
            Parser::Table(table) => (
                format!(" with {}: ", self.separator.name()),
                Some(table.describe()),
            ),
            Parser::Blkparse(_) | Parser::Ftrace(_) => (" text: ".into(), None),
            _ => (" with ".into(), None),
        };
        let times = match (self.parser, self.parser.time_unit()) {
            (_, None) => "no times".into(),
            (Parser::Biosnoop(_) | Parser::Etw(_), Some(unit)) => {
                format!("times in {unit}, less each request's latency")
            }
            (Parser::Table(table), Some(unit))
                if self.format == Some(Format::FIO_LOG) && table.time == Some((0, unit)) =>
            {
                format!("times of completion in {unit}")
            }
            (_, Some(unit)) => format!("times in {unit}"),
        };
        let events = self.events.map(|events| format!("its {events}"));
        let parts = Vec::from_iter([table, events, Some(times)].into_iter().flatten());
        format!("{}{lead}{}", self.title(), parts.join(", "))
    }
}

/// A reading, and what the sample says to it.
struct Trial {
    reading: Reading,
    /// The rows that it reads, and those that look like its own and are broken.
    good: usize,
    broken: usize,
    doubt: Option<Doubt>,
}

impl Trial {
    fn new(mut reading: Reading, sample: &Sample, options: &Options) -> Self {
        if let Some((unit, given)) = reading
            .dialect
            .parser
            .time_unit_mut()
            .zip(options.time_unit)
        {
            *unit = given;
        }
        let Dialect {
            parser, separator, ..
        } = reading.dialect;
        let is_good = sample.pick(separator, |fields| {
            match (parser.parse(fields, None), parser) {
                (Ok(Row::Other), Parser::Table(table))
                    if table.action.or(table.cache_hit).is_none() =>
                {
                    None
                }
                (Ok(Row::Text | Row::Lost(_)), _) => None,
                (Ok(_), _) => Some(true),
                (Err(unfit), _) => (!unfit.is_prose).then_some(false),
            }
        });
        let good = is_good.iter().filter(|&&is_good| is_good).count();
        let mut trial = Self {
            reading,
            good,
            broken: is_good.len() - good,
            doubt: None,
        };
        if good > 0 {
            trial.weigh(sample, options);
        }
        trial
    }

    /// Looks for a doubt, and for a cause to warn.
    fn weigh(&mut self, sample: &Sample, options: &Options) {
        let reading = &mut self.reading;
        let evidence = match reading.dialect.parser {
            Parser::Table(table) => Some(Evidence::of(sample, reading.dialect.separator, &table)),
            _ => None,
        };
        if let Some(evidence) = evidence.as_ref().filter(|_| options.columns.is_some()) {
            (self.doubt, reading.dialect.warning) =
                (evidence.of_actions(), evidence.warning_of_flags());
            return;
        }
        let of_values = || {
            evidence
                .as_ref()?
                .doubt(reading, options.time_unit.is_some())
        };
        let doubt = reading.objection.clone().or_else(of_values);
        self.doubt = doubt.filter(|doubt| options.format.is_none() || doubt.is_fatal());
        let evidence = evidence.filter(|_| options.format.is_none());
        reading.dialect.warning = evidence.and_then(|evidence| evidence.warning(reading));
    }

    fn fits(&self) -> bool {
        self.good > 0 && self.good >= self.broken
    }

    /// The larger, the likelier. Among doubts, the one that says most about the file comes first.
    fn rank(&self) -> impl Ord {
        let Reading { dialect, basis, .. } = &self.reading;
        let of_doubt = self.doubt.as_ref().map(|doubt| {
            let is_fio =
                dialect.format == Some(Format::FIO_LOG) && self.reading.objection.is_none();
            (
                *basis != Basis::Position,
                is_fio && doubt.is_fatal(),
                doubt.is_specific(),
            )
        });
        let has_own_faults = self.good == 0 && self.broken > 0;
        (
            self.good,
            self.doubt.is_none(),
            of_doubt,
            *basis,
            has_own_faults,
            dialect.is_usual(),
        )
    }
}

/// The error for a sample that none of `trials` fits.
fn unknown(sample: &Sample, cuts: &[Cut<'_>], trials: &[Trial]) -> Error {
    let header = cuts
        .iter()
        .filter_map(Cut::header)
        .max_by_key(|header| header.known());
    let of_header = header
        .filter(|header| header.known() >= 2)
        .and_then(|header| header.table().err());
    let dialects = trials
        .iter()
        .map(|trial| (&trial.reading.dialect, trial.good));
    let causes = Vec::from_iter(
        of_header
            .into_iter()
            .chain(nearest::nearest(sample, dialects)),
    );
    let cause = match causes.is_empty() {
        true => "no line comes near to a request in any format".into(),
        false => causes.join(", and "),
    };
    let (first, formats) = (row::quoted(&sample.rows[0]), Format::names());
    anyhow!("cannot tell the format from {first} and what follows: {cause}; give --columns, or --format with one of {formats}")
}

/// The likeliest of `trials`, unless another is as likely.
fn choose(mut trials: Vec<Trial>) -> Result<Trial> {
    trials.sort_by_key(|trial| Reverse(trial.rank()));
    let mut trials = trials.into_iter();
    let best = trials.next().context("no way to read it is left")?;
    let (None, Some(first)) = (&best.doubt, best.reading.dialect.format) else {
        return Ok(best);
    };
    for other in trials.filter(|other| other.good == best.good) {
        let Reading {
            dialect, objection, ..
        } = &other.reading;
        let Some(second) = dialect.format.filter(|&second| second != first) else {
            continue;
        };
        ensure!(
            other.rank() != best.rank(),
            "it could be {} or {}; give --format {} or --format {}",
            first.title,
            second.title,
            first.name,
            second.name
        );
        // A format that has all its marks, and leaves only a unit in doubt, is not passed over for another.
        let is_marked = objection.is_none() && other.doubt.as_ref().is_some_and(Doubt::is_specific);
        if is_marked
            && best.reading.basis != Basis::Names
            && dialect.is_usual() >= best.reading.dialect.is_usual()
        {
            return Ok(other);
        }
    }
    Ok(best)
}

fn of_text(source: &Source, options: &Options) -> Result<Dialect> {
    let (name, sample) = (source.name(), Sample::of(source, SAMPLE_ROWS)?);
    let announced = sample.announced();
    let cuts = Separator::ALL.map(|separator| Cut::new(&sample, separator));
    let readings = cuts.iter().flat_map(|cut| cut.readings(options, announced));
    let mut trials = Vec::from_iter(readings.map(|reading| Trial::new(reading, &sample, options)));
    if let Some(columns) = options.columns.as_ref().filter(|_| trials.is_empty()) {
        bail!("{name}: no header has the columns {}", columns.names());
    }
    let is_given = options.format.or(announced).is_some() || options.columns.is_some();
    if !is_given && !trials.iter().any(Trial::fits) {
        return Err(unknown(&sample, &cuts, &trials).context(name.to_owned()));
    }
    trials.retain(|trial| is_given || trial.fits());
    let mut best = choose(trials).with_context(|| name.to_owned())?;
    let is_unsure = best.doubt.is_some() || best.reading.dialect.warning.is_some();
    if is_unsure && best.reading.objection.is_none() && sample.rows.len() == SAMPLE_ROWS {
        best.weigh(&Sample::of(source, DOUBTED_ROWS)?, options);
    }
    match best.doubt {
        Some(doubt) => bail!("{name}: {}", doubt.message(&best.reading.dialect)),
        None => Ok(best.reading.dialect),
    }
}

/// The first kind of event that any request has. Reads up to the first that was queued.
fn default_events(source: &Source, dialect: &Dialect) -> Result<Event> {
    let mut first = Event::Requeued;
    let mut meet = |event: Event| {
        first = first.min(event);
        match event {
            Event::Queued => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    };
    if dialect.parser == Parser::Blktrace {
        blktrace::for_each_event(source, meet)?;
    } else {
        let (mut lines, mut splitter) = (Lines::new(source)?, Splitter::new(dialect.separator));
        while let Some(line) = lines.next()? {
            let row = dialect.parser.parse(&splitter.split(line.text), None);
            if matches!(row, Ok(Row::Event(event, _)) if !line.is_comment() && meet(event).is_break())
            {
                break;
            }
        }
    }
    Ok(if first == Event::Requeued {
        Event::Queued
    } else {
        first
    })
}

pub(crate) fn dialect(source: &Source, options: &Options) -> Result<Dialect> {
    let name = source.name();
    let is_binary = source
        .is_blktrace()
        .map_err(damaged)
        .with_context(|| format!("cannot read {name}"))?;
    let mut dialect = match (is_binary, options.format) {
        (true, None | Some(Format::BLKTRACE)) if options.columns.is_none() => {
            Dialect::new(Some(Format::BLKTRACE), Separator::Blanks, Parser::Blktrace)
        }
        (true, _) => bail!("{name} is blktrace's binary output; leave out --format and --columns"),
        (false, Some(Format::BLKTRACE)) => bail!("{name} is not blktrace's binary output"),
        (false, _) => of_text(source, options)?,
    };
    if let Parser::Etw(etw) = &mut dialect.parser {
        etw.read_header(source, dialect.separator)?;
    }
    ensure!(
        options.time_unit.is_none() || dialect.parser.time_unit_mut().is_some(),
        "{name}: --time-unit has no column of times to apply to"
    );
    if dialect.parser.has_events() {
        let events = options
            .events
            .map_or_else(|| default_events(source, &dialect), Ok);
        dialect.events = Some(events?);
    }
    ensure!(
        options.events.is_none() || dialect.events.is_some(),
        "{name}: --events is for the block layer's events, and this is {}",
        dialect.title()
    );
    Ok(dialect)
}
