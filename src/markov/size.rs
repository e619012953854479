//! Small matrix algebra, written once for states on the stack and for states of any size.

use std::ops::Range;

pub trait Size: Copy {
    type Vector: AsRef<[f64]> + AsMut<[f64]>;
    /// Row by row.
    type Square: AsRef<[f64]> + AsMut<[f64]>;

    fn states(self) -> usize;
    fn vector(self) -> Self::Vector;
    fn square(self) -> Self::Square;
    /// The columns in which a row of a transition matrix may be non-zero.
    fn span(self, row: usize) -> Range<usize>;
    /// Where a row's entries begin among the stored ones.
    fn offset(self, row: usize) -> usize;

    /// One step's matrix out of entries stored for `count` steps.
    #[inline(always)]
    fn load(self, entries: &[f64], count: usize, step: usize, out: &mut Self::Square) {
        for i in 0..self.states() {
            for (k, j) in self.span(i).enumerate() {
                out.as_mut()[i * self.states() + j] = entries[(self.offset(i) + k) * count + step];
            }
        }
    }

    /// out = A x, or A' x.
    #[inline(always)]
    fn apply(self, a: &Self::Square, transposed: bool, x: &[f64], out: &mut [f64]) {
        let (n, a) = (self.states(), a.as_ref());
        for i in 0..n {
            let entry = |k: usize| if transposed { a[k * n + i] } else { a[i * n + k] };
            let span = self.span(i);
            out[i] = (span.start + 1..span.end)
                .fold(entry(span.start) * x[span.start], |sum, k| entry(k).mul_add(x[k], sum));
        }
    }

    /// out = A m, or A' m.
    #[inline(always)]
    fn apply_left(self, a: &Self::Square, transposed: bool, m: &[f64], out: &mut [f64]) {
        let (n, a) = (self.states(), a.as_ref());
        for i in 0..n {
            let out = &mut out[i * n..][..n];
            for (position, k) in self.span(i).enumerate() {
                let entry = if transposed { a[k * n + i] } else { a[i * n + k] };
                for (out, m) in out.iter_mut().zip(&m[k * n..][..n]) {
                    *out = if position == 0 { entry * m } else { entry.mul_add(*m, *out) };
                }
            }
        }
    }

    /// m <- A m A' (or A' m A) + q, kept exactly symmetric.
    #[inline(always)]
    fn sandwich(
        self,
        a: &Self::Square,
        transposed: bool,
        q: Option<&Self::Square>,
        m: &mut Self::Square,
        spare: &mut Self::Square,
    ) {
        let n = self.states();
        self.apply_left(a, transposed, m.as_ref(), spare.as_mut());
        let (a, half, m) = (a.as_ref(), spare.as_ref(), m.as_mut());
        for j in 0..n {
            let entry = |k: usize| if transposed { a[k * n + j] } else { a[j * n + k] };
            for i in j..n {
                let start = q.map_or(0.0, |q| q.as_ref()[j * n + i]);
                let sum = self.span(j).fold(start, |sum, k| half[i * n + k].mul_add(entry(k), sum));
                (m[i * n + j], m[j * n + i]) = (sum, sum);
            }
        }
    }

    #[inline(always)]
    fn dot(self, x: &[f64], y: &[f64]) -> f64 {
        let n = self.states();
        if n >= 16 {
            return crate::numeric::vector::inline::dot(&x[..n], y);
        }
        (1..n).fold(x[0] * y[0], |sum, k| x[k].mul_add(y[k], sum))
    }

    /// h . x, where no h stands for the first unit vector.
    #[inline(always)]
    fn read(self, h: Option<&[f64]>, x: &[f64]) -> f64 {
        match h {
            Some(h) => self.dot(x, h),
            None => x[0],
        }
    }

    /// out = m x, for a full matrix.
    #[inline(always)]
    fn times(self, m: &[f64], x: &[f64], out: &mut [f64]) {
        for i in 0..self.states() {
            out[i] = self.dot(&m[i * self.states()..], x);
        }
    }
}

/// N states; `SQUARE` is N * N.
#[derive(Clone, Copy)]
pub struct Fixed<const N: usize, const SQUARE: usize>;

impl<const N: usize, const SQUARE: usize> Size for Fixed<N, SQUARE> {
    type Vector = [f64; N];
    type Square = [f64; SQUARE];

    #[inline(always)]
    fn states(self) -> usize {
        N
    }

    #[inline(always)]
    fn vector(self) -> Self::Vector {
        [0.0; N]
    }

    #[inline(always)]
    fn square(self) -> Self::Square {
        [0.0; SQUARE]
    }

    #[inline(always)]
    fn span(self, _: usize) -> Range<usize> {
        0..N
    }

    #[inline(always)]
    fn offset(self, row: usize) -> usize {
        row * N
    }
}

/// Calls a function whose first argument is a [`Size`], with the one that suits the system.
#[macro_export]
#[doc(hidden)]
macro_rules! sized {
    ($dynamics:expr, $function:ident($($argument:expr),* $(,)?)) => {{
        use $crate::markov::Fixed;
        match $dynamics.states {
            1 => $crate::vectorized! { $function(Fixed::<1, 1>, $($argument),*) },
            2 => $crate::vectorized! { $function(Fixed::<2, 4>, $($argument),*) },
            3 => $crate::vectorized! { $function(Fixed::<3, 9>, $($argument),*) },
            4 => $crate::vectorized! { $function(Fixed::<4, 16>, $($argument),*) },
            _ => $crate::vectorized! { $function($dynamics, $($argument),*) },
        }
    }};
}
