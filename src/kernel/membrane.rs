//! A weighted sum of elementary symmetric polynomials e_n of one kernel per column.
//!
//! They are built a kernel at a time, e_n <- e_n + k e_(n-1), which neither lists subsets nor
//! subtracts, and differentiated by running the same recursion backwards.

use super::{Axes, Kernel, Node, Properties, Slopes, StartRequests, Suggestion, Sum, Tile};
use crate::numeric::vector::{add_product, add_scaled, multiply};
use crate::numeric::{Matrix, binomial};
use crate::require;
use crate::runtime::Result;

/// Hyperparameters: each column's kernel's, then one weight per order.
pub struct Membrane {
    parts: Sum,
    /// Ascending.
    orders: Vec<usize>,
}

struct Combined {
    /// Each order's weighted polynomial.
    terms: Vec<Vec<f64>>,
    /// The derivative of their sum in each column's kernel, if asked for.
    by_part: Vec<Vec<f64>>,
}

impl Membrane {
    pub fn new(parts: Vec<Node>, orders: Vec<usize>) -> Result<Self> {
        require!(
            Properties::of_all(&parts).proper,
            "improper (walk) kernels can only be linked by 'sum'"
        );
        let valid = !orders.is_empty()
            && orders.is_sorted()
            && orders.iter().all(|order| (1..=parts.len()).contains(order));
        require!(valid, "the order of the link must be between 1 and the number of kernels");
        Ok(Self { parts: Sum::new(parts)?, orders })
    }

    fn highest(&self) -> usize {
        self.orders[self.orders.len() - 1]
    }

    fn part_slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Vec<Slopes>> {
        let each = self.parts.terms().iter();
        each.map(|(part, range)| part.slopes(&values[range.clone()], tile, axes)).collect()
    }

    /// The weighted sum of the polynomials, with each order less by `lowering`.
    fn linked(&self, values: &[f64], polynomials: &[Slopes], lowering: usize) -> Slopes {
        let mut sum = Slopes::zeros(polynomials[0].value.len());
        for (order, &weight) in self.orders.iter().zip(&values[self.parts.n_parameters()..]) {
            sum.add_scaled(weight, &polynomials[order - lowering]);
        }
        sum
    }

    fn combine(&self, weights: &[f64], entries: &[Vec<f64>], with_derivatives: bool) -> Combined {
        let (size, highest) = (entries[0].len(), self.highest());
        let mut polynomials = vec![vec![0.0; size]; highest + 1];
        polynomials[0].fill(1.0);
        let mut history = Vec::new();
        for entries in entries {
            history.extend(with_derivatives.then(|| polynomials.clone()));
            for order in (1..=highest).rev() {
                let (lower, upper) = polynomials.split_at_mut(order);
                add_product(&mut upper[0], entries, &lower[order - 1]);
            }
        }
        let mut adjoints = vec![vec![0.0; size]; highest + 1];
        self.orders.iter().zip(weights).for_each(|(&order, &weight)| adjoints[order].fill(weight));
        let weighted = |&order: &usize| {
            multiply(&mut polynomials[order], &adjoints[order]);
            std::mem::take(&mut polynomials[order])
        };
        let terms = self.orders.iter().map(weighted).collect();
        let mut by_part = vec![vec![0.0; size]; history.len()];
        for ((before, entries), out) in history.iter().zip(entries).zip(&mut by_part).rev() {
            for order in 1..=highest {
                let (lower, upper) = adjoints.split_at_mut(order);
                add_product(out, &upper[0], &before[order - 1]);
                add_product(&mut lower[order - 1], entries, &upper[0]);
            }
        }
        Combined { terms, by_part }
    }
}

/// e_0 to e_highest of these kernels, with their derivatives in the inputs.
fn polynomials<'a>(
    parts: impl Iterator<Item = &'a Slopes>,
    highest: usize,
    size: usize,
) -> Vec<Slopes> {
    let mut all = vec![Slopes::zeros(size); highest + 1];
    all[0].value.fill(1.0);
    for part in parts {
        for order in (1..=highest).rev() {
            let added = all[order - 1].clone().times(part);
            all[order].add_scaled(1.0, &added);
        }
    }
    all
}

