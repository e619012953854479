//! The walk of any proper profile k: psi'' = k / (the integral of k over the half line).

use std::f64::consts::PI;
use std::sync::Arc;

use super::profile::Profile;
use crate::kernel::Suggestion;
use crate::kernel::memo::Memo;
use crate::numeric::chebyshev::OctaveTable;
use crate::numeric::quadrature::unit_interval;
use crate::numeric::vector::scale;

/// The spectrum of a walk, from its slope's spectrum in any dimension. Differentiating in r^2 moves
/// a radial spectrum two dimensions up, and dpsi/d(r^2) is an average of k over shorter distances.
pub(super) fn walk_spectrum(slope: impl Fn(f64, f64) -> f64, square: f64, dimension: f64) -> f64 {
    let twice_area = slope(0.0, 1.0);
    if square == 0.0 || dimension == 1.0 {
        return slope(square, 1.0) / (2.0 * PI * PI * square * twice_area);
    }
    let term = |(u, _, weight): (f64, f64, f64)| match slope(square / (u * u), dimension + 2.0) {
        0.0 => 0.0,
        density => weight * (density.ln() - (dimension + 2.0) * u.ln()).exp(),
    };
    unit_interval(square.sqrt()).map(term).sum::<f64>() / (PI * twice_area)
}

pub struct WalkOf {
    slope: Box<dyn Profile>,
    tables: Memo<Tables>,
}

struct Tables {
    area: f64,
    /// The derivative of ln(area) in the logarithm of the shape.
    area_change: f64,
    /// Over u in (0, 1): the means of (1 - u) k(u r), of k(u r), and of the first's shape derivative.
    means: OctaveTable<3>,
}

impl WalkOf {
    pub fn new(slope: Box<dyn Profile>) -> Self {
        Self { slope, tables: Memo::default() }
    }

    fn tables(&self, shape: &[f64]) -> Option<Arc<Tables>> {
        let log_area = |change: f64| {
            let shape: Vec<f64> = shape.iter().map(|value| value * change.exp()).collect();
            (0.5 * self.slope.spectrum(&shape, 0.0, 1.0)).ln()
        };
        let make = || {
            let across = |step: f64| (log_area(step) - log_area(-step)) / (2.0 * step);
            let area_change = (4.0 * across(5e-5) - across(1e-4)) / 3.0;
            Ok(Tables { area: log_area(0.0).exp(), area_change, means: OctaveTable::default() })
        };
        self.tables.get(shape, make).ok().filter(|tables| tables.area.is_finite())
    }

    fn means(&self, shape: &[f64], square: f64) -> [f64; 3] {
        let nodes: Vec<_> = unit_interval(square.sqrt().recip()).collect();
        let squares: Vec<f64> = nodes.iter().map(|(u, ..)| square * u * u).collect();
        let (mut values, mut changes) = (vec![0.0; nodes.len()], vec![0.0; nodes.len()]);
        self.slope.evaluate(shape, &squares, &mut values, None);
        self.slope.shape_derivative(shape, &squares, &values, &mut changes);
        let mut sums = [0.0; 3];
        for (((_, rest, weight), value), change) in nodes.into_iter().zip(values).zip(changes) {
            sums[0] += weight * rest * value;
            sums[1] += weight * value;
            sums[2] += weight * rest * change;
        }
        sums
    }

    /// out = finish(r^2, one of the means / area), or NaN if the slope's integral is infinite.
    fn fill(
        &self,
        shape: &[f64],
        which: usize,
        squares: &[f64],
        out: &mut [f64],
        finish: fn(f64, f64) -> f64,
    ) {
        let Some(tables) = self.tables(shape) else { return out.fill(f64::NAN) };
        let (exact, inverse_area) = (|square| self.means(shape, square), tables.area.recip());
        for (out, &square) in out.iter_mut().zip(squares) {
            *out = finish(square, inverse_area * tables.means.at(which, square, &exact));
        }
    }
}

impl Profile for WalkOf {
    fn name(&self) -> String {
        format!("Walk({})", self.slope.name())
    }

    fn is_proper(&self) -> bool {
        false
    }

    fn evaluate(&self, shape: &[f64], squares: &[f64], out: &mut [f64], slope: Option<&mut [f64]>) {
        self.fill(shape, 0, squares, out, |square, mean| -square * mean);
        if let Some(slope) = slope {
            self.fill(shape, 1, squares, slope, |_, mean| -0.5 * mean);
        }
    }

    fn curvature(&self, shape: &[f64], squares: &[f64]) -> Option<Vec<f64>> {
        let mut out = vec![0.0; squares.len()];
        self.slope.evaluate(shape, squares, &mut out, None);
        scale(&mut out, -self.tables(shape)?.area.recip());
        Some(out)
    }

    fn shape(&self) -> Option<Suggestion> {
        let shape = self.slope.shape()?;
        let least = shape.bounds.0.max(self.slope.least_integrable_shape());
        Some(Suggestion { bounds: (least, shape.bounds.1), ..shape })
    }

    fn shape_derivative(&self, shape: &[f64], squares: &[f64], values: &[f64], out: &mut [f64]) {
        if !shape.is_empty() {
            self.fill(shape, 2, squares, out, |square, mean| -square * mean);
            let change = self.tables(shape).map_or(f64::NAN, |tables| tables.area_change);
            crate::numeric::vector::add_scaled(out, -change, values);
        }
    }

    fn spectrum(&self, shape: &[f64], square: f64, dimension: f64) -> f64 {
        walk_spectrum(
            |square, dimension| self.slope.spectrum(shape, square, dimension),
            square,
            dimension,
        )
    }
}
