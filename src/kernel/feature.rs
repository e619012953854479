//! The parts of a kernel that need more than a gradient to start, by the positions of their hyperparameters.

use std::ops::Range;

use super::{Envelope, Node};

#[derive(Clone)]
pub enum Feature {
    Strings(StringLayout),
    Peak(Peak),
    /// A period in one column.
    Cycle {
        column: usize,
        period: usize,
        length: usize,
        variance: usize,
    },
}

/// A string kernel, whose own hyperparameters start at `first`.
#[derive(Clone)]
pub struct StringLayout {
    pub whole: Node,
    pub first: usize,
    pub column: usize,
    pub strings: Vec<(Node, Range<usize>)>,
    pub boundaries: Range<usize>,
    /// Empty unless each string has its own noise.
    pub noises: Range<usize>,
}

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

/// The features of a part whose hyperparameters start at `first`.
pub fn within(mut features: Vec<Feature>, first: usize, stands_alone: bool) -> Vec<Feature> {
    for feature in &mut features {
        match feature {
            Feature::Cycle { period, length, variance, .. } => {
                (*period, *length, *variance) =
                    (*period + first, *length + first, *variance + first)
            }
            Feature::Strings(partition) => {
                partition.first += first;
                let ranges = partition
                    .strings
                    .iter_mut()
                    .map(|string| &mut string.1)
                    .chain([&mut partition.boundaries, &mut partition.noises]);
                ranges.for_each(|range| *range = range.start + first..range.end + first);
            }
            Feature::Peak(peak) => {
                let indices =
                    peak.frequency.iter_mut().chain(&mut peak.scale).chain([&mut peak.weight]);
                indices.for_each(|index| *index += first);
                peak.stands_alone &= stands_alone;
            }
        }
    }
    features
}

pub fn peaks(features: &[Feature]) -> Vec<&Peak> {
    features
        .iter()
        .filter_map(|feature| if let Feature::Peak(peak) = feature { Some(peak) } else { None })
        .collect()
}
