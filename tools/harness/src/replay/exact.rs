// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Replays a recording on the drive that it describes, and compares every answer.

use crate::{
    report::Report,
    settings,
    target::{LatencyLog, Row, Rows},
};
use anyhow::{anyhow, bail, ensure, Context, Result};
use flashbed_client::Counters;
use flashbed_ftl::{
    drive::{
        commands::{Call, Flow, Spec, MAX_UNITS},
        Command, Drive, NoData, Sender, MAX_TRANSFER,
    },
    heap::{Heap, Unit},
    settings::{Config, Key, Settings},
    stats::Stat,
    types::Nanos,
};
use flashbed_trace::{
    recording::{self, Answer, Line, Step, Subtyped},
    Source,
};
use serde_json::json;
use std::time::Duration;

/// A replay from the end of the recording's settings on.
struct Rerun {
    config: Config,
    drive: Drive<Heap<Unit>>,
    was_new: bool,
    /// Of the next sub-typed command.
    sender: Sender,
    /// Whether a release with an earlier model made the recording, which the settings that it lacks show.
    is_older: bool,
    commands: u64,
    different: u64,
    counters: u64,
    different_counters: u64,
    /// The commands that fail in only one of the two, or in different ways.
    different_results: u64,
    log: Option<Rows>,
    /// How often the counters are still to be cleared, which leaves the requests until then out of the log.
    resets_left: u64,
    /// The latest arrival, and that of the log's first row.
    now: Nanos,
    origin: Option<Nanos>,
}

fn in_words(answer: Answer) -> String {
    match answer {
        Ok(finish) => format!("finishes at {} ns", finish.0),
        Err(errno) => format!("fails with errno {errno}"),
    }
}

impl Rerun {
    fn new(settings: &Settings, was_new: bool) -> Result<Self> {
        let mut settings = settings.clone();
        let is_older = settings.complete();
        let config = settings::resolve(&settings)?;
        Ok(Self {
            drive: Drive::new(&config)?,
            config,
            was_new,
            sender: Sender::default(),
            is_older,
            commands: 0,
            different: 0,
            counters: 0,
            different_counters: 0,
            different_results: 0,
            log: None,
            resets_left: 0,
            now: Nanos(0),
            origin: None,
        })
    }

    fn start_log(&mut self, log: &LatencyLog, source: &Source) -> Result<()> {
        recording::for_each_line(source, |line| {
            self.resets_left += u64::from(matches!(line, Line::Step(_, Step::Reset)));
            Ok(())
        })?;
        self.log = Some(log.rows(&self.config, Nanos(0))?);
        Ok(self.drive.measure_gc_waits()?)
    }

    /// Logs a request that has just been carried out, unless the report will not count it.
    fn log_request(
        &mut self,
        command: Option<Command>,
        has_offset: bool,
        finish: Option<Nanos>,
    ) -> Result<()> {
        let (Some(log), Some(command), Some(finish), 0) =
            (&mut self.log, command, finish, self.resets_left)
        else {
            return Ok(());
        };
        let origin = *self.origin.get_or_insert(self.now);
        log.write(Row {
            command,
            has_offset,
            arrival: self.now - origin,
            finish: finish - origin,
            gc_wait: self.drive.gc_wait(finish),
        })
    }

    fn must_agree(&self) -> bool {
        self.was_new && !self.is_older
    }

    fn differs(&self) -> bool {
        self.different + self.different_counters > 0
    }

    fn verdict(&self) -> String {
        let Self {
            commands,
            different,
            counters,
            different_counters,
            ..
        } = self;
        match (self.was_new, self.differs()) {
            (true, false) => format!("all {commands} finish times and {counters} counters are the same as on the device"),
            (true, true) => format!("an earlier release made the recording, and the model has been corrected since, so {different} of {commands} finish times and {different_counters} of {counters} counters differ; the report has today's"),
            (false, _) => format!("the device had been used and the simulated one was new, so {different} of {commands} finish times differ"),
        }
    }

    fn call(&mut self, mut call: Subtyped, time: Nanos) -> flashbed_ftl::error::Result<Nanos> {
        let units = match (
            Spec::find(call.subtype, self.config.interface()),
            call.descriptors.first(),
        ) {
            (Ok(spec), Some(unit)) if spec.counts_bytes() => unit
                .ticket
                .min(MAX_TRANSFER + 1)
                .div_ceil(self.config.geometry().unit_bytes),
            (Ok(spec), _) if spec.data != Flow::Absent => call.count.min(MAX_UNITS).into(),
            _ => 0,
        };
        let mut payloads = vec![None; units as usize];
        let mut command = Call {
            address: call.address,
            argument: call.argument,
            count: call.count,
            check_metadata: call.check_metadata,
            payloads: &mut payloads,
            descriptors: &mut call.descriptors,
            done: 0,
            result: 0,
        };
        let sender = std::mem::take(&mut self.sender);
        self.drive
            .call_from(sender, call.subtype, &mut command, time)
    }

