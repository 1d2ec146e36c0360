// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The erase counts of all blocks, summed up as they change.

use super::Geometry;
use crate::model::base::prelude::*;

const MAP_ROWS: u64 = 32;
const MAP_CELLS: u64 = 2048;

#[derive(Clone)]
pub(super) struct Wear<P: Platform> {
    geometry: Geometry,
    /// Blocks that have been erased at least once.
    erased: u64,
    /// Blocks that have been replaced. The figures below still have them.
    retired: u64,
    max: u64,
    pub(super) sum: u64,
    sum_of_squares: u64,
    /// The number of columns, then the cells row by row.
    pub(super) map: Array<P, u64>,
}

/// The planes are spread over the rows, and the blocks of a plane over the columns.
fn map_shape(geometry: &Geometry) -> (u64, u64) {
    let rows = geometry.planes.min(MAP_ROWS);
    (rows, geometry.blocks_per_plane.min(MAP_CELLS / rows))
}

impl<P: Platform> Wear<P> {
    pub(super) fn new(geometry: Geometry, memory: &mut Memory) -> Result<Self> {
        let (rows, columns) = map_shape(&geometry);
        let mut map = memory.array::<P, _>(1 + rows * columns)?;
        map.iter_mut().take(1).for_each(|first| *first = columns);
        Ok(Self {
            geometry,
            erased: 0,
            retired: 0,
            max: 0,
            sum: 0,
            sum_of_squares: 0,
            map,
        })
    }

    /// Notes that `block` has been erased for the `count`th time.
    pub(super) fn note(&mut self, block: Block, count: u64) {
        self.erased += u64::from(count == 1);
        self.max = self.max.max(count);
        self.sum += 1;
        self.sum_of_squares = self.sum_of_squares.saturating_add(2 * count - 1);
        self.update_map(block, count);
    }

    /// Notes that a new block has replaced one with `erases`.
    pub(super) fn retire(&mut self, erases: u64) {
        self.erased -= u64::from(erases > 0);
        self.retired += 1;
    }

    pub(super) fn totals(&self) -> [u64; 4] {
        [self.retired, self.max, self.sum, self.sum_of_squares]
    }

    pub(super) fn restore_totals(&mut self, totals: [u64; 4]) {
        [self.retired, self.max, self.sum, self.sum_of_squares] = totals;
    }

    pub(super) fn restore_block(&mut self, block: Block, erases: u64) {
        self.erased += u64::from(erases > 0);
        self.update_map(block, erases);
    }

    fn update_map(&mut self, block: Block, count: u64) {
        let (geometry, (rows, columns)) = (&self.geometry, map_shape(&self.geometry));
        let row = geometry.plane_of(block) * rows / geometry.planes;
        let column = block.0 / geometry.planes * columns / geometry.blocks_per_plane;
        if let Some(cell) = self.map.get_mut((1 + row * columns + column) as usize) {
            *cell = count.max(*cell);
        }
    }

    /// Fills in the wear of the device. `min` is called only if no block is new.
    pub(super) fn report(&self, min: impl FnOnce() -> u64, stats: &mut Stats) {
        let blocks = self.geometry.blocks();
        stats.set(Stat::Blocks, blocks + self.retired);
        stats.set(Stat::WearMin, if self.erased < blocks { 0 } else { min() });
        stats.set(Stat::WearMax, self.max);
        stats.set(Stat::WearSum, self.sum);
        stats.set(Stat::WearSumOfSquares, self.sum_of_squares);
    }
}
