//! The covariance of a function's values and derivatives together, and the derivatives' noise.

use std::ops::Range;

use super::memo::Memo;
use super::{
    Axes, DerivativeRows, Kernel, Node, Properties, Rows, Slopes, StartRequests, Suggestion, Tile,
};
use crate::numeric::Matrix;
use crate::numeric::vector::add_scaled;
use crate::require;
use crate::runtime::Result;

/// Any noise in its base belongs to the values alone.
pub struct WithDerivatives {
    base: Node,
    rows: DerivativeRows,
    /// The training inputs, and what they say is a sizeable change in each hyperparameter.
    points: Matrix,
    suggested: Memo<Vec<Suggestion>>,
}

/// Pairs of a tile whose rows all observe the same, as do its columns.
struct Block<'a> {
    tile: Tile<'a>,
    /// Where its first column starts in the whole tile, and how far apart its columns are there.
    first: usize,
    stride: usize,
    /// The input and the step of any derivative, on each side.
    sides: [Option<(usize, f64)>; 2],
}

impl Block<'_> {
    /// `None` between values. A side that is a value borrows the other's axis.
    fn axes(&self) -> Option<Axes> {
        let [row, col] = self.sides.map(|side| side.map(|(input, _)| input));
        Some([row.or(col)?, col.or(row)?])
    }

    fn write(&self, entries: &[f64], out: &mut [f64]) {
        let factor: f64 = self.sides.iter().flatten().map(|(_, step)| step).product();
        for (j, column) in entries.chunks(self.tile.rows.count()).enumerate() {
            let out = out[self.first + j * self.stride..].iter_mut();
            out.zip(column).for_each(|(out, entry)| *out = factor * entry);
        }
    }

    /// The part of `slopes` that its pairs observe.
    fn observed<'a>(&self, slopes: &'a Slopes) -> &'a [f64] {
        match self.sides {
            [None, None] => &slopes.value,
            [Some(_), None] => &slopes.row,
            [None, Some(_)] => &slopes.col,
            [Some(_), Some(_)] => &slopes.both,
        }
    }
}

impl WithDerivatives {
    pub fn new(base: Node, rows: DerivativeRows, points: Matrix) -> Self {
        Self { base, rows, points, suggested: Memo::default() }
    }

    fn blocks<'a>(&self, tile: &Tile<'a>) -> Vec<Block<'a>> {
        let stride = tile.rows.count();
        let block = |down: &Range<usize>, across: &Range<usize>| {
            let (rows, cols) = (tile.rows.part(down.clone()), tile.cols.part(across.clone()));
            let shared = match down.start == across.start {
                true => tile.shared.min(down.end).min(across.end).saturating_sub(down.start),
                false => 0,
            };
            Block {
                tile: Tile { rows, cols, shared, paired: tile.paired },
                first: down.start + if tile.paired { 0 } else { across.start * stride },
                stride,
                sides: [rows, cols].map(|side| self.rows.at(side, 0)),
            }
        };
        if tile.paired {
            return self
                .rows
                .runs(&[tile.rows, tile.cols])
                .iter()
                .map(|run| block(run, run))
                .collect();
        }
        let [downs, acrosses] = [tile.rows, tile.cols].map(|side| self.rows.runs(&[side]));
        acrosses.iter().flat_map(|across| downs.iter().map(|down| block(down, across))).collect()
    }
}

impl Kernel for WithDerivatives {
    fn properties(&self) -> Properties {
        Properties { stationary: false, constant: false, ..self.base.properties() }
    }

    fn n_parameters(&self) -> usize {
        self.base.n_parameters()
    }

    fn columns(&self) -> Vec<usize> {
        self.base.columns()
    }

