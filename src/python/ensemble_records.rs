//! The records of an ensemble.

use pyo3::prelude::*;

use super::records::{received, returned};
use crate::kernel::views::{RankCurve, Table, View, ViewMap, ViewTerm};
use crate::regression::{Ensemble, Expert, ExpertState, FitState, InputColumn, SiteState};
use crate::runtime::{Error, Result};

received!(InputColumn, |column: usize, has_levels: bool, is_time: bool, marker: Option<usize>| {
    Self { column, has_levels, is_time, marker }
});

fn map_of(kind: &str, numbers: &[f64]) -> Result<ViewMap> {
    let (knots, values) = numbers.split_at(numbers.len() / 2);
    let table = || Table::new(knots.to_vec(), values.to_vec());
    Ok(match (kind, numbers) {
        ("linear", &[centre, deviation]) => ViewMap::Linear { centre, deviation },
        ("soft_log", &[origin, offset, centre, deviation]) => {
            ViewMap::SoftLog { origin, offset, centre, deviation }
        }
        ("rank" | "open_rank", _) => ViewMap::Rank(RankCurve::new(table()?, kind != "rank")?),
        ("curve", _) => ViewMap::Curve(table()?),
        ("by_level", _) => ViewMap::ByLevel(table()?),
        ("cycle", &[period]) if period > 0.0 => ViewMap::Cycle(period),
        ("wave", &[period, shift]) if period > 0.0 => ViewMap::Wave { period, shift },
        ("fingerprint", []) => ViewMap::Fingerprint,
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
    let flat = |table: &Table| [&table.knots[..], &table.values].concat();
    match *map {
        ViewMap::Linear { centre, deviation } => ("linear", vec![centre, deviation]),
        ViewMap::SoftLog { origin, offset, centre, deviation } => {
            ("soft_log", vec![origin, offset, centre, deviation])
        }
        ViewMap::Rank(ref curve) => {
            (if curve.is_open { "open_rank" } else { "rank" }, flat(&curve.ranks))
        }
        ViewMap::Curve(ref table) => ("curve", flat(table)),
        ViewMap::ByLevel(ref table) => ("by_level", flat(table)),
        ViewMap::Cycle(period) => ("cycle", vec![period]),
        ViewMap::Wave { period, shift } => ("wave", vec![period, shift]),
        ViewMap::Fingerprint => ("fingerprint", Vec::new()),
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
                                effects: Vec<View>,
                                leverage: f64,
                                state: FitState,
                                sites: Option<SiteState>| Self {
    name,
    weight,
    terms,
    effects: effects.into(),
    leverage,
    fitted: (state, sites)
});
returned!(Expert<ExpertState>, |it| ExpertState {
    name: it.name,
    weight: it.weight,
    terms: it.terms,
    effects: it.effects.to_vec(),
    leverage: it.leverage,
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
