//! What every node of the kernel tree provides.

use std::ops::Range;
use std::sync::Arc;

use super::{Axes, Cycle, DerivativeRows, Peak, Rows, Slopes, Suggestion, Tile, markov, spectrum};
use crate::numeric::Matrix;
use crate::runtime::{Error, Result};

pub type Node = Arc<dyn Kernel>;

pub trait Kernel: Send + Sync {
    fn properties(&self) -> Properties;

    fn n_parameters(&self) -> usize;

    /// The columns that it reads, ascending.
    fn columns(&self) -> Vec<usize>;

    /// Those of them that tell how near two rows are, and not just whether they are the same.
    fn locating_columns(&self) -> Vec<usize> {
        self.columns()
    }

    /// Writes the kernel over the tile and, if asked, one tile after another in `jacobian`, its
    /// derivative in each hyperparameter's logarithm (or value, for a signed [`Role`]).
    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()>;

    /// Derivatives in the inputs, or an error naming the kernel if the process has none.
    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes>;

    /// The derivative of [`Self::slopes`] in each hyperparameter. The default takes differences,
    /// with steps that follow those `suggested`.
    fn slope_jacobian(
        &self,
        values: &[f64],
        suggested: &[Suggestion],
        tile: &Tile,
        axes: Axes,
    ) -> Result<Vec<Slopes>> {
        let (size, columns) = (tile.size(), self.columns());
        if axes.iter().any(|axis| columns.contains(axis)) {
            let at = |moved: &[f64]| self.slopes(moved, tile, axes);
            let of = |(index, suggested)| Slopes::difference(values, index, suggested, size, at);
            return suggested.iter().enumerate().map(of).collect();
        }
        flat_jacobian(self, values, tile)
    }

    /// Whether its process has a mean other than zero. Only strings, and sums of them, can.
    fn has_mean(&self) -> bool {
        false
    }

    /// Adds the process's mean at each row, or its derivative in the column `along`. Adds likewise
    /// to any `jacobian`, which is laid out as for [`Self::evaluate`].
    fn add_mean(
        &self,
        _values: &[f64],
        _rows: Rows,
        _along: Option<usize>,
        _out: &mut [f64],
        _jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        Ok(())
    }

    /// If it extends another kernel to rows that observe derivatives: that kernel, and those rows.
    fn differentiated(&self) -> Option<(&Node, DerivativeRows)> {
        None
    }

    /// A start and bounds for each hyperparameter, such that the kernel explains a variance of
    /// about `amplitude` over `x`, in keeping with the values that the user has `given`.
    fn suggest(&self, x: &Matrix, amplitude: f64, given: &[Option<f64>])
    -> Result<Vec<Suggestion>>;

    /// Exponents e, zero unless `free`, such that multiplying each value by c^e multiplies the
    /// kernel by c. The default is for a kernel whose last hyperparameter is its variance.
    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let last = free.len().checked_sub(1).filter(|&last| free[last])?;
        Some((0..=last).map(|index| f64::from(index == last)).collect())
    }

    /// The kernel over the tile, in a new buffer.
    fn on_tile(&self, values: &[f64], tile: &Tile) -> Result<Vec<f64>> {
        let mut out = tile.buffer();
        self.evaluate(values, tile, &mut out, None).map(|()| out)
    }

    fn start_requests(&self) -> StartRequests {
        StartRequests::default()
    }

    /// Whether it depends only on the Euclidean distance over exactly these columns.
    fn is_isotropic(&self, _columns: &[usize]) -> bool {
        self.columns().is_empty()
    }

    /// Whether it is a product of kernels of one column each.
    fn is_separable(&self) -> bool {
        self.columns().len() <= 1
    }

    /// Whether it is only noise, of one variance.
    fn is_white(&self) -> bool {
        false
    }

    /// If it is another kernel less its mean over some points: that kernel, and how to centre it.
    fn centring(&self) -> Option<(&dyn Kernel, &dyn Centring)> {
        None
    }

    /// The column that numbers the target of each row, if rows of several targets are stacked.
    fn target_column(&self) -> Option<usize> {
        None
    }

    /// If correlated targets share it: the kernel of each, their number, and that of their factors.
    fn correlated(&self) -> Option<(&Node, usize, usize)> {
        None
    }

    /// The kernel, of one column, as a sum of Markov processes.
    fn markov(&self, _values: &[f64]) -> Result<Vec<markov::Block>> {
        markov::refuse("part of the kernel has no finite state")
    }

    fn spectrum<'a>(&'a self, _values: &'a [f64]) -> Result<Vec<spectrum::Band<'a>>> {
        Err(Error::invalid("only amble's stationary kernels have a spectral density"))
    }
}

