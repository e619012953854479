//! SmallMatrix roots of matrices that may be singular, for drawing samples without added jitter.

use faer::reborrow::Reborrow;

use super::Matrix;
use super::product::add_product;
use super::vector::add_scaled;
use crate::runtime::{Result, Task};

/// Columns finished between two updates of the remaining matrix.
const PANEL: usize = 64;

/// R with R R' = A, by Cholesky with pivoting, stopped when every remaining variance is at most
/// `negligible`. R has one column per pivot. Both triangles of A are read.
pub fn square_root(task: &Task, mut a: Matrix, negligible: f64) -> Result<Matrix> {
    let size = a.rows();
    let mut remaining: Vec<f64> = (0..size).map(|i| a[(i, i)]).collect();
    // Finished columns of R overwrite A from the left; order[j] is the variable in column j.
    let mut order: Vec<usize> = (0..size).collect();
    let mut rank = 0;
    while rank < size {
        task.check()?;
        let best =
            (rank..size).max_by(|&i, &j| remaining[order[i]].total_cmp(&remaining[order[j]]));
        let Some(best) = best.filter(|&j| remaining[order[j]] > negligible) else { break };
        let mut column = a.col(best).to_vec();
        let displaced = a.col(rank).to_vec();
        a.col_mut(best).copy_from_slice(&displaced);
        order.swap(rank, best);
        let pivot = order[rank];
        for earlier in rank / PANEL * PANEL..rank {
            add_scaled(&mut column, -a[(pivot, earlier)], a.col(earlier));
        }
        order[..rank].iter().for_each(|&done| column[done] = 0.0);
        let root = remaining[pivot].sqrt();
        for (value, remaining) in column.iter_mut().zip(&mut remaining) {
            // Cauchy-Schwarz holds exactly; enforcing it stops rounding errors from growing.
            let limit = (remaining.max(0.0) + negligible).sqrt();
            *value = (*value / root).max(-limit).min(limit);
            *remaining -= *value * *value;
        }
        a.col_mut(rank).copy_from_slice(&column);
        rank += 1;
        if rank % PANEL == 0 {
            let first = rank - PANEL;
            let rows = Matrix::from_fn(PANEL, size - rank, |k, j| a[(order[rank + j], first + k)])?;
            let (done, rest) = a.view_mut().split_at_col_mut(rank);
            add_product(task, rest, -1.0, done.rb().subcols(first, PANEL), rows.view())?;
        }
    }
    let mut entries = a.into_vec();
    entries.truncate(size * rank);
    Ok(Matrix::from_columns(entries, size, rank))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::product::product;
    use crate::runtime::{fill_normal, stream};

    #[test]
    fn recovers_a_singular_matrix_and_its_rank() {
        let task = Task::sequential();
        let mut entries = vec![0.0; 300 * 150];
        fill_normal(&mut stream(0, 0), &mut entries);
        let b = Matrix::from_columns(entries, 300, 150);
        let a = product(&task, b.view(), b.view().transpose()).unwrap();
        let root = square_root(&task, a.clone(), 1e-9).unwrap();
        assert_eq!(root.cols(), 150);
        let again = product(&task, root.view(), root.view().transpose()).unwrap();
        assert!(a.into_vec().iter().zip(again.into_vec()).all(|(a, b)| (a - b).abs() < 1e-9));
    }
}
