// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How far figures are from the measured ones, and the Levenberg-Marquardt steps that bring them nearer.

use super::knobs::{Guess, Knob};
use crate::{
    calibrate::{Figures, Metric},
    measured::Point,
};

/// A residual counts by its square below this, and by its size above, so that one odd point does
/// not pull all others away.
const SMALL: f64 = 0.02;
/// Above this it counts ever less: the model may lack what such a point shows.
const LARGE: f64 = 0.4;
/// With less weight of figures than this, the usual values count for more.
const AMPLE: f64 = 30.0;
/// The longest step of a setting, which is a factor of about 2.5.
const LONGEST_STEP: f64 = 0.9;
/// The residual of a point that the drive cannot run.
const FAILED: f64 = 20.0;

fn size(residual: f64) -> f64 {
    (residual * residual + SMALL * SMALL).sqrt()
}

/// The figures of each point, unless the drive cannot run it.
pub(super) type Predicted = Vec<Option<Figures>>;

/// A measured figure.
#[derive(Clone, Copy)]
struct Target {
    point: usize,
    metric: Metric,
    value: f64,
}

/// The figures to come near to.
#[derive(Clone)]
pub(super) struct Targets {
    figures: Vec<Target>,
    /// Settings that have usual values, each with its default.
    priors: Vec<(Knob, f64)>,
    /// Of the figures, and then of the priors.
    weights: Vec<f64>,
}

impl Targets {
    pub(super) fn of(points: &[Point], knobs: &[Knob], defaults: &Guess) -> Self {
        let mut targets = Vec::new();
        for (index, point) in points.iter().enumerate() {
            // In a closed loop the mean latency follows from the IOPS.
            let is_closed = point.iops.is_some() && point.conditions.offered_iops.is_none();
            let weights = [1.0, if is_closed { 0.25 } else { 1.0 }, 0.25, 2.0];
            targets.extend(
                Metric::ALL
                    .iter()
                    .zip(weights)
                    .filter_map(|(&metric, weight)| {
                        let value = metric.of(point)?;
                        Some((
                            Target {
                                point: index,
                                metric,
                                value,
                            },
                            weight,
                        ))
                    }),
            );
        }
        let (figures, mut weights): (Vec<_>, Vec<f64>) = targets.into_iter().unzip();
        let sum: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= sum);
        let weight = |knob: &Knob| knob.oddity(1.0, 1.0).1 * (AMPLE / sum).clamp(1.0, 3.0);
        let priors = knobs.iter().filter(|knob| weight(knob) > 0.0);
        weights.extend(priors.clone().map(weight));
        let priors = priors.map(|&knob| (knob, defaults[knob.key])).collect();
        Self {
            figures,
            priors,
            weights,
        }
    }

    /// The targets for a formula that gave `rough` where the simulator gave `exact`.
    pub(super) fn corrected(&self, rough: &Predicted, exact: &Predicted) -> Self {
        let corrected = |target: &Target| {
            let get = |all: &Predicted| {
                all[target.point]?
                    .get(target.metric)
                    .filter(|&value| value > 0.0)
            };
            let factor = get(rough)
                .zip(get(exact))
                .map_or(1.0, |(rough, exact)| rough / exact);
            Target {
                value: target.value * factor,
                ..*target
            }
        };
        Self {
            figures: self.figures.iter().map(corrected).collect(),
            ..self.clone()
        }
    }

    /// The logarithm of each ratio, and then the oddity of each setting. A figure that was not predicted is not off.
    pub(super) fn residuals(&self, guess: &Guess, predicted: &Predicted) -> Vec<f64> {
        let residual = |target: &Target| match &predicted[target.point] {
            Some(figures) => figures
                .get(target.metric)
                .map_or(0.0, |value| (value / target.value).max(1e-6).ln()),
            None => FAILED,
        };
        let oddity = |(knob, default): &(Knob, f64)| knob.oddity(guess[knob.key], *default).0;
        self.figures
            .iter()
            .map(residual)
            .chain(self.priors.iter().map(oddity))
            .collect()
    }

    /// About the mean size of the `residuals`, less 2% where they are larger than that.
    pub(super) fn loss(&self, residuals: &[f64]) -> f64 {
        let term = |(index, (weight, residual)): (usize, (&f64, &f64))| {
            if index >= self.figures.len() {
                return weight * (size(*residual) - SMALL);
            }
            weight * LARGE * ((size(*residual) - SMALL) / LARGE).ln_1p()
        };
        self.weights
            .iter()
            .zip(residuals)
            .enumerate()
            .map(term)
            .sum()
    }

    /// The part of the loss that is the figures'.
    pub(super) fn misfit(&self, residuals: &[f64]) -> f64 {
        self.loss(&residuals[..self.figures.len()])
    }
}

