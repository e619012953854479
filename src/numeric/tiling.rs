//! Boxes that divide space so that each holds about as many points, and a margin around each.

use std::ops::Range;

use super::Matrix;
use super::tree::{capped, children, widest_first};
use crate::require;
use crate::runtime::{Result, Task};

/// A cut that leaves either side less than this part of its due is no use. Ties can force that.
const LEAST_PART: f64 = 0.25;

/// A k-d tree, numbered as [`super::tree::Tree`] is, whose leaves are the tiles.
#[derive(Debug, Clone)]
pub struct Tiling {
    /// By node: points below the cut in this column go left. An infinite cut leaves the right empty.
    pub columns: Vec<usize>,
    pub cuts: Vec<f64>,
    /// By tile: the squared distance within which other points are in its margin.
    pub margins: Vec<f64>,
}

/// A node with its tiles, and the ends of its box in each column.
#[derive(Clone)]
struct Region {
    node: usize,
    tiles: Range<usize>,
    ends: Vec<(f64, f64)>,
}

impl Region {
    fn squared_distance(&self, points: &Matrix, caps: &[f64], row: usize) -> f64 {
        let each = self.ends.iter().zip(points.columns()).zip(caps);
        let gap = |&(low, high): &(f64, f64), x: f64| (low - x).max(x - high).max(0.0);
        each.map(|((ends, column), &cap)| capped(gap(ends, column[row]).powi(2), cap)).sum()
    }
}

/// Midway between two values, with as near to `due` of them below it as ties allow.
fn cut_of(mut values: Vec<f64>, due: usize) -> Option<f64> {
    values.sort_unstable_by(f64::total_cmp);
    let at = *values.get(due)?;
    let sides = [values.partition_point(|&x| x < at), values.partition_point(|&x| x <= at)];
    let is_fair = |below: &usize| {
        let has_part =
            |count: usize, due: usize| count > 0 && count as f64 >= LEAST_PART * due as f64;
        has_part(*below, due) && has_part(values.len() - below, values.len() - due)
    };
    let below = sides.into_iter().filter(is_fair).min_by_key(|below| below.abs_diff(due))?;
    Some(values[below - 1].midpoint(values[below]).max(values[below - 1].next_up()))
}

impl Tiling {
    /// From a sample of the points. Each margin holds at most `margin` of those.
    pub fn new(
        task: &Task,
        points: &Matrix,
        caps: &[f64],
        tiles: usize,
        margin: usize,
    ) -> Result<Self> {
        require!(tiles > 0, "a tiling needs a tile");
        let (columns, cuts) = (vec![0; 2 * tiles], vec![f64::INFINITY; 2 * tiles]);
        let mut tiling = Self { columns, cuts, margins: vec![0.0; tiles] };
        let mut pending = vec![(tiling.whole(points), (0..points.rows()).collect::<Vec<_>>())];
        while let Some((region, rows)) = pending.pop() {
            task.check()?;
            if region.tiles.len() == 1 {
                let all = (0..points.rows()).map(|row| region.squared_distance(points, caps, row));
                let mut outside: Vec<f64> = all.filter(|&square| square > 0.0).collect();
                tiling.margins[region.tiles.start] = match margin < outside.len() {
                    _ if rows.is_empty() => 0.0,
                    true => *outside.select_nth_unstable_by(margin, f64::total_cmp).1,
                    false => f64::INFINITY,
                };
                continue;
            }
            let due = rows.len() * (region.tiles.len() / 2) / region.tiles.len();
            let in_column = |j: usize| {
                Some((j, cut_of(rows.iter().map(|&row| points[(row, j)]).collect(), due)?))
            };
            if let Some(cut) =
                widest_first(points, caps, &rows, rows.len()).into_iter().find_map(in_column)
            {
                (tiling.columns[region.node], tiling.cuts[region.node]) = cut;
            }
            let (left, right) =
                rows.iter().partition(|&&row| tiling.goes_left(&region, points, row));
            pending.extend(tiling.halves(&region).into_iter().zip([left, right]));
        }
        Ok(tiling)
    }

    fn whole(&self, points: &Matrix) -> Region {
        let ends = vec![(f64::NEG_INFINITY, f64::INFINITY); points.cols()];
        Region { node: 0, tiles: 0..self.margins.len(), ends }
    }

