//! Sums and products of kernels.

use std::ops::Range;

use super::markov::{self, Block};
use super::spectrum::{Band, convolve};
use super::{
    Axes, Centring, DerivativeRows, Kernel, KernelAt, Node, Properties, Role, Rows, Slopes,
    StartRequests, Suggestion, Tile, starting_values,
};
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, mean, multiply};
use crate::require;
use crate::runtime::Result;

#[derive(Clone)]
pub struct Sum {
    terms: Vec<(Node, Range<usize>)>,
}

impl Sum {
    pub fn new(terms: Vec<Node>) -> Result<Self> {
        require!(!terms.is_empty(), "a sum of kernels needs at least one term");
        let mut end = 0;
        let place = |term: Node| {
            let start = end;
            end += term.n_parameters();
            (term, start..end)
        };
        Ok(Self { terms: terms.into_iter().map(place).collect() })
    }

    /// Fails unless it has this many hyperparameters.
    pub fn check_length(&self, count: usize) -> Result<()> {
        let expected = self.n_parameters();
        require!(count == expected, "the kernel has {expected} hyperparameters, not {count}");
        Ok(())
    }

    /// Each term with the positions of its hyperparameters.
    pub fn terms(&self) -> &[(Node, Range<usize>)] {
        &self.terms
    }

    /// How to tell the rows that observe a derivative, if it takes any.
    pub fn derivative_rows(&self) -> Option<DerivativeRows> {
        self.terms[0].0.differentiated().map(|(_, rows)| rows)
    }

    /// If it does: the kernel of the values alone. Its hyperparameters come first in this one's.
    pub fn undifferentiated(&self) -> Option<Self> {
        let bases = self.terms.iter().map_while(|(term, _)| Some(term.differentiated()?.0.clone()));
        Self::new(bases.collect()).ok()
    }

    /// The variance of the noise terms, averaged over the rows.
    pub fn noise(&self, values: &[f64], rows: Rows) -> Result<f64> {
        let noise_of = |term: KernelAt| {
            let rows = if term.kernel.properties().stationary { rows.part(0..1) } else { rows };
            let mut noise = term.diagonal(rows, true)?;
            add_scaled(&mut noise, -1.0, &term.diagonal(rows, false)?);
            Ok(mean(&noise))
        };
        let terms = (0..self.terms.len()).map(|index| self.term(index, values));
        let noisy = terms.filter(|term| !term.kernel.properties().noiseless);
        Ok(noisy.map(noise_of).sum::<Result<f64>>()? + 0.0)
    }

    pub fn noise_by_row(&self, values: &[f64], rows: Rows) -> Result<Vec<f64>> {
        let mut noise = vec![0.0; rows.count()];
        for term in (0..self.terms.len()).map(|index| self.term(index, values)) {
            if !term.kernel.properties().noiseless {
                add_scaled(&mut noise, 1.0, &term.diagonal(rows, true)?);
                add_scaled(&mut noise, -1.0, &term.diagonal(rows, false)?);
            }
        }
        Ok(noise)
    }

    pub fn term<'a>(&'a self, index: usize, values: &'a [f64]) -> KernelAt<'a> {
        let (term, range) = &self.terms[index];
        KernelAt { kernel: &**term, values: &values[range.clone()] }
    }
}

impl Kernel for Sum {
    fn properties(&self) -> Properties {
        Properties::of_all(self.terms.iter().map(|(term, _)| term))
    }

    fn start_requests(&self) -> StartRequests {
        let terms = self.terms.iter();
        terms.fold(StartRequests::default(), |all, (term, range)| {
            all.and(&**term, range.start, true)
        })
    }

    fn is_isotropic(&self, columns: &[usize]) -> bool {
        self.terms.iter().all(|(term, _)| term.is_isotropic(columns))
    }

    fn columns(&self) -> Vec<usize> {
        super::distinct(self.terms.iter().flat_map(|(term, _)| term.columns()))
    }

    fn locating_columns(&self) -> Vec<usize> {
        super::distinct(self.terms.iter().flat_map(|(term, _)| term.locating_columns()))
    }

    fn centring(&self) -> Option<(&dyn Kernel, &dyn Centring)> {
        if let [(only, _)] = &self.terms[..] { only.centring() } else { None }
    }

