//! The Cholesky factor and the inverse of a positive definite matrix, in its own lower triangle.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};

use super::Matrix;
use super::product::{add_gram, middle};
use super::triangular::{multiply_lower, multiply_upper, solve_lower, solve_upper};
use crate::runtime::{Defect, Result, Task};

const FACTOR_LEAF: usize = 64;
const INVERSE_LEAF: usize = 32;

/// A <- L, where A = L L'. The upper triangle is not read, but may be overwritten.
pub fn factor(task: &Task, a: MatMut<'_, f64>) -> Result<()> {
    let size = a.nrows();
    if size <= FACTOR_LEAF {
        let scratch = cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
        let mut buffer = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut buffer);
        return cholesky_in_place(a, Default::default(), Par::Seq, stack, Default::default())
            .map(drop)
            .map_err(|_| Defect::NotPositiveDefinite.into());
    }
    let half = middle(size);
    let (mut a11, _, mut a21, mut a22) = a.split_at_mut(half, half);
    factor(task, a11.rb_mut())?;
    solve_lower(task, a11.rb(), a21.rb_mut().transpose_mut())?;
    add_gram(task, a22.rb_mut(), -1.0, a21.rb())?;
    factor(task, a22)
}

/// b <- (L L')^-1 b
pub fn solve(task: &Task, factor: MatRef<'_, f64>, mut b: MatMut<'_, f64>) -> Result<()> {
    solve_lower(task, factor, b.rb_mut())?;
    solve_upper(task, factor.transpose(), b)
}

/// L <- the lower triangle of (L L')^-1
pub fn invert(task: &Task, mut factor: MatMut<'_, f64>) -> Result<()> {
    invert_triangle(task, factor.rb_mut())?;
    square_triangle(task, factor)
}

/// L <- L^-1
pub fn invert_triangle(task: &Task, lower: MatMut<'_, f64>) -> Result<()> {
    let size = lower.nrows();
    if size <= INVERSE_LEAF {
        let copy = Matrix::triangle_of(lower.rb(), true)?;
        invert_lower_triangular(lower, copy.view(), Par::Seq);
        return Ok(());
    }
    let half = middle(size);
    let (mut l11, _, mut l21, mut l22) = lower.split_at_mut(half, half);
    task.join(
        size >= 128,
        || invert_triangle(task, l11.rb_mut()),
        || invert_triangle(task, l22.rb_mut()),
    )?;
    multiply_lower(task, l22.rb(), l21.rb_mut())?;
    multiply_upper(task, l11.rb().transpose(), l21.rb_mut().transpose_mut())?;
    faer::zip!(l21).for_each(|faer::unzip!(value)| *value = -*value);
    Ok(())
}

/// M <- the lower triangle of M' M, for a lower triangular M.
fn square_triangle(task: &Task, lower: MatMut<'_, f64>) -> Result<()> {
    let size = lower.nrows();
    if size <= INVERSE_LEAF {
        let full = Matrix::triangle_of(lower.rb(), true)?;
        let (a, b, all) = (full.view().transpose(), full.view(), BlockStructure::Rectangular);
        matmul(
            lower,
            BlockStructure::TriangularLower,
            Accum::Replace,
            a,
            all,
            b,
            all,
            1.0,
            Par::Seq,
        );
        return Ok(());
    }
    let half = middle(size);
    let (mut m11, _, mut m21, m22) = lower.split_at_mut(half, half);
    square_triangle(task, m11.rb_mut())?;
    add_gram(task, m11, 1.0, m21.rb().transpose())?;
    multiply_upper(task, m22.rb().transpose(), m21.rb_mut())?;
    square_triangle(task, m22)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::runtime::Pool;

    /// rho^|i - j|, whose inverse is tridiagonal. NaN above the diagonal shows any read of it.
    fn autoregressive(size: usize, rho: f64) -> Matrix {
        let powers: Vec<f64> = (0..size).map(|lag| rho.powi(lag as i32)).collect();
        Matrix::from_fn(size, size, |i, j| if i >= j { powers[i - j] } else { f64::NAN }).unwrap()
    }

    fn inverse(task: &Task, size: usize, rho: f64) -> Matrix {
        let mut a = autoregressive(size, rho);
        factor(task, a.view_mut()).unwrap();
        invert(task, a.view_mut()).unwrap();
        a
    }

    fn worst_error(inverse: &Matrix, rho: f64) -> f64 {
        let size = inverse.rows();
        let exact = |i, j| match i - j {
            0 if i == 0 || i == size - 1 => 1.0,
            0 => 1.0 + rho * rho,
            1 => -rho,
            _ => 0.0,
        };
        (0..size)
            .flat_map(|j| (j..size).map(move |i| (i, j)))
            .map(|(i, j)| (inverse[(i, j)] * (1.0 - rho * rho) - exact(i, j)).abs())
            .max_by(f64::total_cmp)
            .unwrap()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn inverse_matches_the_closed_form(size in 2usize..400, rho in 0.5..0.99f64) {
            prop_assert!(worst_error(&inverse(&Task::sequential(), size, rho), rho) < 1e-11);
        }
    }

    #[test]
    fn threads_change_nothing_above_5000_rows() {
        let (size, rho) = (5_300, 0.99);
        let (pool, task) = (Pool::take(2).unwrap(), Task::parallel());
        let shared = pool.run(&task, || inverse(&task, size, rho), || Ok(())).unwrap();
        let alone = inverse(&Task::sequential(), size, rho);
        assert!(worst_error(&shared, rho) < 1e-10);
        assert!((0..size).all(|j| shared.col(j)[j..] == alone.col(j)[j..]));
    }

    #[test]
    fn an_indefinite_matrix_is_refused() {
        let mut a = autoregressive(200, 0.9);
        a[(150, 150)] = 0.5;
        let outcome = factor(&Task::sequential(), a.view_mut());
        assert!(matches!(
            outcome,
            Err(crate::runtime::Error::BadPoint(Defect::NotPositiveDefinite))
        ));
    }
}
