//! Starts for rows that include derivatives. The steps know only values, so each is shown a plain
//! regression.

use std::sync::Arc;

use super::step::{Fitting, Start};
use crate::kernel::space::Hyperparameter;
use crate::kernel::{DerivativeRows, Kernel, Role, Rows};
use crate::numeric::Matrix;
use crate::regression::{Conditioned, GpModel, Report};
use crate::runtime::Result;
use crate::solver::SolverChoice;

/// With fewer rows than this, a step has nothing to go on.
const FEWEST_ROWS: usize = 4;

pub struct OnValues<'a>(pub &'a dyn Start);

/// The rows that observe values. Where one column has over twice as many derivatives it is those,
/// which have the function's periods and boundaries, unless the kernel has a mean.
fn rows_to_show(kinds: DerivativeRows, x: &Matrix, has_mean: bool) -> Vec<usize> {
    let (mut values, mut derivatives) = (Vec::new(), vec![Vec::new(); x.cols()]);
    for row in 0..x.rows() {
        kinds
            .at(Rows::all(x), row)
            .map_or(&mut values, |(input, _)| &mut derivatives[input])
            .push(row);
    }
    let most = derivatives.into_iter().rev().max_by_key(Vec::len).unwrap_or_default();
    if most.len() > 2 * values.len() && !has_mean { most } else { values }
}

impl Start for OnValues<'_> {
    fn before(&self, fitting: Fitting, report: &mut Report) -> Result<GpModel> {
        let Fitting { model, data, .. } = fitting;
        let Some((kernel, kinds)) =
            model.kernel.undifferentiated().zip(model.kernel.derivative_rows())
        else {
            return self.0.before(fitting, report);
        };
        let rows = rows_to_show(kinds, &data.x, kernel.has_mean());
        if rows.len() < FEWEST_ROWS {
            return Ok(model.clone());
        }
        let given = model.hyperparameters[..kernel.n_parameters()].to_vec();
        let roles = kernel.suggest(&data.x, 1.0, &vec![None; given.len()])?;
        let solver = SolverChoice { method: None, ..SolverChoice::DENSE };
        let plain = &GpModel { kernel, solver, ..model.with(given) };
        let shown = Fitting { model: plain, data: &Arc::new(data.select(&rows)?), ..fitting };
        let evaluations = report.evaluations;
        let found = self.0.before(shown, report)?.hyperparameters;
        report.evaluations = evaluations;
        let mut all: Vec<Hyperparameter> = model.hyperparameters.clone();
        for ((entry, found), suggested) in all.iter_mut().zip(found).zip(roles) {
            // The derivatives' noise says nothing of the values'.
            if suggested.role != Role::Noise || kinds.is_value(&data.x, rows[0]) {
                *entry = found;
            }
        }
        Ok(model.with(all))
    }

    fn after(
        &self,
        fitting: Fitting,
        found: &Conditioned,
        evaluations: &mut usize,
    ) -> Result<Vec<GpModel>> {
        self.0.after(fitting, found, evaluations)
    }
}
