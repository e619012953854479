//! Sorting, with the permutation.

use std::sync::Arc;

use crate::runtime::{Result, Task};

/// An integer that sorts as the number does.
fn key(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}

fn value(key: u64) -> f64 {
    f64::from_bits(if key >> 63 == 1 { key ^ 1 << 63 } else { !key })
}

/// The values in ascending order, and where each came from. Ties keep their order.
pub fn ascending_order(task: &Task, values: &[f64]) -> Result<(Vec<f64>, Vec<usize>)> {
    if values.is_sorted() {
        return Ok((values.to_vec(), (0..values.len()).collect()));
    }
    let with_position =
        |(position, &value): (usize, &f64)| u128::from(key(value)) << 64 | position as u128;
    let mut keys: Vec<u128> = values.iter().enumerate().map(with_position).collect();
    sort(task, &mut keys)?;
    Ok(keys.iter().map(|&key| (value((key >> 64) as u64), key as u64 as usize)).unzip())
}

/// Each value once, ascending.
pub fn distinct_values(task: &Task, values: &[f64]) -> Result<Vec<f64>> {
    let mut keys: Vec<u64> = values.iter().copied().map(key).collect();
    sort(task, &mut keys)?;
    keys.dedup();
    Ok(keys.iter().copied().map(value).collect())
}

/// Halves about the median until the pieces are small, so that it can be shared and cancelled.
fn sort<K: Ord + Send>(task: &Task, keys: &mut [K]) -> Result<()> {
    task.check()?;
    if keys.len() < 1 << 18 {
        keys.sort_unstable();
        return Ok(());
    }
    let (low, _, high) = keys.select_nth_unstable(keys.len() / 2);
    task.join(true, || sort(task, low), || sort(task, high))
}

pub fn inverse_order(order: &[usize]) -> Vec<usize> {
    let mut position = vec![0; order.len()];
    order.iter().enumerate().for_each(|(sorted, &original)| position[original] = sorted);
    position
}

/// What [`ascending_order`] gives, in a form that can be shared.
pub struct Ascending {
    pub values: Arc<Vec<f64>>,
    pub order: Arc<Vec<usize>>,
}

impl Ascending {
    pub fn new(task: &Task, values: &[f64]) -> Result<Self> {
        let (values, order) = ascending_order(task, values)?;
        Ok(Self { values: values.into(), order: order.into() })
    }
}
