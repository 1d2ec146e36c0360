// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Warnings for the settings that were given in vain.

use crate::progress::say;
use flashbed_ftl::settings::{Config, Key, Settings};

/// What comes after the setting in each such warning.
const NO_EFFECT: &str = " has no effect ";

/// What becomes of a drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Life {
    /// It is simulated for one workload or trace.
    Brief,
    /// It is a device or an image, whose faults can change later.
    Lasting,
}

/// What a simulated workload never meets.
fn needs_device(config: &Config, key: Key) -> Option<&'static str> {
    Some(match key.name() {
        _ if !config.takes(key.topic()) => return None,
        "queue_depth" => "in a simulation, where --iodepth limits the requests in flight",
        "delay" | "forward_timeout_ms" | "block_timeout_ms" | "badblocks_once" => "in a simulation",
        "max_sectors" | "poll_queues" | "shared_tag_bitmap" | "write_cache" | "fua"
        | "timeout_inject_ppm" | "requeue_inject_ppm" | "interface" | "nvme_controller" => {
            "in a simulation, which has no block layer"
        }
        _ if key.topic() == Key::TaskletFuel.topic() => "where no tasklet runs",
        _ => return None,
    })
}

/// A warning for each setting that was `given`, and has no effect on any of `configs`.
pub fn ineffective(given: &Settings, configs: &[Config], life: Life) -> Vec<String> {
    let warning = |config: &Config, key: Key| {
        let may_change = life == Life::Lasting
            && key.is_fault()
            && config.takes(Key::ReadUs.topic())
            && config.takes(key.topic());
        let found = config.ineffective(given).find(|found| found.key() == key);
        let of_simulation = needs_device(config, key).filter(|_| life == Life::Brief);
        let of_simulation =
            of_simulation.map(|why| format!("{}={}{NO_EFFECT}{why}", key.name(), given.value(key)));
        found
            .filter(|_| !may_change)
            .map(|found| found.to_string())
            .or(of_simulation)
    };
    let on_all = |&key: &Key| {
        let each: Option<Vec<_>> = configs.iter().map(|config| warning(config, key)).collect();
        each?.into_iter().next()
    };
    let keys = Key::ALL.iter().filter(|&&key| given.is_given(key));
    keys.filter_map(on_all).collect()
}

/// The same for one drive, and says them on standard error.
pub fn warn_of_ineffective(given: &Settings, config: &Config, life: Life) -> Vec<String> {
    let warnings = ineffective(given, std::slice::from_ref(config), life);
    for warning in &warnings {
        say(format_args!("warning: {warning}"));
    }
    warnings
}

/// The name of the setting that `warning` says has no effect, if it says that.
#[cfg(feature = "clap")]
pub(crate) fn setting_in(warning: &str) -> Option<&str> {
    Some(warning.split_once(NO_EFFECT)?.0.split_once('=')?.0)
}
