//! Work that depends on the hyperparameters but not on the tile, done once.

use std::sync::{Arc, Mutex, PoisonError};

use crate::runtime::Result;

/// Enough for a few searches running side by side.
const KEPT: usize = 16;

pub struct Memo<T>(Mutex<Vec<(Vec<f64>, Arc<T>)>>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Memo<T> {
    pub fn get(&self, key: &[f64], make: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, found)) = kept.iter().rev().find(|(stored, _)| stored == key) {
            return Ok(found.clone());
        }
        let made = Arc::new(make()?);
        if kept.len() == KEPT {
            kept.remove(0);
        }
        kept.push((key.to_vec(), made.clone()));
        Ok(made)
    }
}
