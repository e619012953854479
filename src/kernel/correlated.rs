//! One kernel shared by several targets: B[target, target'] k(x, x'), with B = W W' + diag(v).
//!
//! Unlike other products this may hold a walk, given a flat level for each target: the walk's
//! arbitrary constant then only adds to those levels.

use super::markov::{self, Block, Tracked};
use super::{Axes, Coregion, Kernel, Node, Product, Properties, Slopes, Suggestion, Tile};
use crate::numeric::Matrix;
use crate::runtime::Result;

/// Hyperparameters: the shared kernel's, W row by row, then v.
pub struct Correlated {
    shared: Node,
    between: Coregion,
    product: Product,
}

impl Correlated {
    /// What to tell a user whose targets are too many.
    pub const ALTERNATIVE: &str = "Use fewer targets or rows, or targets='independent'.";

    pub fn new(shared: Node, between: Coregion) -> Self {
        let product = Product::unchecked(shared.clone(), std::sync::Arc::new(between));
        Self { shared, between, product }
    }
}

impl Kernel for Correlated {
    fn properties(&self) -> Properties {
        self.product.properties()
    }

    fn n_parameters(&self) -> usize {
        self.product.n_parameters()
    }

    fn columns(&self) -> Vec<usize> {
        self.product.columns()
    }

    fn target_column(&self) -> Option<usize> {
        Some(self.between.column)
    }

    fn correlated(&self) -> Option<(&Node, usize, usize)> {
        Some((&self.shared, self.between.levels, self.between.rank))
    }

    fn evaluate(
        &self,
        values: &[f64],
        tile: &Tile,
        out: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) -> Result<()> {
        self.product.evaluate(values, tile, out, jacobian)
    }

    fn slopes(&self, values: &[f64], tile: &Tile, axes: Axes) -> Result<Slopes> {
        self.product.slopes(values, tile, axes)
    }

    fn suggest(
        &self,
        x: &Matrix,
        amplitude: f64,
        given: &[Option<f64>],
    ) -> Result<Vec<Suggestion>> {
        let (shared, between) = given.split_at(self.shared.n_parameters());
        Ok([self.shared.suggest(x, amplitude, shared)?, self.between.suggest(x, 1.0, between)?]
            .concat())
    }

    fn amplitude(&self, free: &[bool]) -> Option<Vec<f64>> {
        self.product.amplitude(free)
    }

    /// Independent copies of the shared process: one per column of W, and one per target.
    fn markov(&self, values: &[f64]) -> Result<Vec<Block>> {
        let (first, Coregion { levels, rank, .. }) = (self.shared.n_parameters(), self.between);
        let mut all = Vec::new();
        for block in self.shared.markov(&values[..first])? {
            if block.pieces.is_some() {
                return markov::refuse("correlated targets cannot share a string kernel");
            }
            for factor in 0..rank {
                let loading = |target| Tracked::signed(values, first + target * rank + factor);
                all.push(Block { loadings: (0..levels).map(loading).collect(), ..block.clone() });
            }
            for target in 0..levels {
                let variance = Tracked::positive(values, first + levels * rank + target);
                let loadings =
                    (0..levels).map(|k| Tracked::constant(f64::from(k == target))).collect();
                all.push(Block {
                    weight: block.weight.times(&variance),
                    loadings,
                    ..block.clone()
                });
            }
        }
        Ok(all)
    }
}
