//! The backward recursion, over the stretches that the forward one followed.

use std::ops::Range;

use super::forward::{Forward, normalise};
use super::model::PartitionModel;
use super::sums::SumColumns;
use crate::numeric::blocks;
use crate::runtime::{Result, Task};

/// Stretches whose evidence is worked out at once, and the number of pieces that threads share.
const BATCH: usize = 1 << 19;
const PIECES: usize = 8;

pub struct PartitionPosterior {
    pub model: PartitionModel,
    pub(super) forward: Forward,
    /// The merges' numbers, in order of the start that each kept.
    by_kept: Vec<usize>,
    /// Where each start's numbers begin there.
    first_merge: Vec<usize>,
    /// For each row, the log weight of all that follows a change there.
    pub(super) after: Vec<f64>,
    /// Of a change just before each row.
    pub probability: Vec<f64>,
}

/// No start is merged in up to 2048 rows. Past that, the work grows slowly until a million.
pub fn resolution(rows: usize) -> usize {
    if rows <= 2048 { rows } else { ((1 << 21) / rows).max(2) }
}

impl PartitionPosterior {
    pub fn new(task: &Task, model: PartitionModel, given: Option<usize>) -> Result<Self> {
        let forward = Forward::new(task, &model, given.unwrap_or(resolution(model.rows())), true)?;
        Self::following(task, model, forward)
    }

    pub(super) fn following(task: &Task, model: PartitionModel, forward: Forward) -> Result<Self> {
        let (rows, mut by_kept) = (model.rows(), (0..forward.merges.len()).collect::<Vec<_>>());
        by_kept.sort_by_key(|&number| forward.merges[number].kept);
        let mut first_merge = vec![0; rows + 1];
        forward.merges.iter().for_each(|merge| first_merge[merge.kept + 1] += 1);
        (0..rows).for_each(|start| first_merge[start + 1] += first_merge[start]);
        let (after, probability) = (vec![f64::NEG_INFINITY; rows + 1], vec![0.0; rows]);
        let mut this = Self { model, forward, by_kept, first_merge, after, probability };
        // The chance of the stretches from its kept start that end between a merge and the next.
        let (mut since_merge, mut end) = (vec![0.0; this.by_kept.len()], rows);
        this.after[rows] = 0.0;
        while end > 0 {
            let mut size = 0;
            let is_full = |&start: &usize| {
                size += 1 + this.forward.reach[start] - start;
                size > BATCH
            };
            let starts = (0..end).rev().find(is_full).unwrap_or(0)..end;
            let pieces =
                task.map(blocks(starts.clone(), starts.len().div_ceil(PIECES)), |piece| {
                    let mut stretches = this.model.no_stretches();
                    Ok(piece
                        .map(|start| this.log_evidences(start, &mut stretches))
                        .collect::<Vec<_>>())
                })?;
            for (start, evidences) in starts.clone().rev().zip(pieces.into_iter().flatten().rev()) {
                this.step_back(start, evidences, &mut since_merge);
            }
            end = starts.start;
        }
        this.undo_merges(&since_merge);
        Ok(this)
    }

    fn merges_into(&self, start: usize) -> Range<usize> {
        self.first_merge[start]..self.first_merge[start + 1]
    }

    /// Of each stretch from `start` that was followed, shortest first, with what merges added.
    pub(super) fn log_evidences(&self, start: usize, stretches: &mut [SumColumns]) -> Vec<f64> {
        let mut values = self.model.starting_at(start..self.forward.reach[start], stretches);
        let merges =
            self.by_kept[self.merges_into(start)].iter().map(|&it| &self.forward.merges[it]);
        for merge in merges {
            values[merge.after - start..].iter_mut().for_each(|value| *value += merge.gain);
        }
        values
    }

    /// The chance of each of those, given a change at `start`, and the log weight of them all.
    pub(super) fn lengths(&self, start: usize, mut evidences: Vec<f64>) -> (Vec<f64>, f64) {
        let (log_odds, mut chances) = (self.model.prior.odds.ln(), Vec::new());
        for (value, end) in evidences.iter_mut().zip(start + 1..) {
            *value += self.after[end] + if end < self.model.rows() { log_odds } else { 0.0 };
        }
        let total = normalise(&evidences, &mut chances);
        (chances, total)
    }

