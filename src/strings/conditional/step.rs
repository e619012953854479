//! A strand given its readings is again a Markov chain, driven by standard normals of its own.

use crate::markov::{Information, Point, Step, add, subtract};
use crate::numeric::SmallMatrix;
use crate::strings::model::Strand;

/// The prior's normals at one knot are `offset - feedback s + spread e`, where s is the state at the
/// knot before and e is standard normal.
#[derive(Clone, Copy)]
pub struct ConditionalStep {
    m: SmallMatrix,
    root: SmallMatrix,
    offset: Point,
    feedback: SmallMatrix,
    /// Upper triangular.
    spread: SmallMatrix,
}

impl ConditionalStep {
    /// Given what this knot's reading and the later ones say. With Q = LL', the normals have the
    /// precision I + L'JL, and L'(h - J M s) is that times their mean.
    #[inline(always)]
    pub fn new(step: &Step, Information { j, h }: Information) -> Self {
        let root = step.q.lower_root();
        let [[a, b], [_, d]] = (root.transposed() * j * root).0;
        let first = (1.0 + a.max(0.0)).sqrt().recip();
        let mixed = b * first;
        let second = (1.0 + (d - mixed * mixed).max(0.0)).sqrt().recip();
        let spread = SmallMatrix([[first, -mixed * first * second], [0.0, second]]);
        let gain = spread * (root * spread).transposed();
        Self { m: step.m, root, offset: gain.apply(h), feedback: gain * j * step.m, spread }
    }

    #[inline(always)]
    fn advance(&self, from: Point, white: Point) -> Point {
        add(self.m.apply(from), self.root.apply(white))
    }

    /// The normals e that give the strand's path.
    pub fn normals_of(steps: &[Self], strand: &Strand) -> Vec<Point> {
        let of_knot = |(knot, (step, &white)): (usize, (&Self, &Point))| {
            let before = knot.checked_sub(1).map_or([0.0; 2], |before| strand.point(before));
            let [first, second] = subtract(add(white, step.feedback.apply(before)), step.offset);
            let [[a, b], [_, d]] = step.spread.0;
            [(first - b * second / d) / a, second / d]
        };
        steps.iter().zip(&strand.white).enumerate().map(of_knot).collect()
    }
}

/// Sets the strand's path, and the prior's normals, from a pair of normals e per knot.
#[inline(always)]
pub fn follow(
    steps: impl Iterator<Item = ConditionalStep>,
    mut normals: impl FnMut(usize) -> Point,
    strand: &mut Strand,
) {
    let mut point = [0.0; 2];
    strand.white.resize(strand.values.len(), point);
    for (knot, step) in steps.enumerate() {
        let free = add(step.offset, step.spread.apply(normals(knot)));
        let white = subtract(free, step.feedback.apply(point));
        point = step.advance(point, white);
        strand.white[knot] = white;
        strand.set_point(knot, point);
    }
}
