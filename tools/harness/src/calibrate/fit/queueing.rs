// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Queueing formulas for what the simulator would give. They are a tenth or two off but thousands of
//! times quicker, so they choose the guesses that are worth simulating. No reported figure is theirs.

use super::knobs::{collects, Guess};
use crate::{
    calibrate::{
        workloads::{in_flight, is_mixed, is_read},
        Figures,
    },
    measured::{Operation, Point},
};
use flashbed_ftl::settings::Key::*;

/// The longest of `times`, rounded off where two are close, so that each has a slope.
fn slowest(times: &[f64]) -> f64 {
    let sum: f64 = times.iter().map(|time| time.powi(16)).sum();
    sum.sqrt().sqrt().sqrt().sqrt()
}

/// The write amplification of greedy collection under even random writes, with `ratio` times as
/// much flash as data. A victim's valid share `v` solves `v = exp(-ratio * (1 - v))`.
pub(super) fn amplification(ratio: f64) -> f64 {
    let ratio = ratio.max(1.005);
    let mut free = (2.0 * (ratio - 1.0)).min(1.0);
    for _ in 0..4 {
        let valid = (-ratio * free).exp();
        free -= (free - 1.0 + valid) / (1.0 - ratio * valid);
    }
    1.0 / free
}

/// A request of a point, on a drive. Times are in nanoseconds.
struct Request<'a> {
    drive: &'a Guess,
    point: &'a Point,
    /// Its 4 KiB units, and those of a page.
    units: f64,
    per_page: f64,
    depth: f64,
    /// Its time on the link.
    link: f64,
}

/// What a request costs.
struct Cost {
    /// On an idle drive.
    latency: f64,
    /// Between two completions at the point's depth.
    interval: f64,
}

