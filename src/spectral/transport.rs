//! The 2-Wasserstein distance between two histograms on the same cells.

/// Halfway between neighbouring points, and as far again beyond the ends.
pub fn cell_edges(grid: &[f64]) -> Vec<f64> {
    (0..=grid.len()).map(|k| cell_edge(grid, k)).collect()
}

/// The one below cell `k`.
pub fn cell_edge(grid: &[f64], k: usize) -> f64 {
    match grid {
        [only] => only + k as f64 - 0.5,
        [first, second, ..] if k == 0 => 1.5 * first - 0.5 * second,
        [.., before, last] if k == grid.len() => 1.5 * last - 0.5 * before,
        _ => 0.5 * (grid[k - 1] + grid[k]),
    }
}

/// W2 squared, the integral of the squared gap between the quantile functions, and its derivative in
/// the cumulative sums of `model`. Both have total 1.
pub fn squared_distance(observed: &[f64], model: &[f64], edges: &[f64]) -> (f64, Vec<f64>) {
    let (mut total, mut by_cumulative) = (0.0, vec![0.0; model.len()]);
    // The observed cell being matched, and the share of it already used.
    let (mut cell, mut used) = (0, 0.0);
    let last = observed.iter().rposition(|&mass| mass > 0.0).unwrap_or(0);
    let place = |cell: usize, share: f64| edges[cell] + share * (edges[cell + 1] - edges[cell]);
    for (k, &mass) in model.iter().enumerate() {
        let mut from = 0.0;
        while from < 1.0 {
            let (wanted, left) = (mass * (1.0 - from), observed[cell] * (1.0 - used));
            let exhausts = left <= wanted && cell < last;
            let to = if exhausts { from + if left > 0.0 { left / mass } else { 0.0 } } else { 1.0 };
            let reached = if exhausts { 1.0 } else { (used + wanted / observed[cell]).min(1.0) };
            // Over this piece the gap is linear, from a to b.
            let (a, b) = (place(k, from) - place(cell, used), place(k, to) - place(cell, reached));
            total += mass * (to - from) * (a * a + a * b + b * b) / 3.0;
            let pull = -2.0 * (to - from) * (edges[k + 1] - edges[k]);
            let upper = (a * (2.0 * from + to) + b * (from + 2.0 * to)) / 6.0;
            by_cumulative[k] += pull * upper;
            if k > 0 {
                by_cumulative[k - 1] += pull * (0.5 * (a + b) - upper);
            }
            (from, cell, used) = if exhausts { (to, cell + 1, 0.0) } else { (to, cell, reached) };
        }
    }
    (total, by_cumulative)
}
