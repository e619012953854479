//! What a stretch's rows say of its line, once their serial correlation is taken out.
//!
//! With r the correlation between neighbours, each row gives one independent equation,
//! `z = level * u + slope * x + noise`, where u, x and z are 1, t and y less r times the row before.
//! Times and values are measured from a row of the stretch, so that no sum loses its digits.

use std::ops::Range;

use crate::vectorized;

#[derive(Clone, Copy)]
struct Equation {
    u: f64,
    x: f64,
    z: f64,
}

/// One target at one row.
#[derive(Clone, Copy)]
pub struct Decorrelated {
    t: f64,
    pub y: f64,
    /// Given the row before.
    later: Equation,
    /// The log of that equation's scale.
    log_scale: f64,
}

/// NaN in `y` is a gap. `rho` is the correlation at a distance of 1, and the noise of every equation
/// has the variance of one such step.
pub fn decorrelate(times: &[f64], y: &[f64], rho: f64) -> Vec<Decorrelated> {
    let mut before = None;
    let row = |(&t, &y): (&f64, &f64)| {
        let (last_t, last_y) = before.unwrap_or((t - 1.0, 0.0));
        before = if y.is_nan() { before } else { Some((t, y)) };
        // Closer rows count as one step apart, since repeated readings do not agree exactly.
        let r = if t - last_t > 1.0 { rho.powf(t - last_t) } else { rho };
        let scale = ((1.0 - rho * rho) / (1.0 - r * r)).sqrt();
        let [u, x, z] = [1.0 - r, t - r * last_t, y - r * last_y].map(|entry| scale * entry);
        Decorrelated { t, y, later: Equation { u, x, z }, log_scale: scale.ln() }
    };
    times.iter().zip(y).map(row).collect()
}

impl Decorrelated {
    /// The part of the log likelihood that no partition changes.
    pub fn log_scale(&self) -> f64 {
        if self.y.is_nan() { 0.0 } else { self.log_scale }
    }
}

/// A stretch's first row has no row before it, and so the whole variance of the noise.
#[derive(Clone, Copy)]
pub struct FirstRow {
    u: f64,
    log_scale: f64,
}

impl FirstRow {
    pub fn new(rho: f64) -> Self {
        let u = (1.0 - rho * rho).sqrt();
        Self { u, log_scale: u.ln() }
    }
}

/// Defines the sums of one stretch, and a column of each for many stretches.
macro_rules! sums {
    ($($field:ident),*) => {
        /// `t` and `y` are the origin, and `log_scale` corrects for the first row.
        #[derive(Clone, Copy, Default)]
        pub struct Sums { $(pub $field: f64),* }

        #[derive(Default)]
        pub struct SumColumns { $($field: Vec<f64>),* }

        impl SumColumns {
            #[inline(always)]
            pub fn push(&mut self, sums: Sums) {
                $(self.$field.push(sums.$field);)*
            }

            pub fn get(&self, index: usize) -> Sums {
                Sums { $($field: self.$field[index]),* }
            }

            fn set(&mut self, index: usize, sums: Sums) {
                $(self.$field[index] = sums.$field;)*
            }

            /// Keeps these, which are ascending.
            pub fn keep(&mut self, kept: &[usize]) {
                kept.iter().enumerate().for_each(|(to, &from)| self.set(to, self.get(from)));
                $(self.$field.truncate(kept.len());)*
            }

            /// Calls `visit` with each of these stretches, numbered from 0.
            #[inline(always)]
            pub fn for_each(&self, range: Range<usize>, mut visit: impl FnMut(usize, Sums)) {
                $(let $field = &self.$field[range.start..][..range.len()];)*
                for index in 0..range.len() {
                    visit(index, Sums { $($field: $field[index]),* });
                }
            }

            /// Replaces the stretches with `count` of these.
            #[inline(always)]
            fn fill(&mut self, count: usize, mut sums: impl FnMut(usize) -> Sums) {
                $(self.$field.resize(count, 0.0);)*
                $(let $field = &mut self.$field[..count];)*
                for index in 0..count {
                    let sums = sums(index);
                    $($field[index] = sums.$field;)*
                }
            }
        }
    };
}

