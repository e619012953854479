//! The eigenvalues and eigenvectors of a symmetric matrix.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{ColMut, Par};

use super::Matrix;
use crate::require;
use crate::runtime::{Error, Result, Task, ensure_memory};

/// Eigenvalues in ascending order and, if asked, one eigenvector per column. Reads the lower triangle.
pub fn symmetric(task: &Task, a: Matrix, with_vectors: bool) -> Result<(Vec<f64>, Matrix)> {
    let size = a.rows();
    require!(a.is_finite(), "the matrix to diagonalise is not finite");
    ensure_memory(if with_vectors { 6.0 } else { 3.0 } * (size * size) as f64, || {
        (format!("diagonalising a {size} x {size} matrix"), "Use fewer points.")
    })?;
    let solve = move || {
        let mut values = vec![0.0; size];
        let mut vectors = Matrix::zeros(size, if with_vectors { size } else { 0 })?;
        let wanted = if with_vectors { ComputeEigenvectors::Yes } else { ComputeEigenvectors::No };
        let scratch = self_adjoint_evd_scratch::<f64>(size, wanted, Par::Seq, Default::default());
        self_adjoint_evd(
            a.view(),
            ColMut::from_slice_mut(&mut values).as_diagonal_mut(),
            with_vectors.then(|| vectors.view_mut()),
            Par::Seq,
            MemStack::new(&mut MemBuffer::new(scratch)),
            Default::default(),
        )
        .map_err(|_| Error::invalid("the eigenvalues did not converge"))?;
        Ok((values, vectors))
    };
    if size < 500 { solve() } else { task.abandonable(solve) }
}
