//! Rows that repeat the inputs of another, or copy it whole.

use super::views::ViewKind;
use crate::kernel::views::{View, with_views};
use crate::runtime::Result;
use crate::solver::Observations;

/// If less than this share of the repeats agree in their targets too, those that do are coincidences.
const AGREEMENT: f64 = 0.95;

pub struct Repeats {
    pub has_equal_inputs: bool,
    /// If there are copies, the rows that remain without them.
    pub distinct: Option<Vec<usize>>,
}

impl Repeats {
    /// The inputs are compared through the views, in which two gaps are alike.
    pub fn of(data: &Observations, views: &[(ViewKind, View)]) -> Result<Self> {
        let seen =
            with_views(&data.x, &Vec::from_iter(views.iter().map(|(_, view)| view.clone())))?;
        let columns = &Vec::from_iter(data.x.cols()..seen.cols());
        let by_inputs = |a: &usize, b: &usize| seen.compare_rows(columns, *a, *b);
        let by_all = |a: &usize, b: &usize| {
            data.y.columns().fold(by_inputs(a, b), |order, y| order.then(y[*a].total_cmp(&y[*b])))
        };
        let mut rows: Vec<usize> = (0..data.rows()).collect();
        rows.sort_by(by_all);
        let repeats = rows.windows(2).filter(|pair| by_inputs(&pair[0], &pair[1]).is_eq()).count();
        rows.dedup_by(|a, b| by_all(a, b).is_eq());
        rows.sort_unstable();
        let are_copies = (data.rows() - rows.len()) as f64 > AGREEMENT * repeats as f64;
        Ok(Self { has_equal_inputs: repeats > 0, distinct: are_copies.then_some(rows) })
    }
}