/// The loss near a guess, as a quadratic in the steps of some settings.
pub(super) struct Quadratic {
    knobs: Vec<Knob>,
    /// A row for each knob, with its right-hand side at the end.
    rows: Vec<Vec<f64>>,
}

impl Quadratic {
    /// From the slope of the `residuals` along each knob, at `guess`.
    pub(super) fn new(
        targets: &Targets,
        guess: &Guess,
        residuals: &[f64],
        slopes: Vec<(Knob, Vec<f64>)>,
    ) -> Self {
        let weight = |(index, (weight, residual)): (usize, (&f64, &f64))| {
            let (size, is_figure) = (size(*residual), index < targets.figures.len());
            weight / size / (1.0 + f64::from(is_figure) * (size - SMALL) / LARGE)
        };
        let weights = Vec::from_iter(
            targets
                .weights
                .iter()
                .zip(residuals)
                .enumerate()
                .map(weight),
        );
        let dot = |a: &[f64], b: &[f64]| {
            (0..weights.len())
                .map(|at| weights[at] * a[at] * b[at])
                .sum::<f64>()
        };
        // A setting that is pushed against its limit stays there.
        let can_move = |(knob, slope): &(Knob, Vec<f64>)| {
            let (value, push) = (guess[knob.key], -dot(slope, residuals));
            push != 0.0 && (knob.moved(value, 0.01 * push.signum()) - value).abs() > 1e-9
        };
        let (knobs, slopes): (Vec<_>, Vec<_>) = slopes.into_iter().filter(can_move).unzip();
        let row = |own: &Vec<f64>| {
            let products = slopes.iter().map(|other| dot(own, other));
            products.chain([-dot(own, residuals)]).collect()
        };
        let rows = slopes.iter().map(row).collect();
        Self { knobs, rows }
    }

    /// `guess` after a step towards the minimum, which `damping` shortens.
    pub(super) fn step(&self, guess: &Guess, damping: f64) -> Guess {
        // Gauss-Jordan needs no pivoting, since damping makes the matrix positive definite.
        let (mut rows, count) = (self.rows.clone(), self.knobs.len());
        (0..count).for_each(|at| rows[at][at] += damping);
        for at in 0..count {
            let pivot = rows[at].clone();
            for (_, row) in rows
                .iter_mut()
                .enumerate()
                .filter(|&(other, _)| other != at)
            {
                let factor = row[at] / pivot[at];
                (at..=count).for_each(|column| row[column] -= factor * pivot[column]);
            }
        }
        let mut guess = guess.clone();
        for (at, (knob, row)) in self.knobs.iter().zip(&rows).enumerate() {
            let step = (row[count] / row[at]).clamp(-LONGEST_STEP, LONGEST_STEP);
            guess[knob.key] = knob.moved(guess[knob.key], step);
        }
        guess
    }
}

/// The change from `before` to `after`, for each unit of `step`.
pub(super) fn slope(before: &[f64], after: &[f64], step: f64) -> Vec<f64> {
    before
        .iter()
        .zip(after)
        .map(|(before, after)| (after - before) / step)
        .collect()
}

/// Moves the `knobs` of `guess` for at most so many `rounds`, where `predict` is cheap and smooth.
/// Returns the loss too.
pub(super) fn minimise(
    targets: &Targets,
    predict: impl Fn(&Guess) -> Predicted,
    (mut guess, knobs): (Guess, &[Knob]),
    rounds: u32,
) -> (Guess, f64) {
    const PROBE: f64 = 0.01;
    let mut residuals = targets.residuals(&guess, &predict(&guess));
    let (mut loss, mut damping) = (targets.loss(&residuals), 0.05);
    for _ in 0..rounds {
        let mut slopes = Vec::new();
        for knob in knobs {
            let value = guess[knob.key];
            let step = if knob.moved(value, PROBE) > value {
                PROBE
            } else {
                -PROBE
            };
            if knob.is_continuous(&guess) {
                guess[knob.key] = knob.moved(value, step);
                slopes.push((
                    *knob,
                    slope(
                        &residuals,
                        &targets.residuals(&guess, &predict(&guess)),
                        step,
                    ),
                ));
                guess[knob.key] = value;
            }
        }
        let (quadratic, before) = (Quadratic::new(targets, &guess, &residuals, slopes), loss);
        for _ in 0..5 {
            let next = quadratic.step(&guess, damping);
            let its_residuals = targets.residuals(&next, &predict(&next));
            let its_loss = targets.loss(&its_residuals);
            if its_loss < loss {
                (guess, residuals, loss) = (next, its_residuals, its_loss);
                damping = (damping / 3.0).max(0.002);
                break;
            }
            damping *= 5.0;
        }
        if loss > 0.995 * before {
            break;
        }
    }
    (guess, loss)
}
