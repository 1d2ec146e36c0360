// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed power-cut` and `power-on`.

use crate::output::{self, Format};
use anyhow::{bail, Context, Result};
use flashbed_ftl::{
    drive::{Control, Trigger},
    settings::Key,
    stats::Stat,
    types::Nanos,
};
use flashbed_harness::{
    progress::say,
    report::Power,
    text::{rounded, seconds},
    Device,
};
use nwfs::Claim;
use serde_json::json;
use std::{
    fs::File,
    io::ErrorKind,
    os::unix::fs::OpenOptionsExt,
    path::PathBuf,
    time::{Duration, Instant},
};

#[derive(clap::Args)]
pub(crate) struct Cut {
    /// The device
    name: String,

    /// Return now, and cut in the Nth flash operation from now, even one of a power-on
    #[arg(long, value_name = "N", group = "when", value_parser = clap::value_parser!(u64).range(1..))]
    after: Option<u64>,

    /// The same, as the Nth request or sub-typed command from now arrives
    #[arg(long, value_name = "N", group = "when", value_parser = clap::value_parser!(u64).range(1..))]
    at_request: Option<u64>,

    /// The same, as the Nth flush arrives, before that has written anything
    #[arg(long, value_name = "N", group = "when", value_parser = clap::value_parser!(u64).range(1..))]
    at_flush: Option<u64>,

    /// The same, after so long
    #[arg(long, value_name = "SECONDS", group = "when", value_parser = seconds)]
    after_seconds: Option<Duration>,
}

#[derive(clap::Args)]
pub(crate) struct On {
    /// The device. If it has power, this only calls off a cut that is still to come
    name: String,
}

fn warn(warnings: &[String], name: &str) {
    for warning in warnings {
        say(format_args!("warning: {name}: {warning}"));
    }
}

pub(crate) fn cut(args: &Cut, format: Format) -> Result<()> {
    let device = Device::find(&args.name)?;
    let (name, before) = (&device.name, Power::of(&device.stats()?));
    let time = args
        .after_seconds
        .map(|time| Trigger::Time(Nanos(time.as_nanos() as u64)));
    let trigger = args
        .at_request
        .map(Trigger::Request)
        .or(args.at_flush.map(Trigger::Flush))
        .or(time);
    device.control(trigger.map_or(
        Control::PowerCut(args.after.unwrap_or(0)),
        Control::PowerCutAt,
    ))?;

    let (settings, mut warnings) = (device.settings()?, Vec::new());
    if args.after.is_some() && settings.value(Key::Ftl).choice() == Some("nvram") {
        warnings.push("ftl=nvram has no flash operations, so this cut will never strike".into());
    }
    if args.at_flush.is_some() && settings.get(Key::WriteCache) == 0 {
        warnings.push(
            "Linux sends no flush to a device with write_cache=0, so this cut may never strike"
                .into(),
        );
    }
    if let Some(option) = before.armed() {
        warnings.push(format!("this replaces a cut that was armed ({option})"));
    }
    warn(&warnings, name);
    let restore = format!("`flashbed power-on {name}` restores it");
    let armed = [
        ("flash operation", args.after),
        ("request", args.at_request),
        ("flush", args.at_flush),
    ];
    let armed = armed
        .into_iter()
        .find_map(|(what, count)| Some(format!("{what} {}", count?)));
    match (format, armed, args.after_seconds, before.is_on) {
        (Format::Json, ..) => output::json(&json!({
            "device": name,
            "was_off": !before.is_on,
            "after": args.after.unwrap_or(0),
            "at_request": args.at_request.unwrap_or(0),
            "at_flush": args.at_flush.unwrap_or(0),
            "after_seconds": args.after_seconds.unwrap_or_default().as_secs_f64(),
            "warnings": warnings,
        })),
        (_, _, Some(time), _) => output::line(format_args!(
            "{name}: a cut is armed for {} s from now",
            time.as_secs_f64()
        )),
        (_, None, _, true) => output::line(format_args!("{name}: the power is cut; {restore}")),
        (_, None, _, false) => {
            output::line(format_args!("{name}: the power is off already; {restore}"))
        }
        (_, Some(armed), _, true) => {
            output::line(format_args!("{name}: a cut is armed for {armed} from now"))
        }
        (_, Some(armed), _, false) => output::line(format_args!(
            "{name}: the power is off, and a cut is armed for {armed} from the start of power-on"
        )),
    }
}

