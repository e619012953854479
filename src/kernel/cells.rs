//! A membrane with a noise variance for each cell of the grid that its strings' boundaries draw.

use super::string::string_of;
use super::{
    Axes, Kernel, Node, Properties, Rows, Slopes, StartRequests, StringLayout, Suggestion, Tile,
};
use crate::numeric::Matrix;
use crate::runtime::Result;

/// Hyperparameters: the membrane's, then each cell's noise variance, the last axis varying fastest.
pub struct CellNoise {
    membrane: Node,
    axes: Vec<StringLayout>,
    /// How many hyperparameters belong to the membrane.
    split: usize,
    cells: usize,
}

/// The number of the cell that a row lies in.
pub fn cell_of(axes: &[StringLayout], values: &[f64], x: Rows, row: usize) -> usize {
    axes.iter().fold(0, |cell, axis| {
        cell * axis.strings.len()
            + string_of(&values[axis.boundaries.clone()], x.column(axis.column)[row])
    })
}

impl CellNoise {
    pub fn new(membrane: Node) -> Self {
        let axes = membrane.start_requests().strings;
        let cells = axes.iter().map(|axis| axis.strings.len()).product();
        Self { split: membrane.n_parameters(), membrane, axes, cells }
    }
}

impl Kernel for CellNoise {
    fn properties(&self) -> Properties {
        Properties { noiseless: false, ..self.membrane.properties() }
    }

    fn n_parameters(&self) -> usize {
        self.split + self.cells
    }

    fn columns(&self) -> Vec<usize> {
        self.membrane.columns()
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let (values, noises) = values.split_at(self.split);
        let (by_membrane, by_noise) =
            jacobian.map(|all| all.split_at_mut(self.split * tile.size())).unzip();
        self.membrane.evaluate(values, tile, out, by_membrane)?;
        let by_noise = by_noise.unwrap_or_default();
        by_noise.fill(0.0);
        tile.add_noise(out, by_noise, |row| {
            let cell = cell_of(&self.axes, values, tile.rows, row);
            Some((cell, noises[cell]))
        });
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        self.membrane.slopes(&values[..self.split], tile, axes)
    }

    fn slope_jacobian(
        &self,
        values: &[f64],
        suggested: &[Suggestion],
        tile: &Tile,
        axes: Axes,
    ) -> Result<Vec<Slopes>> {
        let mut all = self.membrane.slope_jacobian(
            &values[..self.split],
            &suggested[..self.split],
            tile,
            axes,
        )?;
        all.resize(values.len(), Slopes::zeros(tile.size()));
        Ok(all)
    }

    fn has_mean(&self) -> bool {
        self.membrane.has_mean()
    }

    fn add_mean(
        &self,
        values: &[f64],
        rows: Rows,
        along: Option<usize>,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let jacobian = jacobian.map(|all| &mut all[..self.split * rows.count()]);
        self.membrane.add_mean(&values[..self.split], rows, along, out, jacobian)
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let mut all = self.membrane.suggest(x, amplitude, &given[..self.split])?;
        all.resize(given.len(), Suggestion::noise(amplitude));
        Ok(all)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let (membrane, noises) = free.split_at(self.split);
        let mut exponents = self.membrane.amplitude(membrane)?;
        exponents.resize(free.len(), 1.0);
        noises.iter().all(|&free| free).then_some(exponents)
    }

    fn start_requests(&self) -> StartRequests {
        let mut requests = self.membrane.start_requests();
        for axis in &mut requests.strings {
            (axis.noises, axis.has_cells) = (self.split..self.n_parameters(), true);
        }
        requests
    }
}