impl Request<'_> {
    /// The planes that sequential jobs use at a time.
    fn planes_in_order(&self) -> f64 {
        match self.drive[ZonePlanes] {
            0.0 => self.drive[Planes],
            width => self.drive[Planes].min(width * f64::from(self.point.jobs)),
        }
    }

    /// For so many `pages` side by side, that each take `cells` and `bus`.
    fn striped(&self, pages: f64, planes: f64, (cells, bus): (f64, f64)) -> f64 {
        let channels = self.drive[Channels].min(planes);
        let by_planes = (pages / planes).ceil() * (cells + bus)
            + bus * ((pages.min(planes) / channels).ceil() - 1.0);
        by_planes.max(cells + (pages / channels).ceil() * bus)
    }

    fn read(&self) -> Cost {
        let (drive, point) = (self.drive, self.point);
        let is_scattered = point.conditions.steady && !point.conditions.zoned;
        let per_page = if is_scattered { 1.0 } else { self.per_page };
        let (pages, in_page) = ((self.units / per_page).max(1.0), self.units.min(per_page));
        let whole = drive[ReadUs] + drive[RegisterUs];
        let sense = match drive[PartialReadUs] {
            partial if partial > 0.0 && self.units <= 1.0 => whole.min(partial + drive[RegisterUs]),
            _ => whole,
        };
        let bus = drive[BusControlUs] + in_page * drive[BusDataUs];
        let core = drive[ControllerReadUs] + self.units * drive[ControllerUnitUs];
        let outside = core + drive[FirmwareReadUs];
        let depth = match drive[ReadBuffer] {
            0.0 => self.depth,
            bytes => self.depth.min((bytes / point.bs as f64).max(1.0)),
        };
        let alone = |sense: f64, planes: f64| {
            let flash = self.striped(pages, planes, (sense, bus));
            outside + (flash + self.link / self.units).max(sense + bus / in_page + self.link)
        };
        let (core, channel) = (core / drive[ControllerCores], pages * bus / drive[Channels]);

        if point.operation == Operation::Read && !is_scattered {
            let (planes, share) = (self.planes_in_order(), in_page / per_page);
            if drive[ReadAhead] > 0.0 {
                let bus = drive[BusControlUs] + per_page * drive[BusDataUs];
                let window = drive[ReadAhead] / (4096.0 * per_page) * f64::from(point.jobs);
                let flash = pages * share * (whole + bus);
                let latency = outside + self.link.max(drive[RamUs]);
                let ahead = (flash + pages * share * latency) / window.max(depth * pages * share);
                let times = [
                    latency / depth,
                    flash / planes,
                    ahead,
                    pages * share * bus / drive[Channels],
                    core,
                    self.link,
                ];
                return Cost {
                    latency,
                    interval: slowest(&times),
                };
            }
            let sense = if drive[RegisterReuse] > 0.0 && sense == whole {
                sense * share
            } else {
                sense
            };
            // Requests for one page wait for each other.
            let together = (depth / f64::from(point.jobs)).min(1.0 / share);
            let latency = alone(sense, planes);
            let queued = latency + (sense + bus) * (together - 1.0) / 2.0;
            let times = [
                queued / depth,
                pages * (sense + bus) / planes,
                channel,
                core,
                self.link,
            ];
            return Cost {
                latency,
                interval: slowest(&times),
            };
        }

        // Each plane is a queue with a fixed service time: depth * interval = latency + wait, where
        // wait = crowding * plane / (interval - plane).
        let (latency, plane) = (
            alone(sense, drive[Planes]),
            pages * (sense + bus) / drive[Planes],
        );
        let apart = if is_scattered {
            pages.sqrt()
        } else {
            (1.0 - pages / drive[Planes]).max(0.0)
        };
        let mut interval = latency / depth;
        for _ in 0..2 {
            let busy = (channel / interval).min(0.9);
            let for_bus = bus * busy / (1.0 - busy) * (1.0 - drive[Channels] / drive[Planes]);
            let latency = latency + for_bus * (depth - 1.0) / (2.0 * depth);
            let crowding = (sense + bus) * apart * (depth - 1.0) / (2.0 * depth);
            let (sum, product) = (depth * plane + latency, plane * (latency - crowding));
            let by_planes =
                (sum + (sum * sum - 4.0 * depth * product).max(0.0).sqrt()) / (2.0 * depth);
            interval = slowest(&[by_planes, channel, core, self.link]);
        }
        Cost { latency, interval }
    }

    /// Flash for each byte written, without padding and parity.
    fn collected(&self) -> f64 {
        let (drive, conditions) = (self.drive, &self.point.conditions);
        if !collects(self.point) || !conditions.steady || self.point.operation == Operation::Write {
            return 1.0;
        }
        let stripe = drive[Planes] * drive[PagesPerBlock] * drive[PageSize];
        let reserve = drive[GcStartBlocks] * stripe / drive[Capacity];
        let filled = conditions
            .filled
            .filter(|&share| share > 0.0)
            .unwrap_or(1.0);
        amplification((1.0 + drive[SparePercent] / 100.0 - reserve / 2.0) / filled)
    }

    /// With the write amplification, and the share of the planes' time that a request a nanosecond takes.
    fn write(&self) -> (Cost, f64, f64) {
        let (drive, point) = (self.drive, self.point);
        let appends = f64::from(point.operation == Operation::Append);
        let core = drive[ControllerWriteUs]
            + appends * drive[ControllerAppendUs]
            + self.units * drive[ControllerUnitUs];
        let outside = core + drive[FirmwareWriteUs] + appends * drive[FirmwareAppendUs];
        let pages = match drive[WriteThrough] {
            0.0 => self.units / self.per_page,
            _ => (self.units / self.per_page).ceil(),
        };
        let bus = drive[BusControlUs] + self.per_page * drive[BusDataUs];
        let program = drive[ProgramUs] + drive[RegisterUs];
        let parity = if drive[ParityStripe] > 0.0 {
            1.0 + 1.0 / drive[ParityStripe]
        } else {
            1.0
        };

        let collected = self.collected();
        let valid = 1.0 - 1.0 / collected;
        let senses = if valid > 0.0 {
            collected * (1.0 - (1.0 - valid).powf(self.per_page))
        } else {
            0.0
        };
        let erases = if collects(point) {
            collected / drive[PagesPerBlock]
        } else {
            0.0
        };
        let on_bus = bus * (collected * parity + collected - 1.0);
        let on_plane = on_bus
            + collected * parity * program
            + senses * drive[ReadUs]
            + erases * drive[EraseUs];

        let mut planes = self.planes_in_order();
        let channel = pages * on_bus / drive[Channels].min(planes);
        let latency = if drive[WriteBuffer] > 0.0 {
            planes = planes.min(1.0 + drive[WriteBuffer] / 2.0 / drive[PageSize]);
            outside + self.link + drive[RamUs]
        } else {
            let flash = self.striped(pages.max(1.0), planes, (program, bus));
            let flash =
                (flash + self.link / pages.max(1.0)).max(program + bus + self.link) - self.link;
            outside + self.link + pages.min(1.0) * flash + (1.0 - pages.min(1.0)) * drive[RamUs]
        };
        let plane = pages * on_plane / planes;
        let times = [
            latency / self.depth,
            plane,
            channel,
            core / drive[ControllerCores],
            self.link,
        ];
        let cost = Cost {
            latency,
            interval: slowest(&times),
        };
        (
            cost,
            collected * parity * pages * self.per_page / self.units,
            plane,
        )
    }

    /// The mean wait of a read on planes that write for this `share` of the time.
    fn interference(&self, share: f64) -> f64 {
        let drive = self.drive;
        let suspended = drive[SuspendUs] + drive[SuspendIntervalUs].min(drive[ProgramUs]) / 2.0;
        share.min(1.0)
            * if drive[ProgramSuspend] > 0.0 {
                suspended
            } else {
                drive[ProgramUs] / 2.0
            }
    }

    /// The time between two completions, the mean latency, and the write amplification.
    fn mix(&self) -> (f64, f64, f64) {
        let share = self
            .point
            .conditions
            .read_share
            .unwrap_or(0.5)
            .clamp(0.001, 0.999);
        let (read, (write, amplification, plane)) = (self.read(), self.write());
        let least = (1.0 - share) * write.interval + share * read.interval;
        let offered = self.point.conditions.offered_iops;
        let interval = offered.map_or(least, |iops| least.max((1.0 - share) * 1e9 / iops));
        let of_reads = read.latency + self.interference((1.0 - share) * plane / interval);
        let mean = match self.point.operation {
            Operation::MixedReads => of_reads,
            _ if interval > least => write.latency,
            _ => ((self.depth * interval - share * of_reads) / (1.0 - share)).max(write.latency),
        };
        (interval, mean, amplification)
    }

    /// The time of a finish or a reset.
    fn zone(&self) -> f64 {
        let drive = self.drive;
        let filled = self.point.conditions.zone_filled.unwrap_or(0.0);
        let (has_data, pages) = (
            f64::from(filled > 0.0),
            drive[ZoneCapacity] / drive[PageSize],
        );
        if self.point.operation == Operation::ZoneReset {
            let erases = (filled * pages / self.planes_in_order() / drive[PagesPerBlock]).ceil();
            return drive[RamUs]
                + drive[ZoneResetUs]
                + filled * drive[ZoneResetFullUs]
                + erases * drive[EraseUs];
        }
        let bus = drive[BusControlUs] + self.per_page * drive[BusDataUs];
        let padding = 1.0 + has_data * drive[ZoneFinishPads] * (1.0 - filled) * pages;
        has_data * drive[ZoneFinishUs]
            + self.striped(padding, self.planes_in_order(), (drive[ProgramUs], bus))
    }
}

