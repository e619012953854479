//! Evidence from outliers that fall at one phase. A narrow pulse or eclipse is beyond the GP's
//! harmonics, and its rows are set aside.

const BINS: usize = 128;
const WIDTHS: [usize; 8] = [1, 2, 3, 5, 8, 12, 20, 32];

/// The log likelihood ratio for the best window of phase, less the price of choosing it; at least 0.
pub fn log_evidence(times: &[f64], outliers: &[(usize, f64)], frequency: f64) -> f64 {
    if outliers.len() < 3 {
        return 0.0;
    }
    let mut rows: Vec<usize> = outliers.iter().map(|outlier| outlier.0).collect();
    rows.sort_unstable();
    let bin = |time: f64| ((frequency * time).fract() * BINS as f64) as usize % BINS;
    let (mut all, mut events) = ([0.0; BINS], [0.0; BINS]);
    times.iter().for_each(|&time| all[bin(time)] += 1.0 / times.len() as f64);
    // Neighbouring rows are one event.
    let runs = rows.chunk_by(|a, b| b - a <= 2 && frequency * (times[*b] - times[*a]) < 0.5);
    runs.for_each(|run| events[bin(times[run[run.len() / 2]])] += 1.0);
    let total: f64 = events.iter().sum();
    let term = |count: f64, share: f64| match count > 0.0 {
        true => count * (count / (total * share.max(1e-12))).ln(),
        false => 0.0,
    };
    let window = |(first, width): (usize, usize)| {
        let sum = |bins: &[f64; BINS]| (first..first + width).map(|k| bins[k % BINS]).sum::<f64>();
        let (count, share) = (sum(&events), sum(&all));
        if count > total * share {
            term(count, share) + term(total - count, 1.0 - share)
        } else {
            0.0
        }
    };
    let starts = (0..BINS).filter(|&first| events[first] > 0.0);
    let best =
        starts.flat_map(|first| WIDTHS.map(|width| (first, width))).map(window).fold(0.0, f64::max);
    (best - ((BINS * WIDTHS.len()) as f64).ln()).max(0.0)
}
