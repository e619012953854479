//! The Kalman filter and its adjoint (the Bryson-Frazier smoother, which inverts nothing), over
//! one stretch of rows and several columns of data at once.
#![allow(clippy::needless_range_loop, reason = "indices follow the formulas")]

use super::dynamics::{Dynamics, SMALL, Steps};
use super::kalman::Kalman;
use super::size::Size;
use crate::numeric::Matrix;
use crate::numeric::vector::{add_scaled, dot};
use crate::sized;

/// Going forwards, a mean per column and the covariance; going backwards, r per column and N, such
/// that the smoothed state has mean m + P r and covariance P - P N P.
#[derive(Debug, Clone, Default)]
pub struct FilterState {
    pub vectors: Vec<f64>,
    pub matrix: Vec<f64>,
}

impl FilterState {
    pub fn zeros(states: usize, columns: usize) -> Self {
        Self { vectors: vec![0.0; states * columns], matrix: vec![0.0; states * states] }
    }

    /// Room for `count` states like this one, end to end.
    fn tape(&self, count: usize) -> Self {
        Self {
            vectors: vec![0.0; self.vectors.len() * count],
            matrix: vec![0.0; self.matrix.len() * count],
        }
    }
}

pub struct Filtered {
    /// 1 / the variance of each observation given the earlier ones.
    pub precisions: Vec<f64>,
    /// Each column less its prediction.
    pub innovations: Matrix,
    /// If recorded: the gain at each row, and the state before the first row and after each.
    pub gains: Vec<f64>,
    pub tape: FilterState,
}

pub struct Smoothed {
    /// C^-1 times each column, and the diagonal of C^-1.
    pub solved: Matrix,
    pub diagonal: Vec<f64>,
    /// The adjoint of the predicted state at each row.
    pub tape: FilterState,
    /// For correlated targets: at each row, the N of the filtered state times the gain.
    pulls: Vec<f64>,
}

/// Filters `data` from `state`, which becomes the state after the last row.
pub fn filter(
    dynamics: &Dynamics,
    steps: &Steps,
    noise: &[f64],
    data: Matrix,
    state: &mut FilterState,
    record: bool,
) -> Filtered {
    let kept = if record { steps.count + 1 } else { 0 };
    let gains = vec![0.0; kept * dynamics.states];
    let mut out =
        Filtered { precisions: noise.to_vec(), innovations: data, gains, tape: state.tape(kept) };
    // With one block the first state is the value, which shortens each step's chain of dependencies.
    match dynamics.observed[1..].contains(&1.0) || dynamics.states > SMALL {
        true => sized!(dynamics, filter_in(Some(dynamics), steps, state, &mut out)),
        false => sized!(dynamics, filter_in(None, steps, state, &mut out)),
    }
    out
}

#[inline(always)]
fn filter_in<S: Size>(
    size: S,
    dynamics: Option<&Dynamics>,
    steps: &Steps,
    state: &mut FilterState,
    out: &mut Filtered,
) {
    let (n, count, width) = (size.states(), steps.count, state.vectors.len());
    let (mut a, mut q, mut p) = (size.square(), size.square(), size.square());
    let mut kalman = Kalman::new(size, None);
    p.as_mut().copy_from_slice(&state.matrix);
    let record = !out.gains.is_empty();
    if record {
        out.tape.vectors[..width].copy_from_slice(&state.vectors);
        out.tape.matrix[..n * n].copy_from_slice(&state.matrix);
    }
    let (data, means) = (out.innovations.as_mut_slice(), &mut state.vectors[..]);
    let (all_a, all_q) = (&steps.a[..size.offset(n) * count], &steps.q[..size.offset(n) * count]);
    for (k, precision) in out.precisions[..count].iter_mut().enumerate() {
        kalman.h = dynamics.map(|dynamics| &dynamics.observed_by(steps.targets.get(k))[..n]);
        let stays = n > SMALL && steps.stays[k];
        if stays {
            *precision = kalman.observe(*precision, &mut p);
        } else {
            size.load(all_a, count, k, &mut a);
            size.load(all_q, count, k, &mut q);
            *precision = kalman.step(&a, &q, *precision, &mut p);
        }
        for (column, mean) in means.chunks_exact_mut(n).enumerate() {
            let value = &mut data[column * count + k];
            *value =
                if stays { kalman.correct(mean, *value) } else { kalman.follow(&a, mean, *value) };
            if record {
                out.tape.vectors[(k + 1) * width + column * n..][..n].copy_from_slice(&mean[..n]);
            }
        }
        if record {
            out.gains[k * n..][..n].copy_from_slice(kalman.gain.as_ref());
            out.tape.matrix[(k + 1) * n * n..][..n * n].copy_from_slice(p.as_ref());
        }
    }
    state.matrix.copy_from_slice(p.as_ref());
}

