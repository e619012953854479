//! One factor of a kernel on several columns, alone with what its column shows.

use std::ops::Range;
use std::sync::Arc;

use super::step::Fitting;
use crate::kernel::space::suggestions;
use crate::kernel::space::{Bounds, Hyperparameter};
use crate::kernel::{
    Kernel, KernelAt, Role, Rows, StringLayout, starting_values, variance_to_explain,
};
use crate::numeric::product::product;
use crate::numeric::vector::mean;
use crate::numeric::{Matrix, eigen};
use crate::regression::GpModel;
use crate::runtime::{Result, Task};
use crate::solver::{Lattice, Observations, Trend};

pub struct Projection {
    pub model: GpModel,
    pub data: Arc<Observations>,
    /// The factor's hyperparameters among the whole kernel's.
    range: Range<usize>,
}

impl Projection {
    pub fn new(whole: Fitting, layout: &StringLayout) -> Result<Self> {
        let range = layout.first..layout.first + layout.whole.n_parameters();
        let columns = whole.model.kernel.columns();
        let (data, trend) = match layout.means {
            // A mean describes the rows as they are.
            Some(_) => ((**whole.data).clone(), Trend::Constant),
            None => along_axis(whole.task, whole.data, &columns, layout.column)?,
        };
        let model =
            whole.model.part(&layout.whole, range.clone(), Hyperparameter::LEARNED, trend)?;
        Ok(Self { model, data: Arc::new(data), range })
    }

    /// The whole kernel's hyperparameters, with those `found` for the factor brought back to the size
    /// that the whole expects of it.
    pub fn restored(
        &self,
        whole: Fitting,
        layout: &StringLayout,
        found: &[Hyperparameter],
    ) -> Result<Vec<Hyperparameter>> {
        let (Fitting { model, data, .. }, range) = (whole, self.range.clone());
        let mut all = model.hyperparameters.clone();
        let given: Vec<_> = all.iter().map(|entry| entry.value).collect();
        let amplitude = variance_to_explain(&data.x, &data.y, model.trend != Trend::Zero)?;
        let suggestions = suggestions(&model.kernel, &data.x, amplitude, &given)?;
        let size = |values: &[f64]| {
            let factor = KernelAt { kernel: &*layout.whole, values };
            factor.diagonal(Rows::all(&self.data.x), false).map(|variances| mean(&variances))
        };
        let fitted: Vec<f64> =
            found[..range.len()].iter().filter_map(|entry| entry.value).collect();
        let ratio = size(&starting_values(&suggestions, &given)[range.clone()])? / size(&fitted)?;
        let is_free: Vec<bool> =
            all[range.clone()].iter().map(|entry| entry.bounds != Bounds::Fixed).collect();
        if let (Some(noise), Trend::Zero) = (found[range.len()].value, &self.model.trend) {
            // Projecting the grid averaged the noise over its other axes.
            let noise = (noise * (data.rows() / self.data.rows()) as f64).max(1e-7 * amplitude);
            for (entry, suggested) in all.iter_mut().zip(&suggestions) {
                if entry.is_left_to_data() && suggested.role == Role::Noise {
                    entry.value = Some(noise);
                }
            }
        }
        let exponents = layout.whole.amplitude(&is_free).unwrap_or(vec![0.0; range.len()]);
        for ((entry, found), exponent) in all[range].iter_mut().zip(found).zip(exponents) {
            *entry = found.starting_at(found.value.map(|value| value * ratio.powf(exponent)));
        }
        Ok(all)
    }
}

/// On a grid, the leading singular vectors along one axis, as targets. Otherwise the rows as they
/// are, with the other columns' effects left as noise.
fn along_axis(
    task: &Task,
    data: &Observations,
    columns: &[usize],
    column: usize,
) -> Result<(Observations, Trend)> {
    let axes: Vec<usize> = std::iter::once(column)
        .chain(columns.iter().copied().filter(|&other| other != column))
        .collect();
    let Some(lattice) = Lattice::of(&data.x, &axes).filter(|lattice| lattice.axes[0].len() <= 2000)
    else {
        return Ok((data.clone(), Trend::Constant));
    };
    let (length, sorted) = (lattice.axes[0].len(), data.y.select_rows(&lattice.order)?.into_vec());
    let centre = mean(&sorted);
    let slices =
        Matrix::from_fn(length, sorted.len() / length, |i, j| sorted[j * length + i] - centre)?;
    let (values, vectors) =
        eigen::symmetric(task, product(task, slices.view(), slices.view().transpose())?, true)?;
    let kept = values
        .iter()
        .rev()
        .take(3)
        .take_while(|&&value| value >= 1e-4 * values[length - 1])
        .count()
        .max(1);
    let y = Matrix::from_fn(length, kept, |i, j| {
        vectors[(i, length - 1 - j)]
            * (values[length - 1 - j].max(0.0) / slices.cols() as f64).sqrt()
    })?;
    Ok((Observations::new(data.x.select_rows(&lattice.order[..length])?, y, None)?, Trend::Zero))
}
