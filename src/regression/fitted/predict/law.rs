//! Quantiles and densities of the predictive law, point by point.

use super::Points;
use super::responses::log_predictive;
use crate::likelihood::sites::Response;
use crate::numeric::normal::{self, density, log_sum, root, tail};
use crate::numeric::{Matrix, blocks};
use crate::regression::fitted::member::Member;
use crate::regression::warp::Expansion;
use crate::regression::{FittedGp, Moments, Warp};
use crate::require;
use crate::runtime::{Result, Task, ensure_memory};
use crate::solver::Quantity;

/// One component's moments of f, and its noise.
type Component = (f64, (Moments, Matrix));

/// One component at one point, before any warp.
struct Normal {
    weight: f64,
    mean: f64,
    deviation: f64,
    /// The noise that was left out.
    noise: f64,
}

fn normals(parts: &[Component], at: (usize, usize), with_noise: bool) -> Vec<Normal> {
    let of = |(weight, (f, noise)): &Component| {
        let (within, noise) = if with_noise { (noise[at], 0.0) } else { (0.0, noise[at]) };
        let deviation = (f.variance[at] + within).sqrt().max(1e-150);
        Normal { weight: *weight, mean: f.mean[at], deviation, noise }
    };
    parts.iter().map(of).collect()
}

/// The law of a new observation with this `known` noise in the units of y, and any warp that it still needs.
///
/// A warped law is first cut into slices. Each becomes a normal law in y that overlaps its neighbours.
/// They reach well past any observation `y`.
fn with_known_noise(
    mut normals: Vec<Normal>,
    warp: Option<Warp>,
    known: f64,
    y: Option<f64>,
) -> (Vec<Normal>, Option<Warp>) {
    const STEP: f64 = 0.05;
    const OVERLAP: f64 = 0.8 * STEP;
    if known == 0.0 {
        return (normals, warp);
    }
    if let Some(warp) = warp {
        let slice = |it: &Normal, score: f64| {
            let at = |score: f64| warp.inverse(it.mean + score * it.deviation);
            let centre = score * (1.0 - OVERLAP * OVERLAP).sqrt();
            let (low, high) = (at(centre - OVERLAP), at(centre + OVERLAP));
            let weight = it.weight * STEP * density(score);
            Normal { weight, mean: 0.5 * (low + high), deviation: 0.5 * (high - low), noise: 0.0 }
        };
        let slices = |it: &Normal| {
            let score = y.map_or(0.0, |y| (warp.forward(y) - it.mean).abs() / it.deviation);
            let reach = (f64::max(8.0, score + 2.0).min(37.0) / STEP) as i32;
            Vec::from_iter((-reach..=reach).map(|k| slice(it, STEP * f64::from(k))))
        };
        normals = normals.iter().flat_map(slices).collect();
    }
    normals.iter_mut().for_each(|it| it.deviation = it.deviation.hypot(known.sqrt()));
    (normals, None)
}

fn span(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)))
}

/// The quantile with the same probability as this standard `score`, of values that are an increasing
/// function of each component's. `forward` is that function, and `back` its inverse with the slope.
fn quantile(
    normals: &[Normal],
    score: f64,
    forward: impl Fn(&Normal, f64) -> f64,
    back: impl Fn(&Normal, f64) -> (f64, f64),
) -> f64 {
    let (low, high) = span(normals.iter().map(|it| forward(it, it.mean + score * it.deviation)));
    if low >= high {
        return low;
    }
    // By the smaller tail, which keeps its digits.
    let (sign, wanted) = (score.signum(), tail(score.abs()));
    root((low, high), |y| {
        normals.iter().fold((sign * wanted, 0.0), |(excess, slope), it| {
            let (z, stretch) = back(it, y);
            let u = (z - it.mean) / it.deviation;
            (
                excess - sign * it.weight * tail(sign * u),
                slope + it.weight * density(u) * stretch / it.deviation,
            )
        })
    })
}

fn warped_quantile(normals: &[Normal], score: f64, warp: Option<Warp>) -> f64 {
    let Some(warp) = warp.filter(|_| normals.iter().any(|it| it.noise > 0.0)) else {
        let z = quantile(normals, score, |_, z| z, |_, z| (z, 1.0));
        return warp.map_or(z, |warp| warp.inverse(z));
    };
    let back = |it: &Normal, y: f64| {
        let (at, reach) = (|z| Expansion::new(&warp, z, it.noise), 40.0 * it.deviation);
        let z = root((it.mean - reach, it.mean + reach), |z| {
            let h = at(z);
            (h.mean - y, h.slope)
        });
        (z, Some(at(z).slope).filter(|&slope| slope > 0.0).map_or(0.0, f64::recip))
    };
    quantile(normals, score, |it, z| Expansion::new(&warp, z, it.noise).mean, back)
}

impl FittedGp {
    fn normal_part(&self, task: &Task, member: &Member, x: &Matrix) -> Result<(Moments, Matrix)> {
        let f = self.latent(task, member, x, Quantity::Latent, true)?;
        let noise = self.noise(task, member, x, Some(&f.mean))?;
        Ok((f, noise))
    }

