//! The member of a location-scale family that is nearest to a spectrum under W2. With Q the
//! spectrum's quantile function and Q0 the prototype's, the location is the mean of Q and the scale is
//! the integral of Q Q0 over that of Q0^2.

use crate::kernel::Envelope;

/// Leakage far from the peak has little mass but a long lever, so the spectrum is cut here.
const KEPT_MASS: f64 = 0.99;
const NODES: usize = 4096;

/// The power between two frequencies.
pub(super) struct Cell {
    pub low: f64,
    pub high: f64,
    pub mass: f64,
}

pub(super) struct PeakProjection {
    pub location: f64,
    pub scale: f64,
    pub power: f64,
    /// W2 from the spectrum to that member.
    pub distance: f64,
    /// Each node's probability, and Q at its middle.
    quantiles: Vec<(f64, f64)>,
}

impl PeakProjection {
    /// The cells ascend, and have positive masses.
    pub fn of(cells: &[Cell], envelope: Envelope) -> Self {
        let power: f64 = cells.iter().map(|cell| cell.mass).sum();
        let (mut k, mut below) = (0, 0.0);
        let mut quantile = |share: f64| {
            let mass = share * KEPT_MASS * power;
            while k + 1 < cells.len() && below + cells[k].mass < mass {
                (below, k) = (below + cells[k].mass, k + 1);
            }
            cells[k].low + (cells[k].high - cells[k].low) * (mass - below) / cells[k].mass
        };
        // Each node has its probability, the prototype's integral over it, and Q at its middle.
        let node = |k: usize| {
            let [(from, before), (to, after)] =
                [k, k + 1].map(|edge| envelope.partial_moments(edge as f64 / NODES as f64));
            (to - from, after - before, quantile(0.5 * (from + to)))
        };
        let nodes: Vec<_> = (0..NODES).map(node).collect();
        let location: f64 = nodes.iter().map(|(share, _, q)| share * q).sum();
        let variance: f64 = nodes.iter().map(|(share, _, q)| share * (q - location).powi(2)).sum();
        let alignment: f64 = nodes.iter().map(|(_, moment, q)| moment * (q - location)).sum();
        let scale = if envelope == Envelope::Dirac { 0.0 } else { alignment / envelope.variance() };
        Self {
            location,
            scale,
            power,
            distance: (variance - scale * alignment).max(0.0).sqrt(),
            quantiles: nodes.iter().map(|&(share, _, q)| (share, q)).collect(),
        }
    }

    /// W2 between two spectra that were projected on the same family.
    pub fn distance_to(&self, other: &Self) -> f64 {
        let both = self.quantiles.iter().zip(&other.quantiles);
        both.map(|((share, a), (_, b))| share * (a - b).powi(2)).sum::<f64>().sqrt()
    }
}
