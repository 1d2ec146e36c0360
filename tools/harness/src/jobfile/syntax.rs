// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The sections of a job file, and the jobs that they make.

use super::{options::Options, vocabulary::ALIASES};
use anyhow::{bail, ensure, Result};
use std::collections::BTreeMap;

/// With those that `numjobs` makes.
pub(super) const MAX_JOBS: u64 = 1024;
/// The most lines that a refusal names.
const MAX_PROBLEMS: usize = 50;
/// The most characters of a line that it quotes.
const MAX_QUOTED: usize = 60;
/// As in fio, also with the variables put in.
const MAX_LINE_BYTES: usize = 8192;

/// A line that sets an option.
pub(super) struct Line<'a> {
    number: usize,
    text: &'a str,
    /// The usual name, in lower case.
    name: String,
    value: &'a str,
}

impl<'a> Line<'a> {
    fn new(number: usize, text: &'a str) -> Self {
        let (name, value) = match text.split_once(char::is_whitespace) {
            Some(parts @ ("include", _)) => parts,
            _ => text.split_once('=').unwrap_or((text, "")),
        };
        let name = name.trim().to_lowercase();
        let alias = ALIASES.iter().find(|(alias, _)| *alias == name);
        Self {
            number,
            text,
            name: alias.map_or(name, |&(_, usual)| usual.into()),
            value: value.trim(),
        }
    }
}

struct Section<'a> {
    /// Its value is the section's name.
    heading: Line<'a>,
    lines: Vec<Line<'a>>,
}

/// What is wrong with the file, by the number of the line.
#[derive(Default)]
struct Problems(BTreeMap<usize, String>);

impl Problems {
    fn add(&mut self, line: &Line<'_>, why: impl std::fmt::Display) {
        self.0.entry(line.number).or_insert_with(|| {
            let quoted = line.text.chars().take(MAX_QUOTED);
            let quoted = quoted.map(|next| if next.is_control() { ' ' } else { next });
            format!("{}: {why}", String::from_iter(quoted))
        });
    }

    fn check(&self, file: &str) -> Result<()> {
        let named = self.0.iter().take(MAX_PROBLEMS);
        let mut lines = Vec::from_iter(named.map(|(line, why)| format!("{file}:{line}: {why}")));
        if self.0.len() > MAX_PROBLEMS {
            lines.push(format!("and {} more lines", self.0.len() - MAX_PROBLEMS));
        }
        ensure!(lines.is_empty(), "{}", lines.join("\n"));
        Ok(())
    }
}

fn sections<'a>(text: &'a str, problems: &mut Problems) -> Vec<Section<'a>> {
    let mut sections: Vec<Section<'_>> = Vec::new();
    for (number, text) in (1..).zip(text.lines()) {
        let text = text.split([';', '#']).next().unwrap_or_default().trim();
        let mut line = Line::new(number, text);
        if let Some(rest) = text.strip_prefix('[') {
            line.value = rest.strip_suffix(']').unwrap_or_default();
            if line.value.is_empty() {
                problems.add(&line, "a section starts with [NAME], alone on its line");
            } else if line.value != "global" && line.value.trim().eq_ignore_ascii_case("global") {
                problems.add(
                    &line,
                    "to fio this is a job; write [global], or another name",
                );
            }
            sections.push(Section {
                heading: line,
                lines: Vec::new(),
            });
        } else if !text.is_empty() {
            match sections.last_mut() {
                Some(section) => section.lines.push(line),
                None => problems.add(
                    &line,
                    "it stands before the first [section]; a comment starts with #",
                ),
            }
        }
    }
    sections
}

/// Puts in `${VARIABLES}` and fio's keywords. What has no value here stays as it is.
fn expand(value: &str) -> Result<String> {
    let (mut expanded, mut rest) = (String::new(), value);
    while let Some((before, after)) = rest.split_once("${") {
        let Some((name, after)) = after.split_once('}') else {
            break;
        };
        expanded += before;
        expanded += &std::env::var(name).unwrap_or_else(|_| format!("${{{name}}}"));
        rest = after;
        if expanded.len() > MAX_LINE_BYTES {
            break;
        }
    }
    expanded += rest;
    ensure!(
        expanded.len() <= MAX_LINE_BYTES,
        "a value has at most {MAX_LINE_BYTES} bytes"
    );
    // With a keyword, fio does arithmetic even without parentheses.
    if expanded.contains("$pagesize") && expanded.contains(['+', '-', '*', '/']) {
        expanded = format!("({expanded})");
    }
    Ok(expanded.replace("$pagesize", "4096"))
}

fn apply(options: &mut Options, line: &Line<'_>) -> Result<()> {
    let value = expand(line.value)?;
    match (options.set(&line.name, &value), value.find('$')) {
        (Err(_), Some(at)) if value[at..].starts_with("${") => {
            bail!("its variable is not set in the environment")
        }
        (Err(_), Some(_)) if value.contains("$ncpus") || value.contains("$mb_memory") => {
            bail!("it depends on the machine that fio runs on; write the number")
        }
        (outcome, _) => outcome,
    }
}

/// The options so far, and the line that last set each. A refusal counts only if no later line
/// takes its place before a job is made.
#[derive(Clone, Default)]
struct Given<'a> {
    options: Options,
    lines: BTreeMap<&'a str, (&'a Line<'a>, Option<String>)>,
}

impl<'a> Given<'a> {
    fn take(&mut self, section: &'a Section<'a>) {
        let (first, rest): (Vec<_>, _) = section
            .lines
            .iter()
            .partition(|line| line.name == "kb_base");
        for line in first.into_iter().chain(rest) {
            let refusal = apply(&mut self.options, line).err();
            let name = if line.name == "buffered" {
                "direct"
            } else {
                &line.name
            };
            self.lines
                .insert(name, (line, refusal.map(|why| why.to_string())));
        }
    }

    fn report(&self, heading: &Line<'_>, earlier: &[Options], problems: &mut Problems) {
        for (line, refusal) in self.lines.values() {
            refusal.iter().for_each(|why| problems.add(line, why));
        }
        for (name, why) in self.options.conflicts(earlier) {
            problems.add(self.lines.get(name).map_or(heading, |(line, _)| line), why);
        }
    }
}

/// The options of each job's section. An error names every line that is refused.
pub(super) fn parse(file: &str, text: &str) -> Result<Vec<Options>> {
    let mut problems = Problems::default();
    let sections = sections(text, &mut problems);
    let (mut global, mut jobs, mut count) = (Given::default(), Vec::new(), 0);
    for section in &sections {
        let heading = &section.heading;
        if heading.value.starts_with("global") {
            global.take(section);
            continue;
        }
        let mut job = global.clone();
        job.take(section);
        (job.options.section, job.options.line) = (heading.value.into(), heading.number);
        job.report(heading, &jobs, &mut problems);
        count += job.options.numjobs;
        if count > MAX_JOBS {
            problems.add(
                heading,
                format!("with numjobs, a file has at most {MAX_JOBS} jobs"),
            );
        }
        if count > MAX_JOBS || problems.0.len() > MAX_PROBLEMS {
            break;
        }
        jobs.push(job.options);
    }
    problems.check(file)?;
    ensure!(
        !jobs.is_empty(),
        "{file} has no job: a [section] other than [global]"
    );
    Ok(jobs)
}
