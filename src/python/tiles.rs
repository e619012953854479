//! Dividing rows by place, for a model whose rows stay on a cluster.

use pyo3::prelude::*;

use super::convert::Integers;
use super::records::{received, returned};
use super::runner::Runner;
use crate::kernel::Rows;
use crate::numeric::Matrix;
use crate::numeric::tiling::Tiling;
use crate::numeric::tree::Tree;
use crate::require;
use crate::runtime::{Result, ensure_memory};
use crate::solver::{NeighbourMetric, ScaledColumn};

received!(NeighbourMetric, |columns: Vec<usize>,
                            centres: Vec<f64>,
                            weights: Vec<f64>,
                            caps: Vec<f64>| {
    let each = columns.into_iter().zip(centres).zip(weights).zip(caps);
    Self(
        each.map(|(((column, centre), weight), cap)| ScaledColumn { column, centre, weight, cap })
            .collect(),
    )
});

returned!(NeighbourMetric, |NeighbourMetric(all)| NeighborMetric {
    columns: all.iter().map(|it| it.column).collect::<Vec<_>>(),
    centres: all.iter().map(|it| it.centre).collect::<Vec<_>>(),
    weights: all.iter().map(|it| it.weight).collect::<Vec<_>>(),
    caps: all.iter().map(|it| it.cap).collect::<Vec<_>>(),
});

received!(Tiling, |columns: Vec<usize>, cuts: Vec<f64>, margins: Vec<f64>| Self {
    columns,
    cuts,
    margins
});
returned!(Tiling, |it| Tiling { columns: it.columns, cuts: it.cuts, margins: it.margins });

fn scaled(metric: &NeighbourMetric, x: &Matrix) -> Result<Matrix> {
    metric.check_width(x)?;
    metric.scaled(Rows::all(x))
}

#[pyfunction]
pub fn tiling(
    runner: Runner,
    metric: NeighbourMetric,
    x: Matrix,
    tiles: usize,
    margin: usize,
) -> PyResult<Tiling> {
    runner.run(|task| Tiling::new(task, &scaled(&metric, &x)?, &metric.caps(), tiles, margin))
}

#[pyfunction]
pub fn rows_by_tile(
    runner: Runner,
    metric: NeighbourMetric,
    tiling: Tiling,
    x: Matrix,
    margins: bool,
) -> PyResult<Vec<Integers<usize>>> {
    let found = runner
        .run(|task| tiling.rows_by_tile(task, &scaled(&metric, &x)?, &metric.caps(), margins))?;
    Ok(found.into_iter().map(Integers).collect())
}

/// Whether each row is among the `count` nearest to some centre.
#[pyfunction]
pub fn near_centres(
    runner: Runner,
    metric: NeighbourMetric,
    x: Matrix,
    centres: Matrix,
    count: usize,
) -> PyResult<Integers<bool>> {
    runner.run(|task| {
        require!(x.rows() > 0 && count > 0, "there are no rows to choose");
        let rows: Vec<usize> = (0..x.rows()).collect();
        let tree = Tree::new(task, &scaled(&metric, &x)?, metric.caps(), &rows)?;
        tree.near_any(task, &scaled(&metric, &centres)?, count).map(Integers)
    })
}

/// Raises `MemoryError` unless so many more numbers fit.
#[pyfunction]
pub fn ensure_room_to_gather(numbers: f64) -> Result<()> {
    ensure_memory(numbers, || {
        let advice = "Keep kernel_ and noise_ instead, and fit again with optimize=False.";
        ("gathering this model's rows from the workers".into(), advice)
    })
}
