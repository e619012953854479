//! Tests of a fit against its own rows.

mod cells;
pub mod collapse;
mod outliers;
pub mod planes;
pub mod structure;
