// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed cmd`: any sub-typed command, from the shell.

use crate::output::{self, Format};
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_client::{
    abi::*, unit_to_json, Channel, Command, Completion, Descriptor, Metadata, Name,
};
use flashbed_ftl::drive::commands::{Flow, Scope, Spec};
use flashbed_harness::{
    files::{all_bytes, Uses},
    text::number,
    Device,
};
use serde_json::json;
use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

/// The commands that `flashbedd` answers, and whether they take data.
const FORWARDED: [(&str, u32, bool); 2] = [
    ("copy", FLASHBED_COPY, false),
    ("compare_and_write", FLASHBED_COMPARE_AND_WRITE, true),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The device, or a partition of it
    name: String,

    /// A name that `flashbed info` lists, copy, compare-and-write, or a number
    #[arg(value_parser = subtype)]
    subtype: u32,

    /// The first unit of a logical, raw or fsdv command
    #[arg(long, default_value = "0", value_parser = number::<u64>)]
    address: u64,

    /// For the sub-type to define; share, remap and copy take their source here
    #[arg(long, default_value = "0", value_parser = number::<u64>)]
    argument: u64,

    /// How many units [default: as the data or the names say, or 1]
    #[arg(long)]
    count: Option<u32>,

    /// A unit's name, with its migration's ticket to acknowledge it; may be repeated
    #[arg(long = "name", value_name = "ADDRESS:STAMP[:TICKET]", value_parser = descriptor)]
    names: Vec<Descriptor>,

    /// Up to 48 bytes, to write with each unit or to check in a read or a free
    #[arg(long, value_name = "TEXT", value_parser = metadata)]
    metadata: Option<Metadata>,

    /// For ftl=fsdv: the file that the units belong to, or that the command is about
    #[arg(long, value_name = "N", value_parser = number::<u64>, conflicts_with = "metadata")]
    inode: Option<u64>,

    /// The data to send [default: standard input, if the command needs data]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,

    /// Where the data goes [default: standard output, in place of the report, if the command reads]
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

fn subtype(text: &str) -> Result<u32, String> {
    let built_in = Spec::ALL.iter().map(|spec| (spec.name, spec.number));
    let known = built_in.chain(FORWARDED.map(|(name, number, _)| (name, number)));
    let wanted = text.to_ascii_lowercase().replace('-', "_");
    let named = known
        .clone()
        .find(|(name, _)| *name == wanted)
        .map(|(_, number)| number);
    named.or_else(|| number(text).ok()).ok_or_else(|| {
        format!(
            "it takes a number, or one of {}",
            Vec::from_iter(known.map(|(name, _)| name)).join(", ")
        )
    })
}

fn descriptor(text: &str) -> Result<Descriptor, &'static str> {
    let (address, stamp, ticket) = match text
        .split(':')
        .map(number)
        .collect::<Result<Vec<_>, _>>()
        .as_deref()
    {
        Ok(&[address, stamp]) => (address, stamp, 0),
        Ok(&[address, stamp, ticket]) => (address, stamp, ticket),
        _ => return Err("it takes two or three numbers, with colons between"),
    };
    Ok(Descriptor {
        name: Name { address, stamp },
        ticket,
        ..Descriptor::default()
    })
}

fn metadata(text: &str) -> Result<Metadata, &'static str> {
    let mut metadata = Metadata::default();
    metadata
        .0
        .get_mut(..text.len())
        .ok_or("it takes at most 48 bytes")?
        .copy_from_slice(text.as_bytes());
    Ok(metadata)
}

fn read_input(path: &Path) -> Result<Vec<u8>> {
    let source: Box<dyn Read> = match path == Path::new("-") {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path).with_context(|| path.display().to_string())?),
    };
    all_bytes(
        source,
        FLASHBED_MAX_DATA as usize,
        "the data",
        "the data is over 1 MiB, the limit of a command",
    )
}

impl Args {
    fn command(&self, spec: Option<&Spec>, channel: &impl Channel) -> Result<Command> {
        let unit_bytes = channel.info().unit_bytes;
        let counts_bytes = spec.is_some_and(Spec::counts_bytes);
        let needs_data = spec.is_some_and(|spec| spec.data.goes_in())
            || FORWARDED
                .iter()
                .any(|&(_, number, has_data)| number == self.subtype && has_data);
        let input = self
            .input
            .as_deref()
            .or(needs_data.then_some(Path::new("-")));
        Uses::default()
            .reads("the device", [Path::new("/dev").join(&self.name)])
            .reads("the data", input)
            .writes("--output", &self.output)
            .check()?;
        let data = input.map(read_input).transpose()?.unwrap_or_default();
        let per_unit = if self.subtype == FLASHBED_COMPARE_AND_WRITE {
            2 * unit_bytes
        } else {
            unit_bytes
        };
        ensure!(
            !needs_data || counts_bytes || !data.is_empty() && data.len() % per_unit == 0,
            "the data is {} bytes; it must be a multiple of {per_unit}",
            data.len()
        );

        let count = self.count.unwrap_or(match spec {
            Some(spec) if spec.has_no_range() => 0,
            _ if !self.names.is_empty() => self.names.len() as u32,
            _ if needs_data && !counts_bytes => (data.len() / per_unit) as u32,
            _ => 1,
        });
        let mut command = Command::new(self.subtype, self.address, count)
            .with_argument(self.argument)
            .with_data(data);
        let Some(spec) = spec else { return Ok(command) };
        if spec.descriptors != Flow::Absent {
            command.units = match self.names.as_slice() {
                [] if spec.scope == Scope::Fsdv => (0..count.min(FLASHBED_MAX_UNITS))
                    .map(|index| Descriptor::in_file(self.address.saturating_add(index.into()), 0))
                    .collect(),
                [] => vec![Descriptor::default(); count.min(FLASHBED_MAX_UNITS) as usize],
                names => names.into(),
            };
            command.units.iter_mut().for_each(|unit| {
                unit.metadata = self
                    .metadata
                    .or(self.inode.map(Metadata::of_inode))
                    .unwrap_or_default()
            });
            command.check_metadata = self.metadata.is_some()
                && [FLASHBED_PHYSICAL_READ, FLASHBED_FREE].contains(&self.subtype);
        }
        Ok(if spec.data.comes_out() {
            command.with_room(channel.info())
        } else {
            command
        })
    }
}

