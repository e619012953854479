//! Weighted sums of the residuals at each knot, from the rows or from sufficient statistics.

use crate::numeric::vector::dot;
use crate::runtime::{Result, Task};
use crate::strings::conditional::{KnotSums, RowSums};
use crate::strings::data::{Codes, Statistics};
use crate::strings::link::{Link, add_gathered};
use crate::strings::model::{Latent, StringModel};

/// The largest count that single precision holds exactly. Larger ones take several entries.
const EXACT: f64 = (1 << 24) as f64;
const SHORT: usize = 1 << 16;

/// The counts per pair of knots, as one sparse symmetric matrix over the knots of all inputs.
pub struct Crossings<'a> {
    pub statistics: &'a Statistics,
    /// Where each input's knots start.
    offsets: Vec<usize>,
    /// For each knot, with the earlier inputs and with the later.
    rows: Vec<[Crossed; 2]>,
}

/// The other inputs' knots that share rows with one knot. Most share only a row or two, and are
/// quickest to read as short numbers, once per row.
#[derive(Clone, Default)]
struct Crossed {
    single: Vec<u16>,
    counted: Vec<(u32, f32)>,
}

impl Crossed {
    fn add(&mut self, knot: usize, mut count: f64) {
        if let Some(short) = u16::try_from(knot).ok().filter(|_| count <= 3.0) {
            return self.single.extend(std::iter::repeat_n(short, count as usize));
        }
        while count > 0.0 {
            self.counted.push((knot as u32, count.min(EXACT) as f32));
            count -= EXACT;
        }
    }

    /// With several inputs `values` is long enough for any short number, which then needs no check.
    fn sum(&self, values: &[f64]) -> f64 {
        let Some(short) = values.first_chunk::<SHORT>() else { return 0.0 };
        sum_of(&self.single, |&knot| short[usize::from(knot)])
            + sum_of(&self.counted, |&(knot, count)| f64::from(count) * values[knot as usize])
    }
}

#[inline(always)]
fn sum_of<T>(items: &[T], term: impl Fn(&T) -> f64) -> f64 {
    let (eights, rest) = items.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for eight in eights {
        (0..8).for_each(|lane| sums[lane] += term(&eight[lane]));
    }
    sums.iter().sum::<f64>() + rest.iter().map(term).sum::<f64>()
}

impl<'a> Crossings<'a> {
    pub fn new(task: &Task, model: &StringModel, statistics: &'a Statistics) -> Result<Self> {
        let mut offsets = vec![0];
        for input in &model.inputs {
            offsets.push(offsets[offsets.len() - 1] + input.knots.len());
        }
        let mut rows = vec![<[Crossed; 2]>::default(); offsets[model.inputs.len()]];
        statistics.for_each_pair(task, |(i, a), (j, b), count| {
            rows[offsets[i] + a][0].add(offsets[j] + b, count);
            rows[offsets[j] + b][1].add(offsets[i] + a, count);
        })?;
        Ok(Self { statistics, offsets, rows })
    }

    pub fn entries(&self) -> usize {
        self.rows
            .iter()
            .flatten()
            .map(|crossed| crossed.single.len() + 2 * crossed.counted.len())
            .sum()
    }

    /// `earlier` holds each knot's sum over the earlier inputs, for the inputs that it has reached.
    fn sums(
        &self,
        latent: &Latent,
        values: &[f64],
        earlier: &mut Vec<f64>,
        input: usize,
    ) -> KnotSums {
        let ((counts, targets), knots) =
            (self.statistics.margin(input), self.offsets[input]..self.offsets[input + 1]);
        let rows = &self.rows[knots.clone()];
        if earlier.len() == knots.start {
            earlier.extend(rows.iter().map(|row| row[0].sum(values)));
        }
        let residual = |(knot, (row, earlier)): (usize, (&[Crossed; 2], &f64))| {
            let fitted = counts[knot] * (latent.level + latent.strands[input].values[knot]);
            targets[knot] - fitted - earlier - row[1].sum(values)
        };
        let residuals = rows.iter().zip(&earlier[knots]).enumerate().map(residual).collect();
        KnotSums { weights: counts.to_vec(), residuals, with_level: None }
    }
}

