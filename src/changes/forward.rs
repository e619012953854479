//! The forward recursion over partitions (Fearnhead, 2006), which follows each row at which the
//! current stretch may have begun.
//!
//! A long series has too many of those. Unlikely neighbours that began long ago have almost the same
//! future, so one takes over the other's weight. About `resolution * ln(age)` of them then remain.

use super::counts::ChangeCount;
use super::model::PartitionModel;
use super::sums::{SumColumns, Sums};
use crate::numeric::elementary::exp;
use crate::runtime::{Result, Task};
use crate::vectorized;

/// Rows between two prunings.
const PRUNING_PERIOD: usize = 8;
/// Starts are merged only if together they have less than this chance.
const MOST_MERGED: f64 = 1e-3;
/// A start this far below the total in the logarithm is dropped.
const HOPELESS: f64 = 80.0;

/// For stretches that go on past the row `after`, the start `kept` stands for `lost` too.
pub struct Merge {
    pub kept: usize,
    pub lost: usize,
    pub after: usize,
    /// The log of the factor by which that raised its weight.
    pub gain: f64,
}

struct Candidate {
    start: usize,
    /// The first and last starts that it stands for.
    covers: (usize, usize),
    gain: f64,
    /// Of the changes up to and including this one.
    count: ChangeCount,
}

pub struct Forward {
    /// For each row, the log weight of all that precedes a change there. Last, the log evidence.
    pub before: Vec<f64>,
    /// For each row, the end of the longest stretch from it that was followed.
    pub reach: Vec<usize>,
    /// In order of time.
    pub merges: Vec<Merge>,
    /// The changes of the most probable partition.
    pub best: Vec<usize>,
    pub count: ChangeCount,
}

/// Sets each term's share of the sum of their exponentials, and returns the log of that sum.
pub fn normalise(terms: &[f64], shares: &mut Vec<f64>) -> f64 {
    let largest = terms.iter().fold(f64::MIN, |most, &term| if term > most { term } else { most });
    shares.resize(terms.len(), 0.0);
    vectorized! {
        for (share, term) in shares.iter_mut().zip(terms) {
            *share = exp(term - largest);
        }
    }
    let total: f64 = shares.iter().sum();
    crate::numeric::vector::scale(shares, total.max(1.0).recip());
    largest + total.ln()
}

impl Forward {
    /// Starts are merged if they lie within 1 / `resolution` of their age. The law of the number of
    /// changes is empty unless it `counts`.
    pub fn new(
        task: &Task,
        model: &PartitionModel,
        resolution: usize,
        counts: bool,
    ) -> Result<Self> {
        let (rows, log_odds) = (model.rows(), model.prior.odds.ln());
        let mut this = Self {
            before: vec![f64::NEG_INFINITY; rows + 1],
            reach: (0..rows).collect(),
            merges: Vec::new(),
            best: Vec::new(),
            count: if counts { ChangeCount::none() } else { ChangeCount::default() },
        };
        // The best partition up to each row: its log weight, and where its last stretch starts.
        let mut best = vec![(0.0, 0); rows + 1];
        let (mut live, mut stretches) = (Vec::<Candidate>::new(), model.no_stretches());
        let (mut evidences, mut weights, mut shares) = (Vec::new(), Vec::new(), Vec::new());
        this.before[0] = 0.0;
        for (row, end) in (0..rows).zip(1..) {
            if this.before[row].is_finite() {
                let count = std::mem::take(&mut this.count);
                live.push(Candidate { start: row, covers: (row, row), gain: 0.0, count });
                stretches.iter_mut().for_each(|target| target.push(Sums::default()));
            }
            for (stretches, target) in stretches.iter_mut().zip(&model.targets) {
                stretches.extend_all(&target.rows[row], target.first);
            }
            model.log_evidences(&stretches, live.len(), &mut evidences);
            let weight =
                |(it, evidence): (&Candidate, &f64)| this.before[it.start] + it.gain + evidence;
            weights.clear();
            weights.extend(live.iter().zip(&evidences).map(weight));
            let may_end = live.partition_point(|it| it.start + model.prior.min_size <= end);
            let total = normalise(&weights[..may_end], &mut shares);
            if end == rows || model.may_change_at(end) {
                let (more, price) = if end == rows { (0, 0.0) } else { (1, log_odds) };
                this.before[end] = total + price;
                let scores = live[..may_end].iter().zip(&evidences);
                best[end] = scores.fold((f64::NEG_INFINITY, 0), |most, (it, evidence)| {
                    let score = best[it.start].0 + evidence + price;
                    if score > most.0 { (score, it.start) } else { most }
                });
                if counts {
                    let parts = shares.iter().copied().zip(live.iter().map(|it| &it.count));
                    this.count = ChangeCount::mixed(parts, more);
                }
            }
            if end % PRUNING_PERIOD == 0 || end == rows {
                task.check()?;
                live.iter().for_each(|it| this.reach[it.start] = end);
                normalise(&weights, &mut shares);
                let is_hopeful = |index: usize| weights[index] > total - HOPELESS;
                let kept = this.prune(&mut live, (&mut shares, is_hopeful), (end, resolution));
                stretches.iter_mut().for_each(|target: &mut SumColumns| target.keep(&kept));
            }
        }
        let starts = std::iter::successors(Some(best[rows].1), |&start| Some(best[start].1));
        this.best = starts.take_while(|&start| start > 0).collect();
        this.best.reverse();
        Ok(this)
    }

    /// Returns where the candidates that remain were.
    fn prune(
        &mut self,
        live: &mut Vec<Candidate>,
        (shares, is_hopeful): (&mut [f64], impl Fn(usize) -> bool),
        (after, resolution): (usize, usize),
    ) -> Vec<usize> {
        let mut remaining: Vec<usize> = Vec::with_capacity(live.len());
        for next in (0..live.len()).filter(|&index| is_hopeful(index)) {
            let may_merge = |last: &mut usize| {
                let (first, latest) = (live[*last].covers.0, live[next].covers.1);
                // The first row is no change, so it cannot stand for one.
                first > 0
                    && (latest - first).saturating_mul(resolution) < after - latest
                    && shares[*last] + shares[next] < MOST_MERGED
                    && shares[*last].min(shares[next]) > 0.0
            };
            let Some(last) = remaining.pop_if(may_merge) else {
                remaining.push(next);
                continue;
            };
            let alone = |index: usize| shares[index] * (-live[index].gain).exp();
            let (kept, lost) = if alone(last) > alone(next) { (last, next) } else { (next, last) };
            let total = shares[last] + shares[next];
            let parts = [last, next].map(|index| (shares[index] / total, &live[index].count));
            let (count, gain) =
                (ChangeCount::mixed(parts.into_iter(), 0), (total / shares[kept]).ln());
            let (start, covers) = (live[kept].start, (live[last].covers.0, live[next].covers.1));
            self.merges.push(Merge { kept: start, lost: live[lost].start, after, gain });
            live[kept] = Candidate { start, covers, gain: live[kept].gain + gain, count };
            shares[kept] = total;
            remaining.push(kept);
        }
        remaining.iter().enumerate().for_each(|(to, &from)| live.swap(to, from));
        live.truncate(remaining.len());
        remaining
    }
}