/// What an errno means when a command gives it.
fn cause(errno: i32, subtype: u32) -> Option<&'static str> {
    Some(match errno {
        libc::EOPNOTSUPP => match subtype {
            FLASHBED_FORWARDED_FIRST..FLASHBED_USER_FIRST => {
                "no handler has claimed this command, or knows it; start flashbedd on the device"
            }
            FLASHBED_USER_FIRST..=FLASHBED_FORWARDED_LAST => {
                "no handler has claimed this sub-type; start your own on the device, since flashbedd has only those below 0x8100"
            }
            _ => "the FTL has no such command; `flashbed info` lists those that it has",
        },
        libc::EINVAL if [FLASHBED_REMAP, FLASHBED_SHARE].contains(&subtype) => "the source and the target overlap, or the partition does not start at a unit",
        libc::EMSGSIZE if [FLASHBED_REMAP, FLASHBED_SHARE].contains(&subtype) => "it takes no data, and a count of 1 unit to 256 MiB",
        libc::EFBIG if subtype == FLASHBED_DELAY => "a delay is at most a second",
        libc::EBUSY if subtype == FLASHBED_BEGIN => "64 transactions are open",
        libc::EMLINK => "at most 255 addresses can share a unit",
        libc::ECANCELED => "a transaction ends with its channel, so only a program can commit one",
        libc::EPERM => "a partition takes only the commands on logical units",
        libc::EMSGSIZE => "the count, the names and the data do not suit the command",
        libc::ERANGE => "an address is past the end",
        libc::EINVAL => "the address is not the start of a page or block, the partition does not start at a unit, or the argument is not valid",
        libc::ESTALE => "the name is not that of live data, or the metadata differs",
        libc::EIO => "the power is off, the data cannot be read, or the block is bad",
        libc::ENOENT => "no such migration is pending, or there is no such object or key",
        libc::ENOSPC => "the device is full, or at its ram_limit",
        libc::ENOBUFS => "the remap table is full; acknowledge the migrations",
        libc::EILSEQ => {
            "NAND programs a block's pages in order, once between erases, and reads only those"
        }
        libc::EBADE => "the device does not hold the expected data",
        libc::ETIMEDOUT => "the handler did not answer within forward_timeout_ms, or the turn of this ticket has ended",
        libc::EALREADY => "another de-virtualizer has its turn",
        libc::EBUSY => "a de-virtualizer has kept the file or the block for too long",
        libc::ECONNRESET => "the handler has gone",
        _ => return None,
    })
}

fn report(completion: &Completion, has_units: bool, format: Format) -> Result<()> {
    let units = completion.command.units.iter().take(if has_units {
        completion.done as usize
    } else {
        0
    });
    let latency_us = completion.latency.as_nanos() as f64 / 1e3;
    if format == Format::Json {
        let units = Vec::from_iter(units.map(unit_to_json));
        return output::json(
            &json!({"done": completion.done, "result": completion.result, "latency_us": latency_us, "units": units}),
        );
    }
    let names = units.map(|unit| {
        vec![
            "name".into(),
            match (completion.command.subtype, unit.name) {
                (FLASHBED_GET_ADDRESS, Name { address, stamp }) => {
                    format!("{address}:{stamp}:{}", unit.ticket)
                }
                (FLASHBED_GET_INODES, Name { address, stamp }) => {
                    format!("{address}:{stamp} of inode {}", unit.metadata.inode())
                }
                (_, Name { address, stamp }) => format!("{address}:{stamp}"),
            },
        ]
    });
    let rest = [
        ("result", completion.result.to_string()),
        ("latency", format!("{latency_us:.0} µs")),
    ];
    output::table(names.chain(rest.map(|(label, text)| vec![label.into(), text])))
}

pub(crate) fn send(args: &Args, format: Format) -> Result<()> {
    let spec = Spec::numbered(args.subtype);
    let mut channel = Device::channel_to(&args.name, spec.is_none_or(Spec::modifies))?;
    let completion = channel.execute(args.command(spec, &channel)?)?;
    let has_units = spec.is_some_and(|spec| spec.descriptors.comes_out());

    if let Err(error) = completion.status() {
        if completion.done > 0 {
            report(&completion, has_units, format)?;
        }
        return Err(match cause(completion.errno, args.subtype) {
            Some(cause) => anyhow!("{cause}: {error}"),
            None => error.into(),
        });
    }
    let mut data = &completion.command.data[..];
    if spec.is_some_and(|spec| spec.counts_bytes() && spec.data.comes_out()) {
        data = &data[..completion.result as usize];
    }
    match &args.output {
        Some(path) => fs::write(path, data).with_context(|| path.display().to_string())?,
        None if format == Format::Table && spec.is_some_and(|spec| spec.data.comes_out()) => {
            return output::raw(data);
        }
        None => {}
    }
    report(&completion, has_units, format)
}
