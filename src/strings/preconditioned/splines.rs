//! Moves of a whole latent function.

use super::latent::LatentLikelihood;
use super::target::Target;
use crate::optimize::{along_line, round_ellipse};
use crate::runtime::{Result, Stream};
use crate::strings::conditional::{Joint, KnotSums, RowSums};
use crate::strings::link::Link;
use crate::strings::model::Latent;
use crate::strings::tuning::RowSites;
use crate::strings::whitened::colour;

pub fn slice_level(
    at: &mut LatentLikelihood,
    latent: &mut Latent,
    width: f64,
    stream: &mut Stream,
) -> Result<()> {
    let (prior, start, base) = (at.target.model.level, latent.level, at.f().to_vec());
    if !prior.is_fixed() {
        latent.level = along_line(stream, start, width, |level| {
            at.f_mut().iter_mut().zip(&base).for_each(|(f, base)| *f = base + (level - start));
            at.current = at.evaluate()?;
            Ok(at.current + prior.log_density(level))
        })?;
    }
    Ok(())
}

/// Under the sum, an elliptical slice of the joint move's coefficients about their law under the sites.
pub fn slice_splines(
    at: &mut LatentLikelihood,
    latent: &mut Latent,
    joint: &Joint,
    sites: &RowSites,
    stream: &mut Stream,
) -> Result<()> {
    let (Target { task, model, codes, .. }, base) = (at.target, at.f().to_vec());
    let residuals: Vec<f64> = sites.targets.iter().zip(&base).map(|(t, f)| t - f).collect();
    let weights = Some(&sites.weights[..]);
    let (mut steps, mut energies, mut sums) = (Vec::new(), Vec::new(), Vec::new());
    for (index, (input, strand)) in model.inputs.iter().zip(&latent.strands).enumerate() {
        steps.push(strand.segmentation.all_steps(input)?);
        energies.push(joint.energy(index, &steps[index], &strand.white)?);
        sums.push(KnotSums::of(
            (&codes.columns[index], input.knots.len()),
            weights,
            &residuals,
            &[],
        ));
    }
    let data =
        (joint.gram_of_rows(task, codes, weights)?, RowSums::of(weights, &residuals), &sums[..]);
    let Some(draw) =
        joint.draw(task, data, (model.level, latent.level), (&energies, 1.0), stream)?
    else {
        return Ok(());
    };
    let at_rows = |change: &[f64]| {
        let values = |input| joint.at_knots(input, change).map(|point| point[0]).collect();
        let values: Vec<Vec<f64>> = (0..steps.len()).map(values).collect();
        let columns: Vec<_> =
            values.iter().zip(&codes.columns).map(|(z, at)| (&z[..], &at[..])).collect();
        Link::Sum.combine(change[0], &columns, codes.rows)
    };
    let (mean, deviation, mut turn) = (at_rows(&draw.mean)?, at_rows(&draw.deviation)?, (0.0, 0.0));
    round_ellipse(stream, at.current, |cos, sin| {
        turn = (1.0 - cos, sin);
        let mut approximate = 0.0;
        for (row, f) in at.f_mut().iter_mut().enumerate() {
            let rise = turn.0 * mean[row] + turn.1 * deviation[row];
            approximate += sites.weights[row] * rise * (residuals[row] - 0.5 * rise);
            *f = base[row] + rise;
        }
        at.current = at.evaluate()?;
        Ok(at.current - approximate)
    })?;
    let change = draw.change(turn.0, turn.1);
    latent.level += change[0];
    for (index, (strand, steps)) in latent.strands.iter_mut().zip(&steps).enumerate() {
        joint.move_normals(index, steps, &change, &mut strand.white);
        colour(steps, strand);
    }
    Ok(())
}
