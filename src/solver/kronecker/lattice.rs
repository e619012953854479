//! Rows that form a full Cartesian grid, and arrays over it with the first axis varying fastest.

use faer::{MatMut, MatRef};

use crate::numeric::Matrix;
use crate::numeric::product::add_product;
use crate::runtime::{Result, Task};

pub struct Lattice {
    /// The distinct values of each column, ascending.
    pub axes: Vec<Vec<f64>>,
    /// The row at each place of the grid.
    pub order: Vec<usize>,
}

impl Lattice {
    /// `None` unless every combination of the columns' values occurs exactly once.
    pub fn of(x: &Matrix, columns: &[usize]) -> Option<Self> {
        let (mut axes, mut places, mut stride) = (Vec::new(), vec![0; x.rows()], 1usize);
        for &column in columns {
            let mut axis = x.col(column).to_vec();
            axis.sort_unstable_by(f64::total_cmp);
            axis.dedup();
            let next = stride.checked_mul(axis.len()).filter(|&size| size <= x.rows())?;
            places.iter_mut().zip(x.col(column)).for_each(|(place, value)| {
                *place += stride * axis.partition_point(|level| level < value)
            });
            stride = next;
            axes.push(axis);
        }
        let mut order = vec![usize::MAX; stride];
        places.into_iter().enumerate().for_each(|(row, place)| order[place] = row);
        (stride == x.rows() && !order.contains(&usize::MAX)).then_some(Self { axes, order })
    }

    pub fn stride(&self, axis: usize) -> usize {
        self.axes[..axis].iter().map(Vec::len).product()
    }

    /// The product over the axes of one vector per axis.
    pub fn outer<'a>(&self, factor: impl Fn(usize) -> Option<&'a [f64]>) -> Vec<f64> {
        (0..self.axes.len()).fold(vec![1.0], |so_far, axis| {
            let at = |k: usize| factor(axis).map_or(1.0, |vector| vector[k]);
            (0..self.axes[axis].len())
                .flat_map(|k| so_far.iter().map(move |value| value * at(k)))
                .collect()
        })
    }

    /// The array as matrices whose rows run along one axis.
    pub fn unfolded<'a>(&self, axis: usize, array: &'a [f64]) -> Vec<MatRef<'a, f64>> {
        let (stride, length) = (self.stride(axis), self.axes[axis].len());
        match stride {
            1 => vec![MatRef::from_column_major_slice(array, length, array.len() / length)],
            _ => array
                .chunks_exact(stride * length)
                .map(|slab| MatRef::from_row_major_slice(slab, length, stride))
                .collect(),
        }
    }

    /// Multiplies the array by `matrix` along one axis.
    pub fn apply(
        &self,
        task: &Task,
        axis: usize,
        matrix: MatRef<'_, f64>,
        array: &[f64],
    ) -> Result<Vec<f64>> {
        let mut out = crate::runtime::zeros(array.len())?;
        let slabs = self.unfolded(axis, array);
        for (out, slab) in out.chunks_exact_mut(array.len() / slabs.len()).zip(slabs) {
            let out = match self.stride(axis) {
                1 => MatMut::from_column_major_slice_mut(out, slab.nrows(), slab.ncols()),
                _ => MatMut::from_row_major_slice_mut(out, slab.nrows(), slab.ncols()),
            };
            add_product(task, out, 1.0, matrix, slab)?;
        }
        Ok(out)
    }

    /// For each row i of the per-axis matrices, the sum of the array times their product.
    pub fn contract(&self, task: &Task, rows: &[Matrix], array: &[f64]) -> Result<Vec<f64>> {
        let mut partial =
            crate::numeric::product::product(task, rows[0].view(), self.unfolded(0, array)[0])?;
        for of_axis in &rows[1..] {
            let mut next = Matrix::zeros(partial.rows(), partial.cols() / of_axis.cols())?;
            for (j, column) in partial.columns().enumerate() {
                crate::numeric::vector::add_product(
                    next.col_mut(j / of_axis.cols()),
                    column,
                    of_axis.col(j % of_axis.cols()),
                );
            }
            partial = next;
        }
        Ok(partial.into_vec())
    }
}
