//! Spectral peaks and periods within a kernel, by the positions of their hyperparameters.

use super::Envelope;

/// One component of a spectral mixture; `frequency` and `scale` have an entry per column.
#[derive(Debug, Clone)]
pub struct Peak {
    pub envelope: Envelope,
    pub columns: Vec<usize>,
    pub frequency: Vec<usize>,
    /// Empty for a spectral line.
    pub scale: Vec<usize>,
    pub weight: usize,
    /// It is a term of the whole kernel, not a factor or the slope of something else.
    pub stands_alone: bool,
}

impl Peak {
    pub fn indices(&self) -> impl Iterator<Item = usize> {
        self.frequency.iter().chain(&self.scale).copied().chain([self.weight])
    }
}

/// A period in one column.
#[derive(Debug, Clone, Copy)]
pub struct Cycle {
    pub column: usize,
    pub period: usize,
    pub length: usize,
    pub variance: usize,
}