impl Kernel for Membrane {
    fn properties(&self) -> Properties {
        self.parts.properties()
    }

    fn n_parameters(&self) -> usize {
        self.parts.n_parameters() + self.orders.len()
    }

    fn columns(&self) -> Vec<usize> {
        self.parts.columns()
    }

    fn start_requests(&self) -> StartRequests {
        StartRequests::default().and(&self.parts, 0, false)
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        mut jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        let (size, split) = (tile.size(), self.parts.n_parameters());
        let mut entries = vec![tile.buffer(); self.parts.terms().len()];
        for ((part, range), entries) in self.parts.terms().iter().zip(&mut entries) {
            let jacobian =
                jacobian.as_mut().map(|all| &mut all[range.start * size..range.end * size]);
            part.evaluate(&values[range.clone()], tile, entries, jacobian)?;
        }
        let Combined { terms, by_part } =
            self.combine(&values[split..], &entries, jacobian.is_some());
        out.fill(0.0);
        terms.iter().for_each(|term| add_scaled(out, 1.0, term));
        if let Some(jacobian) = jacobian {
            jacobian[split * size..].copy_from_slice(&terms.concat());
            for ((_, range), factor) in self.parts.terms().iter().zip(&by_part) {
                jacobian[range.start * size..range.end * size]
                    .chunks_exact_mut(size)
                    .for_each(|derivative| multiply(derivative, factor));
            }
        }
        Ok(())
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        let parts = self.part_slopes(values, tile, axes)?;
        Ok(self.linked(values, &polynomials(parts.iter(), self.highest(), tile.size()), 0))
    }

    /// The derivative of e_n in one kernel is e_(n-1) of the others.
    fn slope_jacobian(
        &self,
        values: &[f64],
        suggested: &[Suggestion],
        tile: &Tile,
        axes: Axes,
    ) -> Result<Vec<Slopes>> {
        let (parts, size) = (self.part_slopes(values, tile, axes)?, tile.size());
        let mut all = Vec::new();
        for (k, (part, range)) in self.parts.terms().iter().enumerate() {
            let others = parts[..k].iter().chain(&parts[k + 1..]);
            let factor = self.linked(values, &polynomials(others, self.highest() - 1, size), 1);
            let changes =
                part.slope_jacobian(&values[range.clone()], &suggested[range.clone()], tile, axes)?;
            all.extend(changes.into_iter().map(|change| change.times(&factor)));
        }
        let whole = polynomials(parts.iter(), self.highest(), size);
        for (&order, &weight) in self.orders.iter().zip(&values[self.parts.n_parameters()..]) {
            all.push(whole[order].clone().weighted(&vec![weight; size]));
        }
        Ok(all)
    }

    /// One order leaves the amplitude to the kernels; several share it out among their weights.
    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let count = self.parts.terms().len();
        let subsets = |order: usize| binomial(count, order);
        let each = match self.orders[..] {
            [order] => (amplitude / subsets(order)).powf(1.0 / order as f64),
            _ => 1.0,
        };
        let parts = self
            .parts
            .terms()
            .iter()
            .map(|(part, range)| part.suggest(x, each, &given[range.clone()]));
        let mut all = parts.collect::<Result<Vec<_>>>()?.concat();
        all.extend(self.orders.iter().map(|&order| {
            Suggestion::amplitude(amplitude / (self.orders.len() as f64 * subsets(order)))
        }));
        Ok(all)
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        let (parts, weights) = free.split_at(self.parts.n_parameters());
        if weights.iter().all(|&free| free) {
            return Some([vec![0.0; parts.len()], vec![1.0; weights.len()]].concat());
        }
        let [order] = self.orders[..] else { return None };
        Some(
            self.parts
                .amplitude(parts)?
                .iter()
                .map(|exponent| exponent / order as f64)
                .chain([0.0])
                .collect(),
        )
    }
}
