//! How large the coming errors are. Real series have calm and rough spells, so each member's
//! variances are scaled by its recent errors, and by a random factor that lengthens the tails.

/// Gauss-Hermite's three points for a standard normal, and their weights.
const NODES: [(f64, f64); 3] =
    [(-1.732_050_807_568_877_2, 1.0 / 6.0), (0.0, 2.0 / 3.0), (1.732_050_807_568_877_2, 1.0 / 6.0)];

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Volatility {
    /// An innovation's weight falls by this factor with each later row.
    pub discount: f64,
    /// The weight, in rows, of the variances as they were learned.
    pub prior_rows: f64,
    /// The standard deviation of the logarithm of the random factor.
    pub spread: f64,
}

/// Discounted sums of the squared standardised innovations, and of their number.
#[derive(Debug, Clone, Copy, Default)]
pub struct RecentErrors {
    squares: f64,
    rows: f64,
}

impl Volatility {
    #[inline(always)]
    pub fn add(&self, recent: &mut RecentErrors, square: f64) {
        recent.squares = recent.squares.mul_add(self.discount, square);
        recent.rows = recent.rows.mul_add(self.discount, 1.0);
    }

    /// The factors on a standard deviation, each with its probability.
    pub fn factors(&self, recent: RecentErrors) -> [(f64, f64); 3] {
        let level = (self.prior_rows + recent.squares) / (self.prior_rows + recent.rows);
        NODES.map(|(node, weight)| ((level * (self.spread * node).exp()).sqrt(), weight))
    }
}
