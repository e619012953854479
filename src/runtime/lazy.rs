//! Work that is done when first needed, and may fail.

use std::sync::{Arc, OnceLock};

use super::Result;

/// Its clones share one value.
pub struct Lazy<T>(Arc<OnceLock<Arc<T>>>);

impl<T> Lazy<T> {
    /// No lock is held during `make`, which may wait for the pool. Two threads may both call it.
    pub fn get(&self, make: impl FnOnce() -> Result<T>) -> Result<&Arc<T>> {
        match self.0.get() {
            Some(value) => Ok(value),
            None => make().map(|value| self.0.get_or_init(|| Arc::new(value))),
        }
    }
}

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for Lazy<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