    fn differentiated(&self) -> Option<(&Node, DerivativeRows)> {
        Some((&self.base, self.rows))
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let blocks = self.blocks(tile);
        if blocks.iter().all(|block| block.axes().is_none()) {
            return self.base.evaluate(values, tile, out, jacobian);
        }
        let jacobian = jacobian.unwrap_or_default();
        for block in blocks {
            let (part, size) = (&block.tile, block.tile.size());
            let Some(axes) = block.axes() else {
                let (mut entries, mut changes) =
                    (part.buffer(), vec![0.0; jacobian.len() / tile.size() * size]);
                self.base.evaluate(
                    values,
                    part,
                    &mut entries,
                    (!changes.is_empty()).then_some(&mut changes),
                )?;
                block.write(&entries, out);
                let each = changes.chunks(size).zip(jacobian.chunks_mut(tile.size()));
                each.for_each(|(change, out)| block.write(change, out));
                continue;
            };
            let part = &part.sharing_noise(false);
            block.write(block.observed(&self.base.slopes(values, part, axes)?), out);
            if !jacobian.is_empty() {
                let given: Vec<_> = values.iter().copied().map(Some).collect();
                let suggested =
                    self.suggested.get(values, || self.base.suggest(&self.points, 1.0, &given))?;
                let changes = self.base.slope_jacobian(values, &suggested, part, axes)?;
                let each = changes.iter().zip(jacobian.chunks_mut(tile.size()));
                each.for_each(|(change, out)| block.write(block.observed(change), out));
            }
        }
        Ok(())
    }

    /// The tile's rows must be values. Where a column is a derivative already, it has no second one,
    /// and `col` and `both` are NaN.
    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let mut all = Slopes::zeros(tile.size());
        for block in self.blocks(tile) {
            require!(
                block.sides[0].is_none(),
                "the process's second derivatives are not available"
            );
            let across = block.sides[1].map_or(axes[1], |(input, _)| input);
            let Slopes { value, row, col, both } =
                self.base.slopes(values, &block.tile, [axes[0], across])?;
            let parts = match block.sides[1] {
                None => [value, row, col, both],
                Some(_) => [col, both, vec![f64::NAN; value.len()], vec![f64::NAN; value.len()]],
            };
            parts.iter().zip(all.parts()).for_each(|(part, out)| block.write(part, out));
        }
        Ok(all)
    }

    fn has_mean(&self) -> bool {
        self.base.has_mean()
    }

    fn add_mean(
        &self,
        values: &[f64],
        rows: Rows,
        along: Option<usize>,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let jacobian = jacobian.unwrap_or_default();
        for run in self.rows.runs(&[rows]) {
            let (part, size) = (rows.part(run.clone()), run.len());
            let (along, step) =
                self.rows.at(part, 0).map_or((along, 1.0), |(input, step)| (Some(input), step));
            let mut found = vec![0.0; size * (1 + jacobian.len() / rows.count())];
            let (mean, changes) = found.split_at_mut(size);
            self.base.add_mean(
                values,
                part,
                along,
                mean,
                (!changes.is_empty()).then_some(changes),
            )?;
            let lists = std::iter::once(&mut *out).chain(jacobian.chunks_mut(rows.count()));
            lists
                .zip(found.chunks(size))
                .for_each(|(out, part)| add_scaled(&mut out[run.clone()], step, part));
        }
        Ok(())
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        self.base.suggest(&self.rows.widened(x), amplitude, given)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        self.base.amplitude(free)
    }

    fn start_requests(&self) -> StartRequests {
        self.base.start_requests()
    }
}

/// Hyperparameters: the noise variance of the derivatives in each of the inputs, before their step.
pub struct GradientNoise {
    pub rows: DerivativeRows,
    pub inputs: Vec<usize>,
    pub steps: Vec<f64>,
}

impl Kernel for GradientNoise {
    fn properties(&self) -> Properties {
        Properties { noiseless: false, ..Properties::NON_STATIONARY }
    }

    fn n_parameters(&self) -> usize {
        self.inputs.len()
    }

    fn columns(&self) -> Vec<usize> {
        Vec::new()
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let jacobian = jacobian.unwrap_or_default();
        out.fill(0.0);
        jacobian.fill(0.0);
        let noise_of = |row: usize| {
            let (input, step) = self.rows.at(tile.rows, row)?;
            let index = self.inputs.iter().position(|&observed| observed == input)?;
            Some((index, values[index] * step * step))
        };
        tile.add_noise(out, jacobian, noise_of);
        Ok(())
    }

    fn slopes(&self, _: &[f64], tile: &Tile, _: Axes) -> Result<Slopes> {
        Ok(Slopes::zeros(tile.size()))
    }

    fn suggest(&self, _: &Matrix, amplitude: f64, _: &[Option<f64>]) -> Result<Vec<Suggestion>> {
        Ok(self.steps.iter().map(|step| Suggestion::noise(amplitude / (step * step))).collect())
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        free.iter().all(|&free| free).then(|| vec![1.0; free.len()])
    }
}