    /// A row per point, with all the quantiles of the first target, then of the second, and so on.
    pub fn quantiles(
        &self,
        task: &Task,
        points: &Points,
        probabilities: &[f64],
        with_noise: bool,
    ) -> Result<Matrix> {
        require!(
            probabilities.iter().all(|&p| 0.0 < p && p < 1.0),
            "quantiles must lie between 0 and 1"
        );
        let (warps, count) = (&self.output.warps, probabilities.len());
        if let Some(sites) = self.sites.as_ref().filter(|_| with_noise) {
            let law = sites.numeric_law()?;
            return self.by_mixture(task, points, count, |row, mixture, j| {
                let mixture: Vec<_> =
                    mixture.iter().map(|(weight, laws)| (*weight, laws[0])).collect();
                law.quantile(points.exposure(row), &mixture, probabilities[j])
            });
        }
        ensure_memory(2.0 * points.rows() as f64 * (warps.len() * count) as f64, || {
            (format!("{count} quantiles at {} points", points.rows()), "Predict in batches.")
        })?;
        let scores: Vec<f64> = probabilities.iter().map(|&p| normal::quantile(p)).collect();
        let mix = |row: &dyn Fn(usize) -> usize, parts: Vec<Component>| {
            let known = Vec::from_iter(
                (0..parts[0].1.1.rows())
                    .map(|i| f64::from(with_noise) * points.known_noise(row(i))),
            );
            let pieces = task.map(blocks(0..parts[0].1.1.rows(), 64), |rows| {
                Matrix::from_fn(rows.len(), warps.len() * count, |i, j| {
                    let normals = normals(&parts, (rows.start + i, j / count), with_noise);
                    let (normals, warp) =
                        with_known_noise(normals, warps[j / count], known[rows.start + i], None);
                    warped_quantile(&normals, scores[j % count], warp)
                })
            })?;
            Ok([Matrix::stack(&pieces.iter().collect::<Vec<_>>())?])
        };
        let [mut found] =
            self.by_point(task, points, |member, x| self.normal_part(task, member, x), mix)?;
        points.expose(&mut found, 1);
        Ok(found)
    }

    /// The log density of a new observation `y` at each point, for each target alone. NaN where `y` is.
    /// A row that is `censored` gets the log probability of its side of `y`. That list may be empty.
    pub fn log_density(
        &self,
        task: &Task,
        points: &Points,
        y: &Matrix,
        censored: &[f64],
    ) -> Result<Matrix> {
        let (found, targets) = (y.cols(), self.output.scales.len());
        require!(found == targets, "y has {found} targets, but the model has {targets}");
        require!(y.rows() == points.rows(), "X and y differ in length");
        let side = |row: usize| censored.get(row).copied().unwrap_or(0.0);
        if let Some(sites) = &self.sites {
            let response = |row: usize| Response {
                exposure: points.exposure(row),
                censored: side(row),
                ..Response::of(y[(row, 0)])
            };
            sites.model.likelihood.check(&(0..y.rows()).map(response).collect::<Vec<_>>())?;
            return self.by_mixture(task, points, 1, |row, mixture, _| {
                log_predictive(&*sites.law, response(row), mixture)
            });
        }
        let mix = |row: &dyn Fn(usize) -> usize, parts: Vec<Component>| {
            let entry = |i: usize, j: usize| {
                let (y, side) = (y[(row(i), j)], side(row(i)));
                let (normals, warp) = with_known_noise(
                    normals(&parts, (i, j), true),
                    self.output.warps[j],
                    points.known_noise(row(i)),
                    Some(y),
                );
                let (z, stretch) = warp.map_or((y, 1.0), |warp| (warp.forward(y), warp.stretch(y)));
                // A share has some probability of lying just at either end.
                let end = if warp.is_some_and(|it| it.logit.is_some()) {
                    f64::from(y == 1.0) - f64::from(y == 0.0)
                } else {
                    0.0
                };
                if end * side < 0.0 {
                    return 0.0;
                }
                let side = if side == 0.0 { end } else { side };
                if side != 0.0 && !y.is_nan() {
                    let z = if stretch > 0.0 {
                        z
                    } else {
                        f64::INFINITY.copysign(y - f64::MIN_POSITIVE)
                    };
                    let term = |it: &Normal| {
                        it.weight.ln()
                            + normal::log_probability(side * (it.mean - z) / it.deviation).0
                    };
                    return log_sum(&normals.iter().map(term).collect::<Vec<_>>());
                }
                if y.is_nan() || stretch <= 0.0 {
                    return if y.is_nan() { y } else { f64::NEG_INFINITY };
                }
                let term = |it: &Normal| {
                    normal::log_density((z - it.mean) / it.deviation)
                        + (it.weight / it.deviation).ln()
                };
                log_sum(&normals.iter().map(term).collect::<Vec<_>>()) - stretch.ln()
            };
            Ok([Matrix::from_fn(parts[0].1.1.rows(), targets, entry)?])
        };
        let [found] =
            self.by_point(task, points, |member, x| self.normal_part(task, member, x), mix)?;
        Ok(found)
    }
}
