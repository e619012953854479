//! Likelihoods for deterministic inference, which replaces each row's by a Gaussian *site*: a
//! pseudo-observation of the latent function, with a noise variance. A row's *cavity* is the
//! posterior of the function there, given the sites of all the other rows.

mod binomial;
mod censored;
mod contract;
mod count_law;
mod probit;
mod student_law;
mod tilted;
mod tweedie;
mod tweedie_law;

pub(super) use binomial::Binomial;
pub(super) use censored::Censored;
pub use contract::{
    LikelihoodParameter, MeanLink, NumericLaw, Response, RowLaw, SiteLikelihood, SiteStart,
    refine_weighted,
};
pub(super) use count_law::CountLaw;
pub(super) use probit::Probit;
pub(super) use student_law::StudentLaw;
pub(super) use tweedie::Tweedie;
