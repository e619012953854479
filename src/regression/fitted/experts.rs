//! What an ensemble holds beside its first model.

use std::sync::Arc;

use super::state::FitState;
use crate::kernel::views::{View, ViewTerm};
use crate::regression::inference::sites::SiteState;
use crate::runtime::Result;

/// The `F` of each expert is its fitted model, or the state that rebuilds it.
#[derive(Clone)]
pub struct Ensemble<F> {
    pub views: Arc<[View]>,
    /// For each input, the range to which a new point's value is held.
    pub limits: Arc<[(f64, f64)]>,
    /// The first model has the weight that these leave.
    pub experts: Vec<Expert<F>>,
}

#[derive(Clone)]
pub struct Expert<F> {
    pub name: String,
    pub weight: f64,
    pub terms: Vec<ViewTerm>,
    /// Their sum is taken from the one target before the process sees it.
    pub effects: Arc<[View]>,
    /// Their effective parameters per row: the share of a row's own noise that they have taken up.
    pub leverage: f64,
    /// It sees the rows with their views, and their targets in the processes' units.
    pub fitted: F,
}

pub type ExpertState = (FitState, Option<SiteState>);

impl<F> Ensemble<F> {
    pub fn map<G>(&self, of: impl Fn(&Expert<F>) -> Result<G>) -> Result<Ensemble<G>> {
        let mapped = |expert: &Expert<F>| {
            let (name, terms) = (expert.name.clone(), expert.terms.clone());
            Ok(Expert {
                name,
                weight: expert.weight,
                terms,
                effects: expert.effects.clone(),
                leverage: expert.leverage,
                fitted: of(expert)?,
            })
        };
        let experts = self.experts.iter().map(mapped).collect::<Result<_>>()?;
        Ok(Ensemble { views: self.views.clone(), limits: self.limits.clone(), experts })
    }

    /// The weight of the first model.
    pub fn weight_left(&self) -> f64 {
        let left = 1.0 - self.experts.iter().map(|expert| expert.weight).sum::<f64>();
        if left > 1e-9 { left } else { 0.0 }
    }
}
