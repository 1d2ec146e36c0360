// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A sweep's TOML file, and the points that it describes.

use crate::{
    settings,
    toml_file::{scalar, TomlFile},
    Replay,
};
use anyhow::{anyhow, bail, ensure, Context, Result};
use clap::{CommandFactory, Parser};
use flashbed_ftl::settings::{Key, Settings};
use flashbed_trace::Source;
use serde_json::Value;
use sha2::{Digest, Sha256};
use std::{
    ffi::OsString,
    fmt,
    os::unix::{ffi::OsStrExt, fs::MetadataExt},
    path::{Path, PathBuf},
};
use toml::de::DeValue;

const MAX_BYTES: u64 = 1 << 20;
const MAX_POINTS: usize = 100_000;
/// The length of a point's id.
pub(super) const ID_DIGITS: usize = 24;
/// The newest version of the format, and the one that a file without `format` has.
const FORMAT: &str = "1";
/// The options of `replay` that a grid has no use for.
const FOREIGN_OPTIONS: &[&str] = &[
    "device",
    "save",
    "latency-log",
    "set",
    "ftl",
    "capacity",
    "profile",
    "help",
];

/// One value of one axis.
pub(super) struct Choice {
    pub(super) axis: String,
    /// As the grid has it.
    pub(super) value: String,
    /// For `replay`.
    argument: Option<OsString>,
    /// Tells it from any other, and from itself once its file has changed.
    identity: Vec<u8>,
    /// The files that it names.
    files: Vec<PathBuf>,
}

impl Choice {
    fn new(axis: &str, value: &str, argument: Option<String>) -> Self {
        let identity = argument.clone().unwrap_or_default().into();
        Self {
            axis: axis.into(),
            value: value.into(),
            argument: argument.map(Into::into),
            identity,
            files: Vec::new(),
        }
    }

    /// A file, by its path from `folder`, as the argument after `lead`.
    fn of_file(axis: &str, value: &str, folder: &Path, lead: &str) -> Result<Self> {
        let path = folder.join(value);
        let found = path
            .canonicalize()
            .and_then(|path| Ok((path.metadata()?, path)));
        let (metadata, path) =
            found.with_context(|| format!("cannot read the {axis} {}", path.display()))?;
        ensure!(
            metadata.is_file(),
            "the {axis} {} is not a file",
            path.display()
        );
        let mut argument = OsString::from(lead);
        argument.push(&path);
        // A blktrace has one for each CPU.
        let files = match axis {
            "trace" => Source::files(&path, None)?,
            _ => vec![path],
        };
        let mut identity = argument.as_bytes().to_vec();
        for file in &files {
            let found = file.metadata()?;
            let stamp = format!(" {} {}.{}", found.len(), found.mtime(), found.mtime_nsec());
            identity.extend(stamp.bytes());
        }
        Ok(Self {
            axis: axis.into(),
            value: value.into(),
            argument: Some(argument),
            identity,
            files,
        })
    }

    fn of_setting(name: &str, value: &str, folder: &Path) -> Result<Self> {
        let key = settings::key_named(name)?;
        let checked = settings::set(&mut Settings::default(), key, value);
        if key == Key::Profile && checked.is_err() {
            return Self::of_file(key.name(), value, folder, "--profile=");
        }
        let argument = format!("--set={}={value}", key.name());
        checked.map(|()| Self::new(key.name(), value, Some(argument)))
    }

    fn of_option(name: &str, value: &str, folder: &Path) -> Result<Self> {
        let (long, command) = (
            name.trim().to_lowercase().replace('_', "-"),
            Replay::command(),
        );
        let usable = || {
            command.get_arguments().filter(|option| {
                option
                    .get_long()
                    .is_some_and(|long| !FOREIGN_OPTIONS.contains(&long))
            })
        };
        let Some(option) = usable().find(|option| option.get_long() == Some(&long)) else {
            bail!(
                "{name:?} is not one of the options: {}",
                Vec::from_iter(usable().filter_map(|option| option.get_long())).join(", ")
            );
        };
        if long == "image" && value != "false" {
            return Self::of_file("image", value, folder, "--image=");
        }
        let argument = match (
            option.get_action().takes_values(),
            &value.to_lowercase()[..],
        ) {
            (_, "false") => None,
            (false, "true") => Some(format!("--{long}")),
            (false, _) => bail!("{name} takes true or false"),
            (true, _) => Some(format!("--{long}={value}")),
        };
        parse(
            ["trace".into()]
                .into_iter()
                .chain(argument.clone().map(Into::into)),
        )?;
        Ok(Self::new(&long.replace('-', "_"), value, argument))
    }
}

