//! The likelihood as a function of one latent function, with the others held.

use super::target::Target;
use crate::likelihood::Reduced;
use crate::numeric::vector::add_scaled;
use crate::runtime::Result;

pub struct LatentLikelihood<'a> {
    pub target: Target<'a>,
    parameters: &'a [f64],
    reduced: Option<Reduced>,
    /// What the likelihood takes, and which of those is in hand.
    f: Vec<Vec<f64>>,
    slot: usize,
    /// The log likelihood of the chain's state, up to a constant.
    pub current: f64,
}

impl<'a> LatentLikelihood<'a> {
    /// `f` holds every latent function at the rows.
    pub fn new(
        target: Target<'a>,
        f: &[Vec<f64>],
        index: usize,
        parameters: &'a [f64],
    ) -> Result<Self> {
        let reduced = target.model.likelihood.reduced((f, target.y), index);
        let (mut f, slot) =
            if reduced.is_some() { (vec![f[index].clone()], 0) } else { (f.to_vec(), index) };
        if let Some(reduced) = &reduced {
            add_scaled(&mut f[0], -1.0, &reduced.offset);
        }
        let mut made = Self { target, parameters, reduced, f, slot, current: 0.0 };
        made.current = made.evaluate()?;
        Ok(made)
    }

    /// What the other latent functions take from this one at each row.
    pub fn offset(&self) -> Option<&[f64]> {
        self.reduced.as_ref().map(|reduced| &reduced.offset[..])
    }

    /// The latent function at the rows, less any offset.
    pub fn f(&self) -> &[f64] {
        &self.f[self.slot]
    }

    pub fn f_mut(&mut self) -> &mut [f64] {
        &mut self.f[self.slot]
    }

    /// The latent function itself.
    pub fn values(&self) -> Vec<f64> {
        let mut f = self.f().to_vec();
        self.offset().into_iter().for_each(|offset| add_scaled(&mut f, 1.0, offset));
        f
    }

    fn y(&self) -> &[f64] {
        self.reduced.as_ref().map_or(self.target.y, |reduced| &reduced.y)
    }

    pub fn evaluate(&self) -> Result<f64> {
        self.target.task.check()?;
        self.target.model.log_likelihood((&self.f, self.y()), self.parameters)
    }

    /// With the latent function raised by `rise` at every row.
    pub fn gradient(&self, rise: f64) -> Result<Option<Vec<f64>>> {
        let mut f = self.f.clone();
        f[self.slot].iter_mut().for_each(|f| *f += rise);
        let all = self.target.model.likelihood.gradient((&f, self.y()), self.parameters)?;
        Ok(all.map(|mut all| all.swap_remove(self.slot)))
    }
}