    fn target_column(&self) -> Option<usize> {
        self.terms.iter().find_map(|(term, _)| term.target_column())
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        let of = |(term, range): &(Node, Range<usize>)| {
            Ok(markov::shifted(term.markov(&values[range.clone()])?, range.start))
        };
        Ok(self.terms.iter().map(of).collect::<Result<Vec<_>>>()?.concat())
    }

    fn n_parameters(&self) -> usize {
        self.terms.last().map_or(0, |(_, range)| range.end)
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        mut jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let size = tile.size();
        let mut addend = Vec::new();
        for (index, (term, range)) in self.terms.iter().enumerate() {
            let jacobian =
                jacobian.as_mut().map(|all| &mut all[range.start * size..range.end * size]);
            if index == 0 {
                term.evaluate(&values[range.clone()], tile, out, jacobian)?;
            } else {
                addend.resize(size, 0.0);
                term.evaluate(&values[range.clone()], tile, &mut addend, jacobian)?;
                add_scaled(out, 1.0, &addend);
            }
        }
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let mut total = Slopes::zeros(tile.size());
        for (term, range) in &self.terms {
            total.add_scaled(1.0, &term.slopes(&values[range.clone()], tile, axes)?);
        }
        Ok(total)
    }

    fn slope_jacobian(
        &self,
        values: &[f64],
        suggested: &[Suggestion],
        tile: &Tile,
        axes: Axes,
    ) -> Result<Vec<Slopes>> {
        let mut all = Vec::new();
        for (term, range) in &self.terms {
            all.extend(term.slope_jacobian(
                &values[range.clone()],
                &suggested[range.clone()],
                tile,
                axes,
            )?);
        }
        Ok(all)
    }

    fn has_mean(&self) -> bool {
        self.terms.iter().any(|(term, _)| term.has_mean())
    }

    fn add_mean(
        &self,
        values: &[f64],
        rows: Rows,
        along: Option<usize>,
        out: &mut [f64],
        mut jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let size = rows.count();
        for (term, range) in self.terms.iter().filter(|(term, _)| term.has_mean()) {
            let jacobian =
                jacobian.as_mut().map(|all| &mut all[range.start * size..range.end * size]);
            term.add_mean(&values[range.clone()], rows, along, out, jacobian)?;
        }
        Ok(())
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let mut all: Vec<Suggestion> = Vec::new();
        // Like terms started alike would stay alike, so each later one starts shorter and smaller.
        let mut shrink = 1.0;
        for (term, range) in &self.terms {
            let mut suggestions = term.suggest(x, amplitude, &given[range.clone()])?;
            let open_length = |(suggestion, given): (&Suggestion, &Option<f64>)| {
                suggestion.role == Role::Length && !suggestion.held && given.is_none()
            };
            if suggestions.iter().zip(&given[range.clone()]).any(open_length) {
                for suggestion in suggestions.iter_mut().filter(|suggestion| !suggestion.held) {
                    if matches!(suggestion.role, Role::Length | Role::Amplitude) {
                        suggestion.start *= shrink;
                    }
                }
                shrink *= 0.3;
            }
            all.extend(suggestions);
        }
        Ok(all)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let each = self.terms.iter().map(|(term, range)| term.amplitude(&free[range.clone()]));
        Some(each.collect::<Option<Vec<_>>>()?.concat())
    }

    fn spectrum<'a>(&'a self, values: &'a [f64]) -> Result<Vec<Band<'a>>> {
        let each = self.terms.iter().map(|(term, range)| term.spectrum(&values[range.clone()]));
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    }
}

pub struct Product {
    left: Node,
    right: Node,
    /// How many hyperparameters belong to the left factor.
    split: usize,
}

impl Product {
    pub fn new(left: Node, right: Node) -> Result<Self> {
        let (a, b) = (left.properties(), right.properties());
        require!(
            (a.proper || b.constant) && (b.proper || a.constant),
            "an improper (walk) kernel can be multiplied only by a positive constant: it is defined \
             up to an added constant, which any other factor would turn into part of the \
             covariance. Add the kernels instead, or use a proper one such as Matern"
        );
        Ok(Self::unchecked(left, right))
    }

    pub(super) fn unchecked(left: Node, right: Node) -> Self {
        Self { split: left.n_parameters(), left, right }
    }
}

impl Kernel for Product {
    fn properties(&self) -> Properties {
        Properties::of_all([&self.left, &self.right])
    }