    /// With that of the starts that it stands for.
    pub(super) fn chance_of_start(&self, start: usize) -> f64 {
        let before = &self.forward.before;
        (before[start] + self.after[start] - before[self.model.rows()]).exp()
    }

    fn step_back(&mut self, start: usize, evidences: Vec<f64>, since_merge: &mut [f64]) {
        let (mut lengths, total) = self.lengths(start, evidences);
        self.after[start] = total;
        let chance = self.chance_of_start(start);
        for &number in self.by_kept[self.merges_into(start)].iter().rev() {
            let longer = lengths.drain(self.forward.merges[number].after - start..);
            since_merge[number] = chance * longer.sum::<f64>();
        }
        self.probability[start] = chance * lengths.iter().sum::<f64>();
    }

    /// Gives each lost start its share of the stretches that ended after the merge.
    fn undo_merges(&mut self, since_merge: &[f64]) {
        let mut carried = vec![0.0; self.probability.len()];
        for (merge, since) in self.forward.merges.iter().zip(since_merge).rev() {
            let total = carried[merge.kept] + since;
            carried[merge.kept] = total * (-merge.gain).exp();
            carried[merge.lost] += total - carried[merge.kept];
        }
        for (probability, carried) in self.probability.iter_mut().zip(carried) {
            *probability = (*probability + carried).min(1.0);
        }
        self.probability[0] = 0.0;
    }

    /// The chance of each number of changes, from 0.
    pub fn count_chances(&self) -> Vec<f64> {
        self.forward.count.chances()
    }

    /// The most probable partition, with a stretch cut again wherever one more change in it is more
    /// likely than not, up to the median number. A change whose place is vague has no one partition
    /// to speak for it.
    pub fn change_points(&self, task: &Task) -> Result<Vec<usize>> {
        let (mut found, mut below) = (self.forward.best.clone(), 0.0);
        let reaches_half = |chance: &f64| {
            below += chance;
            below > 0.5
        };
        let median = self.count_chances().iter().position(reaches_half).unwrap_or(0);
        let edges = [&[0], &found[..], &[self.model.rows()]].concat();
        let mut new: Vec<Range<usize>> = edges.windows(2).map(|it| it[0]..it[1]).collect();
        let mut cuts = Vec::new();
        while found.len() < median {
            cuts.extend(task.map(new, |rows| Ok(self.best_cut(rows)))?.into_iter().flatten());
            cuts.sort_by(|a, b| a.log_odds.total_cmp(&b.log_odds));
            let Some(Cut { rows, row, .. }) = cuts.pop() else { break };
            found.push(row);
            new = vec![rows.start..row, row..rows.end];
        }
        found.sort_unstable();
        Ok(found)
    }

    /// `None` unless one change among these rows is more likely than none.
    fn best_cut(&self, rows: Range<usize>) -> Option<Cut> {
        let (model, mut stretches) = (&self.model, self.model.no_stretches());
        let left = model.starting_at(rows.clone(), &mut stretches);
        let right = model.ending_at(rows.clone(), &mut stretches);
        let cut_at = |row: usize| match model.may_change_at(row) {
            true => left[row - rows.start - 1] + right[rows.end - row - 1],
            false => f64::NEG_INFINITY,
        };
        let each: Vec<f64> = (rows.start + 1..rows.end).map(cut_at).collect();
        let log_odds =
            normalise(&each, &mut Vec::new()) + model.prior.odds.ln() - left[rows.len() - 1];
        let (row, _) = (rows.start + 1..).zip(each).max_by(|a, b| a.1.total_cmp(&b.1))?;
        (log_odds > 0.0).then_some(Cut { rows, row, log_odds })
    }
}

struct Cut {
    rows: Range<usize>,
    row: usize,
    log_odds: f64,
}
