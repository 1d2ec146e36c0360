// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The write-cost model: a write under the logical block pays for a merge, and then for its bytes.

use super::experiment::{Findings, Point};

/// What writes cost on a drive.
pub struct Model {
    logical_block: Option<u64>,
    /// In seconds.
    pub merge: f64,
    /// In bytes a second.
    pub bandwidth: f64,
}

impl Model {
    /// The bandwidth is that of sequential writes of a logical block, or of the largest if there is
    /// none. The merge time has the least squared relative error for the random writes below it.
    pub fn fit(findings: &Findings) -> Self {
        let (points, logical_block) = (&findings.points, findings.logical_block);
        let whole = points
            .iter()
            .find(|point| Some(point.bytes) == logical_block)
            .or(points.last());
        let bandwidth = whole.map_or(f64::INFINITY, |point| point.bytes as f64 / point.sequential);
        let below = || {
            points
                .iter()
                .filter(|point| Some(point.bytes) < logical_block)
        };
        let weight = |point: &Point| point.random.powi(-2);
        let excess: f64 = below()
            .map(|point| weight(point) * (point.random - point.bytes as f64 / bandwidth))
            .sum();
        let merge = if excess > 0.0 {
            excess / below().map(weight).sum::<f64>()
        } else {
            0.0
        };
        Self {
            logical_block,
            merge,
            bandwidth,
        }
    }

    /// Of a logical block's worth of random writes of `bytes`, the share that goes to one logical block.
    pub fn focal_factor(&self, bytes: u64) -> Option<f64> {
        self.logical_block
            .map(|block| (bytes as f64 / block as f64).min(1.0))
    }

    /// The seconds that a random write of `bytes` takes.
    pub fn predict(&self, bytes: u64) -> f64 {
        let merge = if Some(bytes) < self.logical_block {
            self.merge
        } else {
            0.0
        };
        merge + bytes as f64 / self.bandwidth
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drive_that_follows_the_model_gives_its_numbers_back() {
        let point = |bytes: u64| {
            let sequential = bytes as f64 / 8e7;
            Point {
                bytes,
                sequential,
                random: sequential + if bytes < 1 << 20 { 0.003 } else { 0.0 },
            }
        };
        let model = Model::fit(&Findings {
            span: 1 << 30,
            points: Vec::from_iter((12..=20).map(|bits| point(1 << bits))),
            logical_block: Some(1 << 20),
        });
        assert!((model.merge - 0.003).abs() < 1e-12 && (model.bandwidth - 8e7).abs() < 1e-3);
        assert!((model.predict(8192) - point(8192).random).abs() < 1e-12);
        assert_eq!(model.focal_factor(1 << 18), Some(0.25));
    }
}
