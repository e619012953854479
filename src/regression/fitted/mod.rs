//! The fitted model, under any likelihood, and what it predicts.

pub mod ensemble;
pub mod experts;
pub mod gp;
mod lens;
pub mod member;
pub mod noise;
pub mod output;
pub mod predict;
pub mod rate;
pub mod state;
