//! The terms of the sum. Each has a fixed shape, so its variance is all that there is to learn.

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum TermKind {
    Noise,
    /// A Brownian motion that gains the variance in one `scale`.
    Brownian,
    /// A Matern walk: the integral of a slope that reverts to zero over `scale`. The variance is
    /// that of the slope times the scale.
    Walk,
    /// A straight line. The variance is that of its rise in one `scale`.
    Drift,
    /// An Ornstein-Uhlenbeck process that reverts to zero over `scale`.
    Reverting,
    FixedSeason,
    /// A pattern whose coefficients are Brownian, and gain the variance in `scale` periods.
    WalkingSeason,
    /// A pattern whose coefficients revert to zero over `scale` periods.
    RevertingSeason,
    /// The coefficient of (x - `centre`) / `scale`, for the regressor x in `column`.
    Regressor,
    /// A jump in the level at the time `centre`.
    Shift,
}

impl TermKind {
    pub const NAMES: [(&str, Self); 10] = [
        ("noise", Self::Noise),
        ("brownian", Self::Brownian),
        ("walk", Self::Walk),
        ("drift", Self::Drift),
        ("reverting", Self::Reverting),
        ("fixed_season", Self::FixedSeason),
        ("walking_season", Self::WalkingSeason),
        ("reverting_season", Self::RevertingSeason),
        ("regressor", Self::Regressor),
        ("shift", Self::Shift),
    ];

    pub fn reverts(self) -> bool {
        matches!(self, Self::Walk | Self::Reverting | Self::RevertingSeason)
    }

    pub fn is_season(self) -> bool {
        matches!(self, Self::FixedSeason | Self::WalkingSeason | Self::RevertingSeason)
    }
}

/// Times are in steps.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Term {
    pub kind: TermKind,
    pub scale: f64,
    pub period: f64,
    /// The most that a season has. Harmonic k gets a share of the variance in k^-`falloff`.
    pub harmonics: usize,
    pub falloff: f64,
    pub column: usize,
    pub centre: f64,
}

impl Term {
    pub fn new(kind: TermKind, scale: f64) -> Self {
        Self { kind, scale, period: 0.0, harmonics: 0, falloff: 0.0, column: 0, centre: 0.0 }
    }

    /// The harmonics of a season that are at most half a cycle per step.
    pub fn harmonic_numbers(&self) -> impl Iterator<Item = f64> + use<> {
        (1..=self.harmonics.min((self.period / 2.0) as usize)).map(|k| k as f64)
    }
}

/// Each period once, the shortest first.
pub fn periods_of(terms: &[Term]) -> Vec<f64> {
    let seasons = terms.iter().filter(|term| term.kind.is_season());
    let mut periods: Vec<f64> = seasons.map(|term| term.period).collect();
    periods.sort_by(f64::total_cmp);
    periods.dedup();
    periods
}