/// The IOPS, mean latency and write amplification of `point` on `drive`.
pub(super) fn predict(drive: &Guess, point: &Point) -> Figures {
    let all = in_flight(point) as f64;
    let request = Request {
        drive,
        point,
        units: (point.bs as f64 / 4096.0).max(1.0),
        per_page: (drive[PageSize] / 4096.0).max(1.0),
        depth: if drive[MaxCommands] > 0.0 {
            all.min(drive[MaxCommands])
        } else {
            all
        },
        link: match drive[LinkMbPerS] {
            0.0 => 0.0,
            speed => point.bs as f64 * 1000.0 / speed + drive[LinkCommandUs],
        },
    };
    let paced = |cost: Cost| match point.conditions.offered_iops {
        Some(iops) if 1e9 / iops > cost.interval => (1e9 / iops, cost.latency),
        _ => (cost.interval, all * cost.interval),
    };
    let ((interval, mean), amplification) = if is_read(point) {
        (paced(request.read()), None)
    } else if is_mixed(point) {
        let (interval, mean, amplification) = request.mix();
        ((interval, mean), Some(amplification))
    } else if point.bs == 0 {
        ((request.zone(), request.zone()), None)
    } else {
        let (cost, amplification, _) = request.write();
        (paced(cost), Some(amplification))
    };
    Figures([Some(1e9 / interval), Some(mean / 1e3), None, amplification])
}