sums!(count, span, log_scale, t, y, uu, ux, uz, xx, xz, zz);

impl Sums {
    fn about(row: &Decorrelated) -> Self {
        Self { t: row.t, y: row.y, ..Self::default() }
    }

    #[inline(always)]
    fn add(&mut self, Equation { u, x, z }: Equation) {
        let (x, z) = (x - u * self.t, z - u * self.y);
        self.count += 1.0;
        self.uu += u * u;
        self.ux += u * x;
        self.uz += u * z;
        self.xx += x * x;
        self.xz += x * z;
        self.zz += z * z;
    }

    #[inline(always)]
    fn with_first(mut self, row: &Decorrelated, FirstRow { u, log_scale }: FirstRow) -> Self {
        self.add(Equation { u, x: u * row.t, z: u * row.y });
        Self { span: self.t - row.t, log_scale: log_scale - row.log_scale, ..self }
    }
}

impl SumColumns {
    pub fn counts(&self) -> &[f64] {
        &self.count
    }

    pub fn log_scales(&self) -> &[f64] {
        &self.log_scale
    }

    /// The stretches that begin with the first of `rows`, shortest first.
    pub fn set_from_first(&mut self, rows: &[Decorrelated], first: FirstRow) {
        let mut sums = Sums::default();
        self.fill(rows.len(), |index| {
            let row = &rows[index];
            if !row.y.is_nan() && sums.count == 0.0 {
                sums = Sums::about(row).with_first(row, first);
            } else if !row.y.is_nan() {
                sums.add(row.later);
                sums.span = row.t - sums.t;
            }
            sums
        });
    }

    /// The stretches that end with the last of `rows`, shortest first.
    pub fn set_to_last(&mut self, rows: &[Decorrelated], first: FirstRow) {
        let (mut later, mut sums) = (None, Sums::default());
        self.fill(rows.len(), |index| {
            let row = &rows[rows.len() - 1 - index];
            if !row.y.is_nan() {
                let later = later.get_or_insert(Sums::about(row));
                sums = later.with_first(row, first);
                later.add(row.later);
            }
            sums
        });
    }

    /// Extends every stretch by a row. Any that are still empty come last.
    pub fn extend_all(&mut self, row: &Decorrelated, first: FirstRow) {
        if row.y.is_nan() {
            return;
        }
        let begun = self.count.iter().rposition(|&count| count > 0.0).map_or(0, |last| last + 1);
        vectorized! { self.extend(0..begun, row) }
        for index in begun..self.count.len() {
            self.set(index, Sums::about(row).with_first(row, first));
        }
    }

    /// [`Sums::add`], in loops that are simple enough to vectorise.
    #[inline(always)]
    fn extend(&mut self, range: Range<usize>, row: &Decorrelated) {
        let (Equation { u, x, z }, t, y) = (row.later, &self.t[range.clone()], &self.y[range]);
        for (((count, uu), span), t) in
            self.count.iter_mut().zip(&mut self.uu).zip(&mut self.span).zip(t)
        {
            (*count, *uu, *span) = (*count + 1.0, *uu + u * u, row.t - t);
        }
        for (linear, square, origins, value) in
            [(&mut self.ux, &mut self.xx, t, x), (&mut self.uz, &mut self.zz, y, z)]
        {
            for ((linear, square), origin) in linear.iter_mut().zip(square).zip(origins) {
                let value = value - u * origin;
                (*linear, *square) = (*linear + u * value, *square + value * value);
            }
        }
        for ((xz, t), y) in self.xz.iter_mut().zip(t).zip(y) {
            *xz += (x - u * t) * (z - u * y);
        }
    }
}
