//! What each stage of a fit gained, for the summary that users read.

#[derive(Debug, Clone, PartialEq)]
pub enum SearchMove {
    /// The kernel's own search for its periods, peaks or boundaries. Its gain is not measured.
    KernelStart,
    /// A climb under a cheaper solver than the fit's.
    Approximation,
    Climb,
    /// A climb that goes on with new neighbours.
    NewNeighbours,
    /// A start that the likelihood, the kernel or a prior offers.
    OtherStart,
    /// A start from the structure that the residuals show in these columns.
    Residuals(Vec<usize>),
    Warp,
    /// Its gain is in the log density of each row given the others.
    VaryingNoise,
    /// The whole fit of the expert with this name. Its gain is over the first model.
    Expert(&'static str),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub kind: SearchMove,
    pub rows: usize,
    /// In log likelihood with any prior, on those rows. `None` if the result was not kept.
    pub gain: Option<f64>,
}
