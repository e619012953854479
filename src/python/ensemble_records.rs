//! The records of an ensemble.

use pyo3::prelude::*;

use super::records::{received, returned};
use crate::kernel::views::{RankCurve, View, ViewMap, ViewTerm};
use crate::regression::{Ensemble, Expert, ExpertState, FitState, InputColumn, SiteState};
use crate::runtime::{Error, Result};

received!(InputColumn, |column: usize, has_levels: bool, marker: Option<usize>| Self {
    column,
    has_levels,
    marker
});

fn map_of(kind: &str, numbers: &[f64]) -> Result<ViewMap> {
    Ok(match (kind, numbers) {
        ("linear", &[centre, deviation]) => ViewMap::Linear { centre, deviation },
        ("soft_log", &[origin, offset, centre, deviation]) => {
            ViewMap::SoftLog { origin, offset, centre, deviation }
        }
        ("rank", _) => {
            let (knots, ranks) = numbers.split_at(numbers.len() / 2);
            ViewMap::Rank(RankCurve::new(knots.to_vec(), ranks.to_vec())?)
        }
        ("level", []) => ViewMap::Level,
        ("flag", []) => ViewMap::Flag,
        _ => {
            return Err(Error::invalid(format!(
                "a view of the kind {kind:?} cannot have these numbers"
            )));
        }
    })
}

fn described(map: &ViewMap) -> (&'static str, Vec<f64>) {
    match *map {
        ViewMap::Linear { centre, deviation } => ("linear", vec![centre, deviation]),
        ViewMap::SoftLog { origin, offset, centre, deviation } => {
            ("soft_log", vec![origin, offset, centre, deviation])
        }
        ViewMap::Rank(ref curve) => ("rank", [&curve.knots[..], &curve.ranks].concat()),
        ViewMap::Level => ("level", Vec::new()),
        ViewMap::Flag => ("flag", Vec::new()),
    }
}

received!(View, |source: usize, marker: Option<usize>, kind: String, numbers: Vec<f64>| Self {
    source,
    marker,
    map: map_of(&kind, &numbers)?
});
returned!(View, |view| View {
    source: view.source,
    marker: view.marker,
    kind: described(&view.map).0,
    numbers: described(&view.map).1
});

received!(ViewTerm, |profile: String, views: Vec<usize>| Self { profile, views });
returned!(ViewTerm, |term| ViewTerm { profile: term.profile, views: term.views });

received!(Expert<ExpertState>, |name: String,
                                weight: f64,
                                terms: Vec<ViewTerm>,
                                state: FitState,
                                sites: Option<SiteState>| Self {
    name,
    weight,
    terms,
    fitted: (state, sites)
});
returned!(Expert<ExpertState>, |it| ExpertState {
    name: it.name,
    weight: it.weight,
    terms: it.terms,
    state: it.fitted.0,
    sites: it.fitted.1
});

received!(
    Ensemble<ExpertState>,
    |views: Vec<View>, limits: Vec<(f64, f64)>, experts: Vec<Expert<ExpertState>>| Self {
        views: views.into(),
        limits: limits.into(),
        experts
    }
);
returned!(Ensemble<ExpertState>, |it| EnsembleState {
    views: it.views.to_vec(),
    limits: it.limits.to_vec(),
    experts: it.experts
});