    fn step(&mut self, time: Nanos, step: Step) -> Result<()> {
        if !matches!(
            step,
            Step::Abandon(_) | Step::Forwarded(..) | Step::Answered(..)
        ) {
            self.now = self.now.max(time);
        }
        let (ours, theirs) = match step {
            Step::Request(command, answer) => {
                let finish = self.drive.submit(command, &mut NoData, time);
                self.log_request(Some(command), true, finish.ok())?;
                (finish, answer)
            }
            Step::Call(call, answer) => {
                let finish = self.call(call, time);
                self.log_request(self.drive.call_counted_as(), false, finish.ok())?;
                (finish, answer)
            }
            Step::Control(control, answer) => (self.drive.control(control, time), answer),
            Step::Temperature(temperature) => {
                self.drive.set_temperature(temperature);
                return Ok(());
            }
            Step::Idle => {
                self.drive.advance(time);
                return Ok(());
            }
            Step::Reset => {
                self.drive.reset_stats();
                self.resets_left = self.resets_left.saturating_sub(1);
                return Ok(());
            }
            Step::Stream(stream) => return Ok(self.drive.set_stream(stream)?),
            Step::Sender(sender) => {
                self.sender = sender;
                return Ok(());
            }
            Step::Abandon(sender) => {
                self.drive.abandon(sender, time);
                return Ok(());
            }
            Step::Forwarded(..) | Step::Answered(..) => return Ok(()),
            _ => anyhow::bail!("this flashbed cannot replay the step"),
        };
        let ours = ours.map_err(|error| error.errno());
        self.commands += 1;
        self.different += u64::from(ours != theirs);
        self.different_results += u64::from(ours.err() != theirs.err());
        let hint = if theirs.is_err() {
            "; a simulation cannot run out of the device's memory"
        } else {
            ""
        };
        ensure!(
            ours == theirs || !self.must_agree(),
            "in the recording this {}, but in the replay it {}{hint}",
            in_words(theirs),
            in_words(ours)
        );
        Ok(())
    }

    /// A counter that this version lacks is passed over.
    fn compare(&mut self, name: &str, theirs: u64) -> Result<()> {
        if let Some(&stat) = Stat::ALL
            .iter()
            .find(|stat| stat.name() == name)
            .filter(|_| self.was_new)
        {
            let ours = self.drive.stats().get(stat);
            ensure!(
                ours == theirs || !self.must_agree(),
                "{name} is {theirs} in the recording, but {ours} in the replay"
            );
            self.counters += 1;
            self.different_counters += u64::from(ours != theirs);
        }
        Ok(())
    }
}

/// Returns the notes and the report.
pub(super) fn replay(
    source: &Source,
    log: Option<&LatencyLog>,
) -> Result<(Vec<String>, Vec<Report>)> {
    let (mut settings, mut rerun, mut has_ended) = (Settings::default(), None::<Rerun>, false);
    recording::for_each_line(source, |line| {
        match (line, &mut rerun) {
            _ if has_ended => bail!("the recording goes on after its end"),
            (Line::Start, None) => {}
            // The limit was for the device's machine, and its data.
            (Line::Setting(name, _), None) if name == Key::RamLimit.name() => {}
            (Line::Setting(name, value), None) => settings
                .set_by_name(&name, &value)
                .map_err(|error| anyhow!("{error}"))?,
            (Line::Drive(was_new), None) => {
                let rerun = rerun.insert(Rerun::new(&settings, was_new)?);
                log.map_or(Ok(()), |log| rerun.start_log(log, source))?;
            }
            (Line::Step(time, step), Some(rerun)) => rerun.step(time, step)?,
            (Line::Counter(name, value), Some(rerun)) => rerun.compare(&name, value)?,
            (Line::End, Some(_)) => has_ended = true,
            _ => bail!("the line is out of its place"),
        }
        Ok(())
    })?;
    let mut rerun = rerun.with_context(|| format!("{} ends within its settings", source.name()))?;
    rerun.log.take().map_or(Ok(()), Rows::end)?;
    let Rerun {
        drive,
        commands,
        different,
        different_results,
        ..
    } = &rerun;

    let notes = vec![
        format!(
            "{}: read as a flashbed recording, with its own settings",
            source.name()
        ),
        rerun.verdict(),
    ];
    let mut warnings = Vec::from_iter(
        (!has_ended).then(|| "the recording has no end, so it was cut short".into()),
    );
    if rerun.was_new && *different_results > 0 {
        warnings.push(format!(
            "{different_results} commands fail that worked in the recording, or the reverse"
        ));
    }
    let is_exact = rerun.was_new && has_ended && !rerun.differs();
    let trace = json!({"file": source.name(), "format": "recording", "commands": commands, "different": different, "exact": is_exact});
    let elapsed = Duration::from_nanos(drive.stats().get(Stat::ElapsedNs));
    let report = Report {
        trace: Some(trace),
        warnings,
        ..Report::new(
            None,
            drive.config().settings(),
            Counters::of(drive).into(),
            elapsed,
        )
    };
    Ok((notes, vec![report]))
}
