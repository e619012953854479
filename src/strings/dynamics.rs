//! The law of a string's state (z, z') at one time, given its state at one or two others.

use crate::kernel::markov::Process;
use crate::kernel::string::{paired_state_covariances, state_covariances};
use crate::kernel::{Kernel, KernelAt};
use crate::markov::{Point, Step, add, matern_transitions, subtract};
use crate::numeric::SmallMatrix;
use crate::runtime::Result;

/// Variances found by subtraction are zero below this share of what they were subtracted from.
const CANCELLED: f64 = 8.0 * f64::EPSILON;

/// s(t) given s(near) and s(far).
pub struct Bridge {
    /// From near to t, and from near to far.
    pub part: SmallMatrix,
    whole: SmallMatrix,
    /// cov(s(t), s(far) | s(near)), and the regression on s(far) that it gives.
    pub cross: SmallMatrix,
    pub gain: SmallMatrix,
    pub covariance: SmallMatrix,
}

impl Bridge {
    pub fn mean(&self, near: Point, far: Point) -> Point {
        add(self.part.apply(near), self.gain.apply(subtract(far, self.whole.apply(near))))
    }
}

/// An input's kernel at one segment's hyperparameters.
pub struct StringLaw<'a> {
    kernel: &'a dyn Kernel,
    values: Vec<f64>,
    column: usize,
    /// The size of one standard unit of z, and the input's span.
    unit: f64,
    span: f64,
    /// The rate and the variance, if the kernel is Matern 3/2 and so Markov in (z, z').
    matern: Option<(f64, f64)>,
}

impl<'a> StringLaw<'a> {
    pub fn new(
        kernel: &'a dyn Kernel,
        values: Vec<f64>,
        column: usize,
        unit: f64,
        span: f64,
    ) -> Self {
        let matern = match kernel.markov(&values).as_deref() {
            Ok([block]) => match &block.factors[..] {
                [(Process::Matern(1), rate)] => Some((rate.value, block.weight.value)),
                _ => None,
            },
            _ => None,
        };
        Self { kernel, values, column, unit, span, matern }
    }

    /// The law of the string multiplied by `factor`.
    pub fn times(self, factor: f64) -> Self {
        Self { unit: self.unit / factor, ..self }
    }

    pub fn is_markov(&self) -> bool {
        self.matern.is_some()
    }

    fn kernel(&self) -> KernelAt<'_> {
        KernelAt { kernel: self.kernel, values: &self.values }
    }

    fn standardised(&self, blocks: Vec<SmallMatrix>) -> Vec<SmallMatrix> {
        let units = [self.unit, self.unit / self.span];
        let each = blocks.into_iter();
        each.map(|block| SmallMatrix::from_fn(|i, j| block.0[i][j] / units[i] / units[j])).collect()
    }

    fn paired(&self, a: &[f64], b: &[f64]) -> Result<Vec<SmallMatrix>> {
        Ok(self.standardised(paired_state_covariances(self.kernel(), self.column, a, b)?))
    }

    /// cov(s(t), s(t')) for every pair of times, t varying fastest.
    pub fn covariances(&self, times: &[f64]) -> Result<Vec<SmallMatrix>> {
        Ok(self.standardised(state_covariances(self.kernel(), self.column, times, times)?))
    }

    /// The rate per span, and the variance in standard units.
    fn standard_matern(&self) -> Option<(f64, f64)> {
        let unit = self.unit;
        self.matern.map(|(rate, variance)| (rate * self.span, variance / unit / unit))
    }

    pub fn start(&self, time: f64) -> Result<Step> {
        let q = match self.standard_matern() {
            Some((rate, variance)) => SmallMatrix([[variance, 0.0], [0.0, variance * rate * rate]]),
            None => self.paired(&[time], &[time])?[0],
        };
        Ok(Step { m: SmallMatrix::ZERO, q })
    }

    /// Appends the step from each time to its partner, which may be earlier.
    pub fn extend(&self, from: &[f64], to: &[f64], steps: &mut Vec<Step>) -> Result<()> {
        if let Some((rate, variance)) = self.standard_matern() {
            let per_span = self.span.recip();
            let lags: Vec<f64> = from.iter().zip(to).map(|(a, b)| (b - a) * per_span).collect();
            matern_transitions(
                rate,
                variance,
                &lags,
                #[inline(always)]
                |m, q| steps.push(Step { m, q }),
            );
            return Ok(());
        }
        let (before, across) = (self.paired(from, from)?, self.paired(to, from)?);
        for ((before, across), after) in before.into_iter().zip(across).zip(self.paired(to, to)?) {
            let m = across * before.generalised_inverse();
            let mut q = after - m * across.transposed();
            let lost = [CANCELLED * after.0[0][0], CANCELLED * after.0[1][1]];
            if q.0[0][0] <= lost[0] {
                q.0[0][0] = 0.0;
            }
            let mut root = q.lower_root();
            if root.0[1][1].powi(2) <= lost[1] {
                root.0[1][1] = 0.0;
            }
            steps.push(Step { m, q: root * root.transposed() });
        }
        Ok(())
    }

    fn steps(&self, from: &[f64], to: &[f64]) -> Result<Vec<Step>> {
        let mut steps = Vec::with_capacity(to.len());
        self.extend(from, to, &mut steps).map(|()| steps)
    }

    /// Where `far` equals `near`, there is only the one condition.
    pub fn bridges(&self, near: &[f64], times: &[f64], far: &[f64]) -> Result<Vec<Bridge>> {
        let (parts, wholes) = (self.steps(near, times)?, self.steps(near, far)?);
        let crosses: Vec<SmallMatrix> = if self.is_markov() {
            let rests = self.steps(times, far)?;
            parts.iter().zip(rests).map(|(part, rest)| part.q * rest.m.transposed()).collect()
        } else {
            let each = self.paired(times, far)?.into_iter().zip(self.paired(near, far)?);
            each.zip(&parts).map(|((direct, ends), part)| direct - part.m * ends).collect()
        };
        let bridge = |((part, whole), cross): ((Step, Step), SmallMatrix)| {
            let gain = cross * whole.q.generalised_inverse();
            let covariance = part.q - gain * cross.transposed();
            Bridge { part: part.m, whole: whole.m, cross, gain, covariance }
        };
        Ok(parts.into_iter().zip(wholes).zip(crosses).map(bridge).collect())
    }
}