    fn start_requests(&self) -> StartRequests {
        StartRequests::default().and(&*self.left, 0, false).and(&*self.right, self.split, false)
    }

    fn is_isotropic(&self, columns: &[usize]) -> bool {
        self.left.is_isotropic(columns) && self.right.is_isotropic(columns)
    }

    fn is_separable(&self) -> bool {
        self.left.is_separable() && self.right.is_separable()
    }

    fn is_white(&self) -> bool {
        (self.left.is_white() && self.right.properties().constant)
            || (self.right.is_white() && self.left.properties().constant)
    }

    fn columns(&self) -> Vec<usize> {
        super::distinct([self.left.columns(), self.right.columns()].concat())
    }

    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        let (left, right) = values.split_at(self.split);
        markov::product(
            &self.left.markov(left)?,
            &markov::shifted(self.right.markov(right)?, self.split),
        )
    }

    fn n_parameters(&self) -> usize {
        self.split + self.right.n_parameters()
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let size = tile.size();
        let (left_values, right_values) = values.split_at(self.split);
        let mut right = tile.buffer();
        let (mut by_left, mut by_right) =
            jacobian.map(|all| all.split_at_mut(self.split * size)).unzip();
        self.left.evaluate(left_values, tile, out, by_left.as_deref_mut())?;
        self.right.evaluate(right_values, tile, &mut right, by_right.as_deref_mut())?;
        for (derivatives, other) in [(by_left, &right[..]), (by_right, out)] {
            let derivatives = derivatives.unwrap_or_default().chunks_exact_mut(size);
            derivatives.for_each(|derivative| multiply(derivative, other));
        }
        multiply(out, &right);
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let (left, right) = values.split_at(self.split);
        Ok(self.left.slopes(left, tile, axes)?.times(&self.right.slopes(right, tile, axes)?))
    }

    fn slope_jacobian(
        &self,
        values: &[f64],
        suggested: &[Suggestion],
        tile: &Tile,
        axes: Axes,
    ) -> Result<Vec<Slopes>> {
        let factors = [(&self.left, 0..self.split), (&self.right, self.split..values.len())];
        let mut all = Vec::new();
        for ((factor, range), (other, rest)) in factors.iter().zip(factors.iter().rev()) {
            let other = other.slopes(&values[rest.clone()], tile, axes)?;
            let changes = factor.slope_jacobian(
                &values[range.clone()],
                &suggested[range.clone()],
                tile,
                axes,
            )?;
            all.extend(changes.into_iter().map(|change| change.times(&other)));
        }
        Ok(all)
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        // One factor carries the data's amplitude: the first that was left to choose its own.
        let (left, right) = given.split_at(self.split);
        let open = |given: &[Option<f64>]| given.iter().map(Option::is_none).collect::<Vec<_>>();
        let left_carries = self.left.amplitude(&open(left)).is_some()
            || self.right.amplitude(&open(right)).is_none();
        let factors = [(&self.left, left), (&self.right, right)];
        let [(carrier, for_carrier), (other, for_other)] =
            if left_carries { factors } else { [factors[1], factors[0]] };
        let of_other = other.suggest(x, 1.0, for_other)?;
        let values = starting_values(&of_other, for_other);
        let sample: Vec<usize> = (0..x.rows()).step_by(x.rows().div_ceil(64)).collect();
        let other = KernelAt { kernel: &**other, values: &values };
        let size = mean(&other.diagonal(Rows::all(&x.select_rows(&sample)?), true)?);
        let share = if size > 0.0 { amplitude / size } else { amplitude };
        let of_carrier = carrier.suggest(x, share, for_carrier)?;
        Ok(if left_carries { [of_carrier, of_other] } else { [of_other, of_carrier] }.concat())
    }

    fn spectrum<'a>(&'a self, values: &'a [f64]) -> Result<Vec<Band<'a>>> {
        let (left, right) = values.split_at(self.split);
        convolve(&self.left.spectrum(left)?, &self.right.spectrum(right)?)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let (left, right) = free.split_at(self.split);
        let by_left =
            self.left.amplitude(left).map(|exponents| [exponents, vec![0.0; right.len()]]);
        let by_right =
            || self.right.amplitude(right).map(|exponents| [vec![0.0; left.len()], exponents]);
        Some(by_left.or_else(by_right)?.concat())
    }
}
