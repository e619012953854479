//! Matrices, factorisations and elementary functions, with no knowledge of Gaussian processes.

pub mod chebyshev;
pub mod cholesky;
pub mod eigen;
pub mod elementary;
pub mod fourier;
pub mod gamma;
pub mod long_fourier;
mod matrix;
pub mod normal;
mod order;
pub mod product;
pub mod quadrature;
pub mod robust;
pub mod semidefinite;
mod small_matrix;
pub mod tiling;
pub mod tree;
pub mod triangular;
pub mod vector;

pub use matrix::Matrix;
pub use order::{Ascending, ascending_order, distinct_values, inverse_order};
pub use small_matrix::SmallMatrix;

use std::ops::Range;

/// Offsets and weights of the fourth-order central difference.
pub const STENCIL: [(f64, f64); 4] =
    [(-2.0, 1.0 / 12.0), (-1.0, -2.0 / 3.0), (1.0, 2.0 / 3.0), (2.0, -1.0 / 12.0)];

/// Consecutive ranges of at most `size` that cover `range`.
pub fn blocks(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let end = range.end;
    range.step_by(size).map(move |first| first..end.min(first + size))
}

pub fn binomial(n: usize, k: usize) -> f64 {
    (0..k.min(n - k)).fold(1.0, |product, j| product * (n - j) as f64 / (j + 1) as f64)
}

/// The `FnOnce` bound matters: a closure of any other kind is called through a shim that is not
/// inlined, and so is compiled without the vector instructions.
#[doc(hidden)]
#[inline(always)]
pub fn dispatch<R>(work: impl FnOnce() -> R) -> R {
    struct Work<F>(F);
    impl<R, F: FnOnce() -> R> pulp::WithSimd for Work<F> {
        type Output = R;

        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, _: S) -> R {
            (self.0)()
        }
    }
    pulp::Arch::new().dispatch(Work(work))
}

/// Compiles the block for each instruction set and runs the best one this machine has. Loops in
/// it vectorise if they have no branches and all that they call is `#[inline(always)]`.
#[macro_export]
#[doc(hidden)]
macro_rules! vectorized {
    ($($body:tt)*) => {
        $crate::numeric::dispatch(#[inline(always)] || { $($body)* })
    };
}