fn parse(arguments: impl Iterator<Item = OsString>) -> Result<Replay> {
    Replay::try_parse_from(["replay".into()].into_iter().chain(arguments)).map_err(|error| {
        let text = error.to_string();
        anyhow!(
            "{}",
            text.lines()
                .next()
                .unwrap_or_default()
                .trim_start_matches("error: ")
        )
    })
}

/// A choice on each axis.
pub(super) struct Point<'a>(pub(super) Vec<&'a Choice>);

impl Point<'_> {
    /// The same for the same work, wherever it stands in whichever grid.
    pub(super) fn id(&self) -> String {
        let mut identities = Vec::from_iter(
            self.0
                .iter()
                .map(|choice| &choice.identity[..])
                .filter(|identity| !identity.is_empty()),
        );
        identities.sort_unstable();
        let digest = Sha256::new()
            .chain_update(env!("CARGO_PKG_VERSION"))
            .chain_update(identities.join(&0))
            .finalize();
        format!("{digest:x}")[..ID_DIGITS].into()
    }

    pub(super) fn replay(&self) -> Result<Value> {
        let args = parse(self.0.iter().filter_map(|choice| choice.argument.clone()))?;
        Ok(args
            .replay(|_| ())?
            .reports
            .first()
            .context("the replay gave no report")?
            .to_json())
    }
}

impl fmt::Display for Point<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &Vec::from_iter(
                self.0
                    .iter()
                    .map(|choice| format!("{}={:?}", choice.axis, choice.value)),
            )
            .join(" "),
        )
    }
}

/// Adds the axis for a value or a list of them.
fn add_axis(
    axes: &mut Vec<Vec<Choice>>,
    name: &str,
    value: &DeValue<'_>,
    choose: impl Fn(&str) -> Result<Choice>,
) -> Result<()> {
    let values = match value {
        DeValue::Array(values) => values.iter().map(|value| scalar(value.get_ref())).collect(),
        _ => scalar(value).map(|value| vec![value]),
    };
    let values: Vec<String> = values
        .filter(|values| !values.is_empty())
        .with_context(|| format!("{name} takes a value, or a list of one or more"))?;
    let size = axes.iter().map(Vec::len).product::<usize>() * values.len();
    ensure!(
        size <= MAX_POINTS,
        "with {name} the grid has {size} points, over the limit of {MAX_POINTS}"
    );
    let axis = values
        .iter()
        .map(|value| choose(value))
        .collect::<Result<Vec<_>>>()?;
    ensure!(
        axes.iter().all(|other| other[0].axis != axis[0].axis),
        "{name} is given twice"
    );
    axes.insert(
        if axis[0].axis == "trace" {
            0
        } else {
            axes.len()
        },
        axis,
    );
    Ok(())
}

/// The axes of a grid. Its points are made one at a time.
pub(super) struct Grid(Vec<Vec<Choice>>);

impl Grid {
    pub(super) fn len(&self) -> usize {
        self.0.iter().map(Vec::len).product()
    }

    /// The last axis changes fastest, and the traces slowest.
    pub(super) fn point(&self, index: usize) -> Point<'_> {
        let mut stride = self.len();
        Point(Vec::from_iter(self.0.iter().map(|axis| {
            stride /= axis.len();
            &axis[index / stride % axis.len()]
        })))
    }

    /// Its traces, profiles and images, each with its axis.
    pub(super) fn files(&self) -> impl Iterator<Item = (&str, &Path)> {
        let choices = self.0.iter().flatten();
        choices.flat_map(|choice| choice.files.iter().map(|file| (&choice.axis[..], &**file)))
    }
}

pub(super) fn read(path: &Path) -> Result<Grid> {
    let (file, folder) = (
        TomlFile::read(path, "grid", MAX_BYTES)?,
        path.parent().unwrap_or(path),
    );
    let (table, mut axes, mut sections) = (file.parse(FORMAT)?, Vec::new(), Vec::new());
    file.for_each(&table, |name, value| {
        match (&name.to_lowercase()[..], value) {
            ("traces" | "trace", _) => add_axis(&mut axes, name, value, |trace| {
                Choice::of_file("trace", trace, folder, "")
            }),
            (kind @ ("settings" | "options"), DeValue::Table(section)) => {
                sections.push((kind == "settings", section));
                Ok(())
            }
            _ => bail!("{name:?} is not traces, [settings] or [options]"),
        }
    })?;
    ensure!(
        !axes.is_empty(),
        "{}: the grid needs traces = [\"FILE\"], above its sections",
        file.name
    );
    for (are_settings, section) in sections {
        file.for_each(section, |name, value| {
            add_axis(&mut axes, name, value, |value| {
                if are_settings {
                    Choice::of_setting(name, value, folder)
                } else {
                    Choice::of_option(name, value, folder)
                }
            })
        })?;
    }
    Ok(Grid(axes))
}