/// Runs back from `adjoint`, that of the state after the last row, to that before the first.
pub fn smooth(
    dynamics: &Dynamics,
    steps: &Steps,
    filtered: &Filtered,
    adjoint: &mut FilterState,
) -> Smoothed {
    let (solved, diagonal) = (filtered.innovations.clone(), filtered.precisions.clone());
    let pulls = vec![0.0; steps.targets.len() * dynamics.states];
    let mut out = Smoothed { solved, diagonal, tape: adjoint.tape(steps.count), pulls };
    sized!(dynamics, smooth_in(dynamics, steps, &filtered.gains, adjoint, &mut out));
    out
}

#[inline(always)]
fn smooth_in<S: Size>(
    size: S,
    dynamics: &Dynamics,
    steps: &Steps,
    gains: &[f64],
    adjoint: &mut FilterState,
    out: &mut Smoothed,
) {
    let (n, count, width) = (size.states(), steps.count, adjoint.vectors.len());
    let (mut a, mut information, mut spare) = (size.square(), size.square(), size.square());
    let (mut pull, mut before) = (size.vector(), size.vector());
    information.as_mut().copy_from_slice(&adjoint.matrix);
    let solved = out.solved.as_mut_slice();
    for (k, diagonal) in out.diagonal[..count].iter_mut().enumerate().rev() {
        let (h, stays) =
            (&dynamics.observed_by(steps.targets.get(k))[..n], n > SMALL && steps.stays[k]);
        if !stays {
            size.load(&steps.a, count, k, &mut a);
        }
        let (gain, precision) = (&gains[k * n..][..n], *diagonal);
        for (column, r) in adjoint.vectors.chunks_exact_mut(n).enumerate() {
            let (value, before) = (&mut solved[column * count + k], before.as_mut());
            *value = value.mul_add(precision, -size.dot(gain, r));
            for i in 0..n {
                before[i] = h[i].mul_add(*value, r[i]);
            }
            out.tape.vectors[k * width + column * n..][..n].copy_from_slice(before);
            if stays { r.copy_from_slice(before) } else { size.apply(&a, true, before, r) }
        }
        size.times(information.as_ref(), gain, pull.as_mut());
        let (pull, entries) = (pull.as_ref(), information.as_mut());
        let total = precision + size.dot(pull, gain);
        *diagonal = total;
        if n > 1 && !out.pulls.is_empty() {
            out.pulls[k * n..][..n].copy_from_slice(pull);
        }
        for i in 0..n {
            for ((entry, &h_j), &pull_j) in entries[i * n..][..n].iter_mut().zip(h).zip(pull) {
                *entry = (h[i] * h_j).mul_add(total, *entry - h[i].mul_add(pull_j, pull[i] * h_j));
            }
        }
        out.tape.matrix[k * n * n..][..n * n].copy_from_slice(entries);
        if !stays {
            size.sandwich(&a, true, None, &mut information, &mut spare);
        }
    }
    adjoint.matrix.copy_from_slice(information.as_ref());
}

