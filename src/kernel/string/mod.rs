//! String kernels: a different kernel between each pair of boundaries, joined so that the process
//! and its derivative are continuous.
//!
//! Given the state s = (z, z') at its left boundary a, a string is its own GP conditioned on s. With
//! alpha(t) = K(t, a) K(a, a)^-1 and D = cov(s) - K(a, a), two points of one string have covariance
//! k(t, t') + alpha(t) D alpha(t')', and points of different strings are linked through the states
//! between them. Only 2 x 2 matrices are inverted, so nothing degenerates when a string is very
//! short or spans whole periods. The end strings run on without limit.

mod differences;
mod junctions;
mod mean;
mod sample;
mod sequence;

pub use junctions::{paired_state_covariances, state_covariances};
pub use sample::{Means, StringDraws, StringSetting, sample};
pub use sequence::string_of;

use std::ops::Range;
use std::sync::Arc;

use super::markov::{self, Block, Pieces, Process, Tracked};
use super::memo::Memo;
use super::node::flat_jacobian;
use super::{
    Axes, Kernel, KernelAt, Node, OwnMeans, Properties, Role, Rows, Slopes, Spread, StartRequests,
    StringLayout, Suggestion, Sum, Tile,
};
use crate::numeric::Matrix;
use crate::numeric::vector::multiply;
use crate::require;
use crate::runtime::{Defect, Result};
use differences::FiniteDifference;
use junctions::{Derivative, Junctions, TileSide};
use mean::GlobalMean;
use sequence::Sequence;

/// Hyperparameters: each string's, the inner boundaries, then each string's noise variance if any.
#[derive(Clone)]
pub struct Strings {
    sequence: Sequence,
    with_noise: bool,
    means: Option<OwnMeans>,
    junctions: Arc<Memo<Junctions>>,
    differences: Arc<Memo<Vec<FiniteDifference>>>,
}

impl Strings {
    pub fn new(
        strings: Vec<Node>,
        column: usize,
        joined: Vec<bool>,
        with_noise: bool,
    ) -> Result<Self> {
        let Properties { proper, noiseless, .. } = Properties::of_all(&strings);
        require!(
            proper,
            "a string needs a proper kernel, since it starts from a known value; use Matern for a walk"
        );
        require!(
            noiseless,
            "a string's kernel must be amble's own and hold no White term; use noise='per_string'"
        );
        require!(
            joined.len() == strings.len(),
            "there must be one boundary between each two strings"
        );
        Ok(Self {
            sequence: Sequence { strings: Sum::new(strings)?, column, joined },
            with_noise,
            means: None,
            junctions: Default::default(),
            differences: Default::default(),
        })
    }

    pub fn with_means(self, means: Option<OwnMeans>) -> Self {
        Self { means, ..self }
    }

    fn noise_range(&self) -> Range<usize> {
        self.sequence.boundary_range().end..self.n_parameters()
    }

    fn junctions(&self, values: &[f64]) -> Result<Arc<Junctions>> {
        if !values[self.sequence.boundary_range()].is_sorted() {
            return Err(Defect::UnorderedBoundaries.into());
        }
        self.junctions.get(values, || Junctions::new(&self.sequence, values))
    }

    fn differences(&self, values: &[f64]) -> Result<Arc<Vec<FiniteDifference>>> {
        let junctions = self.junctions(values)?;
        self.differences.get(values, || FiniteDifference::all(&self.sequence, &junctions, values))
    }

    fn side(&self, values: &[f64], rows: Rows) -> Result<TileSide> {
        let mut side = TileSide::new(
            &values[self.sequence.boundary_range()],
            rows.column(self.sequence.column),
        );
        side.measure(&self.sequence, values, 0..self.sequence.count()).map(|()| side)
    }

    fn sides(&self, values: &[f64], tile: &Tile) -> Result<[TileSide; 2]> {
        Ok([self.side(values, tile.rows)?, self.side(values, tile.cols)?])
    }

    /// Each string that has pairs in the tile, with 1 at those pairs and 0 elsewhere.
    fn masks<'a>(
        &self,
        tile: &'a Tile,
        [rows, cols]: &'a [TileSide; 2],
    ) -> impl Iterator<Item = (usize, Vec<f64>)> + 'a {
        (0..self.sequence.count())
            .filter(|k| rows.strings.contains(k) && cols.strings.contains(k))
            .map(|k| {
                let inside = |side: &TileSide| {
                    side.strings.iter().map(|&string| f64::from(string == k)).collect::<Vec<_>>()
                };
                let mut mask = tile.buffer();
                tile.combine(&inside(rows), &inside(cols), &mut mask, |out, a, b| *out = a * b);
                (k, mask)
            })
    }
}

