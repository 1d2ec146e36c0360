// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed tasklet`.

use crate::output::{self, Format};
use anyhow::{anyhow, bail, ensure, Context, Result};
use flashbed_client::{abi::*, Channel};
use flashbed_ftl::settings::parse_size;
use flashbed_harness::{
    files::{all_bytes, Uses},
    image, signals,
    text::{decode, number},
    Device,
};
use flashbed_tasklet::{
    run_in_drive, run_on_host, Input, Job, Module, Outcome, Tasklets, ANALYSER, FILTER,
};
use serde_json::json;
use std::{fs::File, io, path::PathBuf};

const MAX_LINES_BYTES: usize = 16 << 20;

#[derive(clap::Args)]
#[command(
    after_help = "Without an INPUT, each line of standard input is one: `INPUT`, or `DRIVE<tab>INPUT`, which may follow a key and a tab.
The results go to standard output, and the modelled costs to standard error as Hadoop's counters."
)]
pub(crate) struct Args {
    /// analyser, filter, or a file of WebAssembly, binary or text
    module: PathBuf,

    /// An object's id, or OFFSET+LENGTH of the block device
    #[arg(value_name = "INPUT", value_parser = input, requires = "drive")]
    inputs: Vec<Input>,

    /// The device, which flashbedd must serve, or an image by a path with a slash
    #[arg(long, visible_aliases = ["device", "image"], value_name = "DRIVE")]
    drive: Option<String>,

    /// Up to 8 numbers for the tasklet, with commas between
    #[arg(short, long, value_name = "N", value_delimiter = ',', value_parser = number::<u64>)]
    parameters: Vec<u64>,

    /// Read the data over the host link and compute on the host, to compare
    #[arg(long)]
    on_host: bool,
}

fn input(text: &str) -> Result<Input, &'static str> {
    let size = |text: &str| parse_size(text.trim());
    match text.split_once('+') {
        Some((offset, len)) => size(offset)
            .zip(size(len))
            .map(|(offset, len)| Input::Range(offset, len)),
        None => number(text.trim()).ok().map(Input::Object),
    }
    .ok_or("an input is an object's id, or OFFSET+LENGTH such as 0+64MiB")
}

impl Args {
    fn source(&self) -> Result<Vec<u8>> {
        let name = self.module.display().to_string();
        let bytes = match name.to_lowercase().as_str() {
            "analyser" | "analyzer" => return Ok(ANALYSER.into()),
            "filter" => return Ok(FILTER.into()),
            _ => {
                let file =
                    File::open(&self.module).with_context(|| format!("cannot read {name}"))?;
                all_bytes(
                    file,
                    FLASHBED_MAX_DATA as usize,
                    &name,
                    format!("{name} is over 1 MiB"),
                )?
            }
        };
        Ok(if bytes.starts_with(b"\0asm") {
            bytes
        } else {
            decode(&bytes).into()
        })
    }

    /// Each drive with its inputs, in the order in which they first come.
    fn splits(&self) -> Result<Vec<(String, Vec<Input>)>> {
        if let (Some(drive), [_, ..]) = (&self.drive, &self.inputs[..]) {
            return Ok(vec![(drive.clone(), self.inputs.clone())]);
        }
        let mut splits = Vec::<(String, Vec<Input>)>::new();
        let lines = all_bytes(
            io::stdin(),
            MAX_LINES_BYTES,
            "standard input",
            "standard input is over 16 MiB",
        )?;
        for (number, line) in (1..).zip(decode(&lines).lines()) {
            let (drive, text) = match (&Vec::from_iter(line.trim().split('\t').map(str::trim))[..], &self.drive) {
                ([""], _) => continue,
                ([text] | [_, text], Some(drive)) => (drive.as_str(), *text),
                ([drive, text] | [_, drive, text], _) => (*drive, *text),
                _ => bail!("line {number} of standard input is not DRIVE<tab>INPUT; with --drive, INPUT is enough"),
            };
            let input = input(text).map_err(|why| {
                anyhow!("line {number} of standard input has {text:?}, but {why}")
            })?;
            match splits.iter_mut().find(|(other, _)| other == drive) {
                Some((_, inputs)) => inputs.push(input),
                None => splits.push((drive.into(), vec![input])),
            }
        }
        Ok(splits)
    }

    fn run_on(
        &self,
        drive: &str,
        (source, module): (&[u8], &Module),
        job: &Job,
    ) -> Result<Outcome> {
        let (mut channel, settings): (Box<dyn Channel>, _) = match image::path_in(drive) {
            Some(path) => {
                let emulator = image::emulate(path)?;
                Tasklets::install(&emulator);
                (Box::new(emulator.channel()), emulator.settings())
            }
            None => {
                let device = Device::find(drive)?;
                (Box::new(device.channel(!self.on_host)?), device.settings()?)
            }
        };
        if self.on_host {
            return Ok(run_on_host(&mut *channel, &settings, module, job)?);
        }
        signals::catch()?;
        Ok(run_in_drive(&mut *channel, source, job, &|| {
            signals::check().is_ok()
        })?)
    }
}

pub(crate) fn run(args: &Args, format: Format) -> Result<()> {
    ensure!(
        args.parameters.len() <= FLASHBED_TASKLET_PARAMETERS as usize,
        "a tasklet takes at most {FLASHBED_TASKLET_PARAMETERS} parameters"
    );
    let source = args.source()?;
    // Here too, since only an errno comes back from a load.
    let (module, mut reports) = (Module::new(&source)?, Vec::new());
    let splits = args.splits()?;
    let images = splits.iter().filter_map(|(drive, _)| image::path_in(drive));
    Uses::default()
        .reads("the module", [&args.module])
        .reads("the image", images)
        .check()?;
    for (drive, inputs) in splits {
        let outcome = args
            .run_on(
                &drive,
                (&source, &module),
                &Job::new(&args.parameters, inputs),
            )
            .with_context(|| drive.clone())?;
        let micros = |time: std::time::Duration| time.as_micros() as u64;
        let counters = [
            ("input_bytes", outcome.input_bytes),
            ("instructions", outcome.instructions),
            ("dram_accesses", outcome.dram_accesses),
            ("modelled_read_us", micros(outcome.read)),
            ("modelled_cpu_us", micros(outcome.cpu)),
            ("modelled_dram_us", micros(outcome.dram)),
            ("modelled_link_us", micros(outcome.link)),
            ("modelled_elapsed_us", micros(outcome.elapsed())),
            (
                "modelled_drive_uj",
                (outcome.drive_joules * 1e6).round() as u64,
            ),
            (
                "modelled_host_uj",
                (outcome.host_joules * 1e6).round() as u64,
            ),
        ];
        if format == Format::Json {
            let mut report =
                json!({"drive": drive, "results": String::from_utf8_lossy(&outcome.results)});
            counters
                .iter()
                .for_each(|&(name, value)| report[name] = value.into());
            reports.push(report);
        } else {
            output::raw(&outcome.results)?;
            counters
                .iter()
                .for_each(|(name, value)| eprintln!("reporter:counter:flashbed,{name},{value}"));
        }
    }
    if format == Format::Json {
        output::json(&reports.into())?;
    }
    Ok(())
}
