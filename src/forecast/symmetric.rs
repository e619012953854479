//! The one quadratic operation of the filter and the smoother, in one pass over memory.

use std::array::from_fn;

use super::states::LANES;

#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
struct CacheLine([f64; LANES]);

/// A symmetric matrix whose size is a multiple of `LANES`. It is stored in panels of that many
/// rows, each as far as its square on the diagonal.
#[derive(Debug, Clone)]
pub struct PanelMatrix {
    lines: Vec<CacheLine>,
    /// Partial sums of the product with the triangle that is not stored.
    mirrored: Vec<[f64; HALF]>,
}

const HALF: usize = LANES / 2;

fn first_line(panel: usize) -> usize {
    HALF * panel * (panel + 1)
}

/// The vectors of [`PanelMatrix::update`], at some rows or at two columns.
struct Entries<const N: usize> {
    a: [f64; N],
    b: [f64; N],
    x: [f64; N],
}

impl PanelMatrix {
    pub fn zeros(size: usize) -> Self {
        let lines = vec![CacheLine([0.0; LANES]); first_line(size / LANES)];
        Self { lines, mirrored: vec![[0.0; HALF]; size] }
    }

    #[inline(always)]
    pub fn get(&self, i: usize, j: usize) -> f64 {
        let (i, j) = (i.max(j), i.min(j));
        self.lines[first_line(i / LANES) + j].0[i % LANES]
    }

    /// Adds to the entry (i, 0) and to its mirror image, for i > 0.
    #[inline(always)]
    pub fn add_to_first(&mut self, i: usize, value: f64) {
        self.lines[first_line(i / LANES)].0[i % LANES] += value;
        if i < LANES {
            self.lines[i].0[0] += value;
        }
    }

    #[inline(always)]
    pub fn add_diagonal(&mut self, values: &[f64]) {
        for (p, values) in values.as_chunks::<LANES>().0.iter().enumerate() {
            let square = &mut self.lines[first_line(p) + p * LANES..][..LANES];
            (0..LANES).for_each(|i| square[i].0[i] += values[i]);
        }
    }

    /// S <- D S D, for a diagonal D that is 1 past its first `count` entries.
    #[inline(always)]
    pub fn scale(&mut self, diagonal: &[f64], count: usize) {
        for (p, rows) in diagonal.as_chunks::<LANES>().0.iter().enumerate() {
            let reach = if p * LANES < count { (p + 1) * LANES } else { count };
            for (line, column) in self.lines[first_line(p)..][..reach].iter_mut().zip(diagonal) {
                // Hidden, or the compiler vectorises across the lines and not along them.
                let column = std::hint::black_box(*column);
                line.0 = from_fn(|i| rows[i] * column * line.0[i]);
            }
        }
    }

    /// S <- S - a b', less b a' too if `BOTH`. Then `product` <- S x.
    #[inline(always)]
    pub fn update<const BOTH: bool>(
        &mut self,
        a: &[f64],
        b: &[f64],
        x: &[f64],
        product: &mut [f64],
    ) {
        #[inline(always)]
        fn updated<const BOTH: bool>(
            lines: &mut [CacheLine; 2],
            (rows, columns): (&Entries<LANES>, Entries<2>),
            sums: &mut [[f64; LANES]; 2],
        ) -> [[f64; LANES]; 2] {
            let mut both = [[0.0; LANES]; 2];
            for j in 0..2 {
                let old = lines[j].0;
                let new: [f64; LANES] = from_fn(|i| {
                    let entry = (-rows.a[i]).mul_add(columns.b[j], old[i]);
                    if BOTH { (-rows.b[i]).mul_add(columns.a[j], entry) } else { entry }
                });
                sums[j] = from_fn(|i| new[i].mul_add(columns.x[j], sums[j][i]));
                (lines[j].0, both[j]) = (new, new);
            }
            both
        }

        let size = self.mirrored.len();
        let (by_rows, by_pairs) = (
            [a, b, x].map(|vector| vector[..size].as_chunks::<LANES>().0),
            [a, b, x].map(|vector| vector[..size].as_chunks::<2>().0),
        );
        let mut rest = &mut self.lines[..];
        for (p, product) in product[..size].as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let rows = Entries { a: by_rows[0][p], b: by_rows[1][p], x: by_rows[2][p] };
            let (panel, later) = rest.split_at_mut((p + 1) * LANES);
            let (left, square) = panel.as_chunks_mut::<2>().0.split_at_mut(p * HALF);
            let mut sums = [[0.0; LANES]; 2];
            let columns = by_pairs[0].iter().zip(by_pairs[1]).zip(by_pairs[2]);
            let mirrored = self.mirrored.as_chunks_mut::<2>().0;
            for ((lines, ((&a, &b), &x)), sum) in left.iter_mut().zip(columns).zip(mirrored) {
                let new = updated::<BOTH>(lines, (&rows, Entries { a, b, x }), &mut sums);
                for j in 0..2 {
                    let first: [f64; HALF] = from_fn(|i| new[j][i].mul_add(rows.x[i], sum[j][i]));
                    sum[j] = from_fn(|i| new[j][HALF + i].mul_add(rows.x[HALF + i], first[i]));
                }
            }
            for (k, lines) in square[..HALF].iter_mut().enumerate() {
                let [a, b, x] = by_pairs.map(|pairs| pairs[p * HALF + k]);
                updated::<BOTH>(lines, (&rows, Entries { a, b, x }), &mut sums);
            }
            *product = from_fn(|i| sums[0][i] + sums[1][i]);
            rest = later;
        }
        for (product, sum) in product.iter_mut().zip(&mut self.mirrored[..size - LANES]) {
            *product += (sum[0] + sum[2]) + (sum[1] + sum[3]);
            *sum = [0.0; HALF];
        }
    }
}

/// For short vectors whose length is a multiple of `LANES`.
#[inline(always)]
pub fn lane_dot(a: &[f64], b: &[f64]) -> f64 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        sums = from_fn(|i| a[i].mul_add(b[i], sums[i]));
    }
    ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
}

/// out_j <- f(out_j, a_j, b_j), for such vectors.
#[inline(always)]
pub fn lane_map(out: &mut [f64], a: &[f64], b: &[f64], f: impl Fn(f64, f64, f64) -> f64) {
    let inputs = a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0);
    for (out, (a, b)) in out.as_chunks_mut::<LANES>().0.iter_mut().zip(inputs) {
        *out = from_fn(|i| f(out[i], a[i], b[i]));
    }
}