    fn goes_left(&self, region: &Region, points: &Matrix, row: usize) -> bool {
        let cut = self.cuts[region.node];
        cut.is_infinite() || points[(row, self.columns[region.node])] < cut
    }

    fn halves(&self, region: &Region) -> [Region; 2] {
        let (column, cut) = (self.columns[region.node], self.cuts[region.node]);
        let mut halves = children(region.node, &region.tiles).map(|(node, tiles)| Region {
            node,
            tiles,
            ends: region.ends.clone(),
        });
        if cut.is_finite() {
            (halves[0].ends[column].1, halves[1].ends[column].0) = (cut, cut);
        }
        halves
    }

    /// The rows in each tile, ascending. With `margins`, a row may be in several.
    pub fn rows_by_tile(
        &self,
        task: &Task,
        points: &Matrix,
        caps: &[f64],
        margins: bool,
    ) -> Result<Vec<Vec<usize>>> {
        let tiles = self.margins.len();
        let is_whole = tiles > 0 && self.cuts.len() == 2 * tiles && self.columns.len() == 2 * tiles;
        let fits = |(&column, cut): (&usize, &f64)| column < points.cols() || cut.is_infinite();
        require!(
            is_whole && self.columns.iter().zip(&self.cuts).all(fits),
            "the tiling does not fit these points"
        );
        let mut found = vec![Vec::new(); tiles];
        let mut pending = vec![(self.whole(points), (0..points.rows()).collect::<Vec<_>>())];
        while let Some((region, rows)) = pending.pop() {
            task.check()?;
            if region.tiles.len() == 1 {
                found[region.tiles.start] = rows;
                continue;
            }
            let sides = if self.cuts[region.node].is_finite() { 2 } else { 1 };
            for (half, is_left) in self.halves(&region).into_iter().zip([true, false]).take(sides) {
                let reach = self.margins[half.tiles.clone()]
                    .iter()
                    .copied()
                    .fold(f64::MIN_POSITIVE, f64::max);
                let belongs = |&row: &usize| match margins {
                    true => half.squared_distance(points, caps, row) < reach,
                    false => self.goes_left(&region, points, row) == is_left,
                };
                let rows = rows.iter().copied().filter(belongs).collect();
                pending.push((half, rows));
            }
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::{fill_normal, stream};

    fn normal(rows: usize, width: usize) -> Matrix {
        let mut points = Matrix::zeros(rows, width).unwrap();
        fill_normal(&mut stream(0, 0), points.as_mut_slice());
        points
    }

    #[test]
    fn tiles_share_the_points_evenly_and_margins_add_the_nearest() {
        let (task, points, caps) = (&Task::sequential(), normal(7000, 2), [f64::INFINITY; 2]);
        let tiling = Tiling::new(task, &points, &caps, 7, 300).unwrap();
        let [homes, wider] =
            [false, true].map(|it| tiling.rows_by_tile(task, &points, &caps, it).unwrap());
        let mut all = homes.concat();
        all.sort_unstable();
        assert!(all.into_iter().eq(0..7000));
        for ((home, wider), margin) in homes.iter().zip(&wider).zip(&tiling.margins) {
            assert_eq!((home.len(), wider.len()), (1000, 1300));
            let square =
                |a: usize, b: usize| points.columns().map(|x| (x[a] - x[b]).powi(2)).sum::<f64>();
            let is_near = |&row: &usize| home.iter().any(|&other| square(row, other) < *margin);
            assert!((0..7000).filter(is_near).all(|row| wider.binary_search(&row).is_ok()));
        }
    }

    #[test]
    fn points_that_cannot_be_parted_stay_in_one_tile() {
        let task = &Task::sequential();
        let lopsided = Matrix::from_fn(500, 2, |i, j| f64::from(i < 3 && j == 0)).unwrap();
        for points in [lopsided, Matrix::zeros(500, 0).unwrap()] {
            let caps = vec![1.0; points.cols()];
            let tiling = Tiling::new(task, &points, &caps, 4, 50).unwrap();
            let sizes = tiling.rows_by_tile(task, &points, &caps, true).unwrap();
            assert_eq!(sizes.iter().map(Vec::len).collect::<Vec<_>>(), [500, 0, 0, 0]);
        }
    }
}