/// Centring turns k(x, x') into k(x, x') - h(x) - h(x').
pub trait Centring: Sync {
    /// h at each row, then the same for each of so many derivatives.
    fn halves(&self, values: &[f64], rows: Rows, derivatives: usize) -> Result<Vec<f64>>;
}

/// The distinct columns among several lists, ascending.
pub fn distinct(columns: impl IntoIterator<Item = usize>) -> Vec<usize> {
    columns.into_iter().collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

/// What solvers and the algebra need to know of a kernel. A composite has a property only if all
/// its parts do, except where noted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Properties {
    /// Positive semi-definite, rather than only on vectors that sum to zero.
    pub proper: bool,
    /// A function of x - x' alone.
    pub stationary: bool,
    /// The same number for every pair.
    pub constant: bool,
    /// No part of it is noise that belongs to an observation.
    pub noiseless: bool,
    /// Cheap to call, so that tiles can be small enough to stay in cache.
    pub native: bool,
    /// Its work is all per pair, with none per point that a wider tile would share.
    pub pairwise: bool,
}

impl Properties {
    pub const STATIONARY: Self = Self {
        proper: true,
        stationary: true,
        constant: false,
        noiseless: true,
        native: true,
        pairwise: true,
    };
    pub const NON_STATIONARY: Self = Self { stationary: false, ..Self::STATIONARY };

    pub fn of_all<'a>(parts: impl IntoIterator<Item = &'a Node>) -> Self {
        let all = Self { constant: true, ..Self::STATIONARY };
        parts.into_iter().map(|part| part.properties()).fold(all, |all, part| Self {
            proper: all.proper && part.proper,
            stationary: all.stationary && part.stationary,
            constant: all.constant && part.constant,
            noiseless: all.noiseless && part.noiseless,
            native: all.native && part.native,
            pairwise: all.pairwise && part.pairwise,
        })
    }
}

impl Slopes {
    /// For a kernel that depends on neither column.
    pub fn flat(kernel: &dyn Kernel, values: &[f64], tile: &Tile) -> Result<Self> {
        kernel.on_tile(values, tile).map(Self::level)
    }
}

/// [`Kernel::slope_jacobian`] for a kernel that depends on neither column.
pub(super) fn flat_jacobian<K: Kernel + ?Sized>(
    kernel: &K,
    values: &[f64],
    tile: &Tile,
) -> Result<Vec<Slopes>> {
    let mut jacobian = vec![0.0; tile.size() * values.len()];
    kernel.evaluate(values, tile, &mut tile.buffer(), Some(&mut jacobian))?;
    Ok(jacobian.chunks(tile.size()).map(|derivative| Slopes::level(derivative.to_vec())).collect())
}

/// Each string's own mean, or with `true` its derivative, at each of the times. The first list
/// says which string each time is for.
pub type OwnMeans = Arc<dyn Fn(&[usize], &[f64], bool) -> Result<Vec<f64>> + Send + Sync>;

/// The parts of a kernel whose likelihood has many optima, and that ask for a start of their own.
#[derive(Clone, Default)]
pub struct StartRequests {
    pub strings: Vec<StringLayout>,
    pub peaks: Vec<Peak>,
    pub cycles: Vec<Cycle>,
}

/// A string kernel, whose hyperparameters start at `first`.
#[derive(Clone)]
pub struct StringLayout {
    pub whole: Node,
    pub first: usize,
    pub column: usize,
    pub strings: Vec<(Node, Range<usize>)>,
    pub boundaries: Range<usize>,
    /// Empty unless the noise differs between strings.
    pub noises: Range<usize>,
    /// Whether those are not its own, but belong to the cells of a membrane that it is an axis of.
    pub has_cells: bool,
    pub means: Option<OwnMeans>,
}

impl StartRequests {
    /// With those of a part whose hyperparameters start at `first`, and which may be a term of a sum.
    pub fn and(mut self, part: &dyn Kernel, first: usize, is_term: bool) -> Self {
        let Self { mut strings, mut peaks, mut cycles } = part.start_requests();
        for layout in &mut strings {
            layout.first += first;
            let ranges = layout.strings.iter_mut().map(|(_, range)| range);
            for range in ranges.chain([&mut layout.boundaries, &mut layout.noises]) {
                *range = range.start + first..range.end + first;
            }
        }
        for peak in &mut peaks {
            let indices = peak.frequency.iter_mut().chain(&mut peak.scale);
            indices.chain([&mut peak.weight]).for_each(|index| *index += first);
            peak.stands_alone &= is_term;
        }
        for Cycle { period, length, variance, .. } in &mut cycles {
            [period, length, variance].into_iter().for_each(|index| *index += first);
        }
        self.strings.extend(strings);
        self.peaks.extend(peaks);
        self.cycles.extend(cycles);
        self
    }
}