impl Kernel for Strings {
    fn properties(&self) -> Properties {
        Properties { noiseless: !self.with_noise, pairwise: false, ..Properties::NON_STATIONARY }
    }

    fn n_parameters(&self) -> usize {
        self.sequence.boundary_range().end + if self.with_noise { self.sequence.count() } else { 0 }
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.sequence.column]
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let (size, jacobian) = (tile.size(), jacobian.unwrap_or_default());
        let is_level = |rows: Rows| {
            rows.column(self.sequence.column).windows(2).all(|pair| pair[0] == pair[1])
        };
        // Along another axis of a grid, one pair stands for all.
        if size > 1 && !self.with_noise && is_level(tile.rows) && is_level(tile.cols) {
            let (pair, mut changes) = (
                Tile::grid(tile.rows.part(0..1), tile.cols.part(0..1)),
                vec![0.0; jacobian.len() / size],
            );
            self.evaluate(values, &pair, &mut out[..1], Some(&mut changes))?;
            out.fill(out[0]);
            jacobian.chunks_exact_mut(size).zip(changes).for_each(|(all, one)| all.fill(one));
            return Ok(());
        }
        let (junctions, sides) = (self.junctions(values)?, self.sides(values, tile)?);
        out.fill(0.0);
        jacobian.fill(0.0);
        for (k, mask) in self.masks(tile, &sides) {
            let ((kernel, range), mut entries) = (&self.sequence.strings.terms()[k], tile.buffer());
            let mut derivatives = jacobian.get_mut(range.start * size..range.end * size);
            kernel.evaluate(
                &values[range.clone()],
                tile,
                &mut entries,
                derivatives.as_deref_mut(),
            )?;
            derivatives
                .unwrap_or_default()
                .chunks_exact_mut(size)
                .for_each(|derivative| multiply(derivative, &mask));
            crate::numeric::vector::add_product(out, &entries, &mask);
        }
        junctions.add_covariance(tile, &sides, [Derivative::None; 2], 1.0, out);
        tile.add_noise(out, jacobian, |row| {
            let index = self.noise_range().nth(sides[0].strings[row])?;
            Some((index, values[index]))
        });
        if !jacobian.is_empty() {
            for (difference, out) in
                self.differences(values)?.iter().zip(jacobian.chunks_exact_mut(size))
            {
                difference.visit(&self.sequence, &sides, |weight, _, junctions, sides| {
                    junctions.add_covariance(tile, sides, [Derivative::None; 2], weight, out);
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let column = self.sequence.column;
        if !axes.contains(&column) {
            return Slopes::flat(self, values, tile);
        }
        let (junctions, sides) = (self.junctions(values)?, self.sides(values, tile)?);
        let mut all = Slopes::zeros(tile.size());
        for (k, mask) in self.masks(tile, &sides) {
            let KernelAt { kernel, values } = self.sequence.strings.term(k, values);
            all.add_scaled(1.0, &kernel.slopes(values, tile, [column; 2])?.weighted(&mask));
        }
        junctions.add_slopes(tile, &sides, 1.0, &mut all);
        Ok(all.along(axes, column))
    }

    fn slope_jacobian(
        &self,
        values: &[f64],
        suggested: &[Suggestion],
        tile: &Tile,
        axes: Axes,
    ) -> Result<Vec<Slopes>> {
        let column = self.sequence.column;
        if !axes.contains(&column) {
            return flat_jacobian(self, values, tile);
        }
        let (differences, sides) = (self.differences(values)?, self.sides(values, tile)?);
        let mut all = vec![Slopes::zeros(tile.size()); values.len()];
        for (k, mask) in self.masks(tile, &sides) {
            let (kernel, range) = &self.sequence.strings.terms()[k];
            let changes = kernel.slope_jacobian(
                &values[range.clone()],
                &suggested[range.clone()],
                tile,
                [column; 2],
            )?;
            all.splice(range.clone(), changes.into_iter().map(|change| change.weighted(&mask)));
        }
        for (difference, out) in differences.iter().zip(&mut all) {
            difference.visit(&self.sequence, &sides, |weight, _, junctions, sides| {
                junctions.add_slopes(tile, sides, weight, out);
                Ok(())
            })?;
        }
        Ok(all.into_iter().map(|change| change.along(axes, column)).collect())
    }

    fn has_mean(&self) -> bool {
        self.means.is_some()
    }

    fn add_mean(
        &self,
        values: &[f64],
        rows: Rows,
        along: Option<usize>,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let sequence = &self.sequence;
        let Some(own) =
            self.means.as_ref().filter(|_| along.is_none_or(|column| column == sequence.column))
        else {
            return Ok(());
        };
        let order = if along.is_some() { Derivative::First } else { Derivative::None };
        let differences =
            if jacobian.is_some() { self.differences(values)? } else { Arc::default() };
        let (junctions, side) = (self.junctions(values)?, self.side(values, rows)?);
        let mean = GlobalMean { sequence, own, order };
        mean.add(values, &junctions, &differences, side, out, jacobian.unwrap_or_default())
    }

    /// Boundaries start with equal numbers of rows between them, and each may go nearly halfway to
    /// the next, so that they stay in order.
    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let each = self
            .sequence
            .strings
            .terms()
            .iter()
            .map(|(kernel, range)| kernel.suggest(x, amplitude, &given[range.clone()]));
        let mut all = each.collect::<Result<Vec<_>>>()?.concat();
        let (mut times, spread) =
            (x.col(self.sequence.column).to_vec(), Spread::of(x.col(self.sequence.column)));
        times.sort_unstable_by(f64::total_cmp);
        let extent = if spread.is_constant() { 1.0 } else { spread.high - spread.low };
        let mut places = vec![spread.low];
        for (k, given) in (1..).zip(&given[self.sequence.boundary_range()]) {
            let row = k * times.len() / self.sequence.count();
            let middle = 0.5 * (times[row.saturating_sub(1)] + times[row]);
            places.push(given.unwrap_or(middle.max(places[k - 1] + 1e-6 * extent)));
        }
        places.push(spread.high);
        all.extend(places.windows(3).map(|near| {
            let bounds = (
                near[1] + 0.49 * (near[0] - near[1]).min(0.0),
                near[1] + 0.49 * (near[2] - near[1]).max(0.0),
            );
            Suggestion {
                bounds,
                ..Suggestion::signed(near[1], (2.0 / x.rows() as f64).clamp(0.01, 0.1) * extent)
            }
        }));
        all.extend(self.noise_range().map(|_| Suggestion::noise(amplitude)));
        // The strings are started on their own rows, not all screened alike.
        all.iter_mut()
            .filter(|suggestion| suggestion.role == Role::Length)
            .for_each(|suggestion| suggestion.role = Role::Shape);
        Ok(all)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let mut exponents =
            self.sequence.strings.amplitude(&free[..self.sequence.strings.n_parameters()])?;
        exponents.extend(
            self.sequence.boundary_range().map(|_| 0.0).chain(self.noise_range().map(|_| 1.0)),
        );
        free[self.noise_range()].iter().all(|&free| free).then_some(exponents)
    }

    fn start_requests(&self) -> StartRequests {
        let layout = StringLayout {
            whole: Arc::new(self.clone()),
            first: 0,
            column: self.sequence.column,
            strings: self.sequence.strings.terms().to_vec(),
            boundaries: self.sequence.boundary_range(),
            noises: self.noise_range(),
            has_cells: false,
            means: self.means.clone(),
        };
        StartRequests { strings: vec![layout], ..Default::default() }
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        let mut pieces = Pieces { joined: self.sequence.joined.clone(), numbers: Vec::new() };
        for (kernel, range) in self.sequence.strings.terms() {
            match &markov::shifted(kernel.markov(&values[range.clone()])?, range.start)[..] {
                [Block { weight, factors, pieces: None, .. }]
                    if matches!(factors[..], [(Process::Matern(1), _)]) =>
                {
                    pieces.numbers.extend([factors[0].1.clone(), weight.clone()]);
                }
                _ => {
                    return markov::refuse(
                        "a string kernel has a finite state only if every string is Matern(nu=1.5)",
                    );
                }
            }
        }
        self.junctions(values)?;
        pieces
            .numbers
            .extend(self.sequence.boundary_range().map(|index| Tracked::signed(values, index)));
        pieces.numbers.extend(self.noise_range().map(|index| Tracked::positive(values, index)));
        Ok(vec![Block { pieces: Some(pieces), ..Block::constant(Tracked::constant(1.0)) }])
    }
}