/// A warning for each file system on `device`, whose caches would hide what a cut has lost.
fn mount_warnings(device: &Device) -> Result<Vec<String>> {
    let mounted = |node: PathBuf| {
        let place = Claim::mounted_on(&node).ok()??;
        Some(format!(
            "{} is still mounted on {place}, whose caches hide what the cut has lost; unmount it, and mount it again",
            node.display()
        ))
    };
    let mut warnings = Vec::from_iter(device.nodes()?.into_iter().filter_map(mounted));
    let claimed = File::options()
        .read(true)
        .custom_flags(libc::O_EXCL)
        .open(device.node());
    if warnings.is_empty() && claimed.is_err_and(|error| error.kind() == ErrorKind::ResourceBusy) {
        warnings.push("it is still in use, as by device-mapper, swap or a mount in another namespace, whose caches may hide what the cut has lost".into());
    }
    Ok(warnings)
}

pub(crate) fn on(args: &On, format: Format) -> Result<()> {
    let device = Device::find(&args.name)?;
    let before = device.stats()?;
    let (was_off, mut warnings) = (!Power::of(&before).is_on, Vec::new());
    if was_off {
        device.drop_cache()?;
        warnings = mount_warnings(&device)?;
    }
    let start = Instant::now();
    let outcome = device.control(Control::PowerOn);
    let counted = device.stats()?.since(&before);
    if outcome.is_err() && counted.get(Stat::PowerCuts) > 0 {
        bail!(
            "{}: the power was cut again during the recovery; run power-on once more",
            device.name
        );
    }
    outcome.with_context(|| format!("{} stays off, with its data", device.name))?;

    match (was_off, Power::of(&before).cut_after, Power::of(&counted).cut_after) {
        (false, after @ 1.., _) => warnings.push(format!(
            "the armed cut never struck, and is called off; it was {after} flash operations away"
        )),
        (true, _, after @ 1..) => warnings.push(format!(
            "the armed cut did not strike in the recovery, and is {after} flash operations away; another power-on calls it off"
        )),
        _ => {}
    }
    let power = Power::of(&before);
    if let Some(option) = power
        .armed()
        .filter(|_| power.trigger.is_some() && !was_off)
    {
        warnings.push(format!(
            "the armed cut ({option}) never struck, and is called off"
        ));
    }
    warn(&warnings, &device.name);

    let recovery = Duration::from_nanos(if was_off {
        counted.get(Stat::PowerRecoveryNs)
    } else {
        0
    });
    // A drive is not ready before that. Requests would wait for it too.
    if device.settings()?.get(Key::Delay) != 0 {
        std::thread::sleep(recovery.saturating_sub(start.elapsed()));
    }
    let [reads, programs, erases] = [Stat::FlashReads, Stat::FlashPrograms, Stat::FlashErases]
        .map(|stat| if was_off { counted.get(stat) } else { 0 });
    match format {
        Format::Json => output::json(&json!({
            "device": device.name,
            "was_off": was_off,
            "recovery_us": recovery.as_secs_f64() * 1e6,
            "flash": {"reads": reads, "programs": programs, "erases": erases},
            "warnings": warnings,
        })),
        Format::Table if was_off => output::line(format_args!(
            "{}: recovered in {} ms of modelled time, with {reads} reads, {programs} programs and {erases} erases",
            device.name,
            rounded(recovery.as_secs_f64() * 1e3)
        )),
        Format::Table => output::line(format_args!("{} has power", device.name)),
    }
}
