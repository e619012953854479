//! A series with its times measured in cells: the grid's own, or else the mean spacing.

use std::borrow::Cow;

use crate::numeric::vector::{largest_magnitude, mean};
use crate::numeric::{Matrix, ascending_order};
use crate::runtime::{Result, Task};

/// A grid with more cells per row than this is treated as uneven.
const SPARSEST: f64 = 16.0;

#[derive(Debug, Clone)]
pub struct Timeline<'a> {
    /// Ascending from 0, and whole numbers if `on_grid`. Empty if every cell has exactly one row.
    places: Vec<f64>,
    /// One column per target.
    pub y: Cow<'a, Matrix>,
    pub cells: usize,
    pub spacing: f64,
    pub on_grid: bool,
}

impl<'a> Timeline<'a> {
    pub fn new(task: &Task, times: &[f64], y: Cow<'a, Matrix>) -> Result<Self> {
        if !times.is_sorted() {
            let (times, order) = ascending_order(task, times)?;
            return Self::new(task, &times, Cow::Owned(y.select_rows(&order)?));
        }
        let (rows, first) = (times.len(), times[0]);
        let extent = times[rows - 1] - first;
        let spacing = if extent > 0.0 { extent / (rows - 1) as f64 } else { 1.0 };
        let tolerance = |spacing: f64| {
            (4.0 * f64::EPSILON * largest_magnitude(&[first, extent + first]) / spacing)
                .clamp(1e-8, 1e-3)
        };
        let (inverse, allowed) = (spacing.recip(), tolerance(spacing));
        if times
            .iter()
            .enumerate()
            .all(|(k, t)| ((t - first) * inverse - k as f64).abs() <= allowed)
        {
            return Ok(Self { places: Vec::new(), y, cells: rows, spacing, on_grid: true });
        }
        let in_cells =
            |spacing: f64| times.iter().map(|t| (t - first) / spacing).collect::<Vec<_>>();
        let smallest = times
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .filter(|&gap| gap > 0.0)
            .fold(extent, f64::min);
        let steps = (extent / smallest).round();
        if steps <= SPARSEST * rows as f64 {
            let (spacing, places) = (extent / steps, in_cells(extent / steps));
            if places.iter().all(|place| (place - place.round()).abs() <= tolerance(spacing)) {
                let places = places.iter().map(|place| place.round()).collect();
                return Ok(Self { places, y, cells: steps as usize + 1, spacing, on_grid: true });
            }
        }
        Ok(Self { places: in_cells(spacing), y, cells: rows, spacing, on_grid: false })
    }

    pub fn rows(&self) -> usize {
        self.y.rows()
    }

    pub fn is_complete(&self) -> bool {
        self.places.is_empty()
    }

    pub fn place(&self, row: usize) -> f64 {
        self.places.get(row).copied().unwrap_or(row as f64)
    }

    /// The first row at or after a cell.
    pub fn row_at(&self, cell: usize) -> usize {
        if self.is_complete() {
            cell.min(self.rows())
        } else {
            self.places.partition_point(|&place| place < cell as f64)
        }
    }

    /// The time that one row stands for.
    pub fn mean_spacing(&self) -> f64 {
        self.spacing * self.cells as f64 / self.rows() as f64
    }

    /// The changes between neighbouring cells, or between consecutive rows if there is no grid;
    /// `None` if there are too few.
    pub fn differenced(&self) -> Result<Option<Self>> {
        let is_step = |&row: &usize| !self.on_grid || self.place(row + 1) - self.place(row) == 1.0;
        let rows: Vec<usize> = (0..self.rows() - 1).filter(is_step).collect();
        let y = Matrix::from_fn(rows.len(), self.y.cols(), |i, j| {
            self.y[(rows[i] + 1, j)] - self.y[(rows[i], j)]
        })?;
        let place = |&row: &usize| {
            if self.on_grid {
                self.place(row)
            } else {
                0.5 * (self.place(row) + self.place(row + 1))
            }
        };
        let places = if self.is_complete() { Vec::new() } else { rows.iter().map(place).collect() };
        let cells = self.cells - usize::from(self.on_grid);
        Ok((rows.len() >= 4).then_some(Self { places, y: Cow::Owned(y), cells, ..*self }))
    }

    /// Less the least-squares line.
    pub fn detrended(mut self) -> Self {
        let mut places: Vec<f64> = (0..self.rows()).map(|row| self.place(row)).collect();
        let centre = mean(&places);
        places.iter_mut().for_each(|place| *place -= centre);
        let square = crate::numeric::vector::dot(&places, &places).max(f64::MIN_POSITIVE);
        for column in self.y.to_mut().columns_mut() {
            let level = mean(column);
            column.iter_mut().for_each(|value| *value -= level);
            crate::numeric::vector::add_scaled(
                column,
                -crate::numeric::vector::dot(&places, column) / square,
                &places,
            );
        }
        self
    }

    /// Less a moving average over a quarter of the rows, which takes out most of a walk.
    pub fn high_passed(mut self) -> Self {
        let (rows, reach) = (self.rows(), self.rows() / 8);
        for column in self.y.to_mut().columns_mut() {
            let mut sums = vec![0.0];
            column.iter().for_each(|value| sums.push(sums[sums.len() - 1] + value));
            for (row, value) in column.iter_mut().enumerate() {
                let (first, end) = (row.saturating_sub(reach), rows.min(row + reach + 1));
                *value -= (sums[end] - sums[first]) / (end - first) as f64;
            }
        }
        self
    }
}
