//! What every long computation needs: errors, threads, cancellation, memory and random streams.

mod error;
mod lazy;
mod memory;
mod pool;
mod random;
mod task;

pub use error::{Defect, Error, Result, if_solvable, named, refuse_beyond, refuse_overflow};
pub use lazy::Lazy;
pub use memory::{HugePages, available_bytes, ensure_memory, lanes_for, zeros};
pub use pool::{Pool, on_caller, thread_count};
pub use random::{Stream, fill_normal, normal, stream};
pub use task::Task;