/// The derivatives of log L in each stored entry of A and of Q, for columns scaled so that
/// 2 dlog L / dC = sum of (C^-1 column)(C^-1 column)' - targets * C^-1.
pub fn score(
    dynamics: &Dynamics,
    steps: &Steps,
    filtered: &Filtered,
    smoothed: &Smoothed,
    targets: f64,
) -> [Vec<f64>; 2] {
    let mut out = [vec![0.0; steps.a.len()], vec![0.0; steps.a.len()]];
    sized!(dynamics, score_in(steps, &filtered.tape, &smoothed.tape, targets, &mut out));
    out
}

/// With M = (sum of r r' - targets N) / 2: by Q it is M, and by A it is sum of r m' + 2 M A P.
#[inline(always)]
fn score_in<S: Size>(
    size: S,
    steps: &Steps,
    states: &FilterState,
    adjoints: &FilterState,
    targets: f64,
    [by_a, by_q]: &mut [Vec<f64>; 2],
) {
    let (n, count) = (size.states(), steps.count);
    let width = adjoints.vectors.len() / count;
    let (mut a, mut twice_m, mut moved, mut direct) =
        (size.square(), size.square(), size.square(), size.square());
    for k in (0..count).filter(|&k| !(n > SMALL && steps.stays[k])) {
        size.load(&steps.a, count, k, &mut a);
        size.apply_left(&a, false, &states.matrix[k * n * n..][..n * n], moved.as_mut());
        let (twice_m, direct, moved) = (twice_m.as_mut(), direct.as_mut(), moved.as_ref());
        for (out, entry) in twice_m.iter_mut().zip(&adjoints.matrix[k * n * n..][..n * n]) {
            *out = -targets * entry;
        }
        for i in 0..n {
            size.span(i).for_each(|j| direct[i * n + j] = 0.0);
        }
        let (all_r, means) =
            (&adjoints.vectors[k * width..][..width], &states.vectors[k * width..][..width]);
        for (r, mean) in all_r.chunks_exact(n).zip(means.chunks_exact(n)) {
            for i in 0..n {
                for j in 0..n {
                    twice_m[i * n + j] = r[i].mul_add(r[j], twice_m[i * n + j]);
                }
                size.span(i)
                    .for_each(|j| direct[i * n + j] = r[i].mul_add(mean[j], direct[i * n + j]));
            }
        }
        for i in 0..n {
            for (position, j) in size.span(i).enumerate() {
                let place = (size.offset(i) + position) * count + k;
                by_a[place] = (0..n).fold(direct[i * n + j], |sum, l| {
                    twice_m[i * n + l].mul_add(moved[l * n + j], sum)
                });
                by_q[place] = 0.5 * twice_m[i * n + j];
            }
        }
    }
}

/// Adds the derivatives of log L in the correlated targets' loadings, for columns scaled as in
/// [`score`]. In a row's h it is the sum of u (m + P r) - targets (g - P N g), where u is that row of
/// C^-1 column, g is its gain, and m, P, r and N are those just after it.
pub fn score_loadings(
    dynamics: &Dynamics,
    steps: &Steps,
    filtered: &Filtered,
    smoothed: &Smoothed,
    targets: f64,
    gradient: &mut [f64],
) {
    let (n, width) = (dynamics.states, dynamics.states * smoothed.solved.cols());
    let (mut direct, mut pulled) = (vec![0.0; n], vec![0.0; n]);
    for (k, &target) in steps.targets.iter().enumerate() {
        for i in 0..n {
            direct[i] = -targets * filtered.gains[k * n + i];
            pulled[i] = targets * smoothed.pulls[k * n + i];
        }
        for (column, solved) in smoothed.solved.columns().enumerate() {
            let u = solved[k];
            add_scaled(&mut direct, u, &filtered.tape.vectors[(k + 1) * width + column * n..][..n]);
            add_scaled(&mut pulled, u, &smoothed.tape.vectors[k * width + column * n..][..n]);
            add_scaled(&mut pulled, -u * u, &dynamics.by_target[target]);
        }
        let covariance = &filtered.tape.matrix[(k + 1) * n * n..];
        let by_state = |i: usize| direct[i] + dot(&covariance[i * n..][..n], &pulled);
        dynamics.chain_reading(target, by_state, gradient);
    }
}
