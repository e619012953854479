//! Sorting, with the permutation.

use crate::runtime::{Result, Task};

/// The values in ascending order, and where each came from. Ties keep their order.
pub fn ascending_order(task: &Task, values: &[f64]) -> Result<(Vec<f64>, Vec<usize>)> {
    if values.is_sorted() {
        return Ok((values.to_vec(), (0..values.len()).collect()));
    }
    // Integers that sort as the numbers do, with the position in the low half.
    let key = |(position, value): (usize, &f64)| {
        let bits = (value + 0.0).to_bits();
        u128::from(if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }) << 64 | position as u128
    };
    let mut keys: Vec<u128> = values.iter().enumerate().map(key).collect();
    sort(task, &mut keys)?;
    let value = |key: &u128| {
        let bits = (key >> 64) as u64;
        f64::from_bits(if bits >> 63 == 1 { bits ^ 1 << 63 } else { !bits })
    };
    Ok((keys.iter().map(value).collect(), keys.iter().map(|&key| key as u64 as usize).collect()))
}

/// Halves about the median until the pieces are small, so that it can be shared and cancelled.
fn sort(task: &Task, keys: &mut [u128]) -> Result<()> {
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