/// The residuals r of one latent function, with weights w.
pub enum Residuals<'a> {
    /// Without weights, each is 1.
    Rows {
        codes: &'a Codes,
        link: &'a Link,
        weights: Option<Vec<f64>>,
        residuals: Vec<f64>,
        slopes: Vec<f64>,
    },
    /// `values` holds all the strands end to end.
    Tables { crossings: &'a Crossings<'a>, values: Vec<f64>, earlier: Vec<f64> },
}

impl<'a> Residuals<'a> {
    pub fn of_tables(crossings: &'a Crossings<'a>, latent: &Latent) -> Self {
        let mut values: Vec<f64> =
            latent.strands.iter().flat_map(|strand| &strand.values).copied().collect();
        values.resize(values.len().max(if latent.strands.len() > 1 { SHORT } else { 0 }), 0.0);
        Self::Tables { crossings, values, earlier: Vec::new() }
    }

    pub fn sums(&mut self, latent: &Latent, input: usize) -> Result<KnotSums> {
        let (codes, link, weights, residuals, slopes) = match self {
            Self::Tables { crossings, values, earlier } => {
                return Ok(crossings.sums(latent, values, earlier, input));
            }
            Self::Rows { codes, link, weights, residuals, slopes } => {
                (codes, link, weights, residuals, slopes)
            }
        };
        if !link.is_sum() {
            *slopes = link.tangent(&latent.columns(codes), input, codes.rows)?.slope;
        }
        let places = (&codes.columns[input][..], latent.strands[input].values.len());
        Ok(KnotSums::of(places, weights.as_deref(), residuals, slopes))
    }

    /// Follows a strand's move from the values `old`, and a `rise` of the level. Under any link
    /// but the sum, the strand must be the one last summed.
    pub fn follow(&mut self, latent: &Latent, input: usize, mut old: Vec<f64>, rise: f64) {
        let new = &latent.strands[input].values;
        match self {
            Self::Tables { crossings, values, earlier } => {
                earlier.truncate(crossings.offsets[input + 1]);
                values[crossings.offsets[input]..][..new.len()].copy_from_slice(new);
            }
            Self::Rows { codes, link, residuals, slopes, .. } => {
                let shared = if link.is_sum() { rise } else { 0.0 };
                old.iter_mut().zip(new).for_each(|(fall, new)| *fall -= new + shared);
                if link.is_sum() {
                    return add_gathered(residuals, (&old, &codes.columns[input]));
                }
                for ((residual, slope), &code) in
                    residuals.iter_mut().zip(slopes).zip(&codes.columns[input])
                {
                    *residual += *slope * old[code as usize] - rise;
                }
            }
        }
    }

    /// Also every input's sums, if they are `wanted` or come free.
    pub fn survey(
        &mut self,
        task: &Task,
        latent: &Latent,
        wanted: bool,
    ) -> Result<(RowSums, Vec<KnotSums>)> {
        let inputs =
            if wanted || matches!(self, Self::Tables { .. }) { latent.strands.len() } else { 0 };
        let of_input = |input| task.check().and_then(|()| self.sums(latent, input));
        let sums: Vec<KnotSums> = (0..inputs).map(of_input).collect::<Result<_>>()?;
        let totals = match self {
            Self::Rows { weights, residuals, .. } => RowSums::of(weights.as_deref(), residuals),
            // r'r = y'y - f'(y + r)
            Self::Tables { crossings, .. } => {
                let [rows, sum, squares] = crossings.statistics.totals();
                let residual = sums
                    .first()
                    .map_or(sum - rows * latent.level, |first| first.residuals.iter().sum());
                let explained =
                    latent.strands.iter().zip(&sums).enumerate().map(|(j, (strand, sums))| {
                        dot(&strand.values, crossings.statistics.margin(j).1)
                            + dot(&strand.values, &sums.residuals)
                    });
                let squares = squares - latent.level * (sum + residual) - explained.sum::<f64>();
                RowSums { weight: rows, residual, squares: squares.max(0.0) }
            }
        };
        Ok((totals, sums))
    }
}
