//! A series as the model sees it: times counted in steps, regressors and values.

use crate::numeric::Matrix;
use crate::require;
use crate::runtime::Result;

/// What is known of a row before its value is.
#[derive(Debug, Clone)]
pub struct Covariates {
    pub times: Vec<f64>,
    /// The same times on the wall clock, which the seasons follow when it is put forward or back.
    pub clock: Vec<f64>,
    pub regressors: Matrix,
}

impl Covariates {
    pub fn len(&self) -> usize {
        self.times.len()
    }

    pub fn select(&self, rows: &[usize]) -> Result<Self> {
        Ok(Self {
            times: picked(&self.times, rows),
            clock: picked(&self.clock, rows),
            regressors: self.regressors.select_rows(rows)?,
        })
    }
}

#[derive(Debug, Clone)]
pub struct TimeSeries {
    pub covariates: Covariates,
    /// NaN in a gap.
    pub values: Vec<f64>,
}

impl TimeSeries {
    pub fn new(covariates: Covariates, values: Vec<f64>) -> Result<Self> {
        let lengths = [covariates.len(), covariates.clock.len(), covariates.regressors.rows()];
        require!(lengths == [values.len(); 3], "the series' columns differ in length");
        Ok(Self { covariates, values })
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn times(&self) -> &[f64] {
        &self.covariates.times
    }

    pub fn span(&self) -> f64 {
        self.times().last().map_or(0.0, |last| last - self.times()[0])
    }

    /// Whether each change is mostly like the one before, as in a moving average.
    pub fn is_smooth(&self) -> bool {
        let (mut changes, mut bends) = (0.0, 0.0);
        for y in self.values.windows(3) {
            changes += (y[2] - y[1]).abs();
            bends += ((y[2] - y[1]) - (y[1] - y[0])).abs();
        }
        bends < 0.8 * changes
    }

    pub fn select(&self, rows: &[usize]) -> Result<Self> {
        Ok(Self { covariates: self.covariates.select(rows)?, values: picked(&self.values, rows) })
    }

    /// The rows that have a value, by time. Ties go by value, so the order given does not matter.
    pub fn observed_rows(&self) -> Vec<usize> {
        let (times, values) = (self.times(), &self.values);
        let mut rows: Vec<usize> = (0..self.len()).filter(|&i| !values[i].is_nan()).collect();
        rows.sort_by(|&a, &b| times[a].total_cmp(&times[b]).then(values[a].total_cmp(&values[b])));
        rows
    }

    pub fn joined(&self, other: &Self) -> Result<Self> {
        let (a, b) = (&self.covariates, &other.covariates);
        let covariates = Covariates {
            times: [&a.times[..], &b.times].concat(),
            clock: [&a.clock[..], &b.clock].concat(),
            regressors: Matrix::stack(&[&a.regressors, &b.regressors])?,
        };
        Ok(Self { covariates, values: [&self.values[..], &other.values].concat() })
    }
}

pub fn picked<T: Copy>(values: &[T], rows: &[usize]) -> Vec<T> {
    rows.iter().map(|&row| values[row]).collect()
}
