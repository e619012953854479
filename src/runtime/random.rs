//! Numbered random streams, so that no result depends on which thread ran first.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

pub type Stream = rand_chacha::ChaCha8Rng;

pub fn stream(seed: u64, number: usize) -> Stream {
    let mut stream = Stream::seed_from_u64(seed);
    stream.set_stream(number as u64);
    stream
}

pub fn fill_normal(stream: &mut Stream, out: &mut [f64]) {
    out.fill_with(|| normal(stream));
}

pub fn normal(stream: &mut Stream) -> f64 {
    stream.sample(StandardNormal)
}
