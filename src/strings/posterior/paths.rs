//! Predictions from the strands that the chains drew.

use std::ops::Range;

use super::moments::RunningMoments;
use super::places::Places;
use super::query::Query;
use crate::likelihood::class_probabilities;
use crate::numeric::Matrix;
use crate::numeric::vector::{mean, mean_square, scale};
use crate::runtime::{Result, Stream, Task, normal, stream};
use crate::strings::link::Column;
use crate::strings::model::ChainState;
use crate::strings::model::Latent;
use crate::strings::prior::Input;
use crate::strings::{Link, StringModel};

pub struct Paths<'a> {
    pub model: &'a StringModel,
    pub states: &'a [&'a ChainState],
}

fn columns<'a>(values: &'a [Vec<f64>], places: &'a [Places]) -> Vec<Column<'a>> {
    values.iter().zip(places).map(|(z, at)| (&z[..], &at.codes[..])).collect()
}

impl<'a> Paths<'a> {
    pub fn places(&self, task: &Task, x: &Matrix, rows: Range<usize>) -> Result<Vec<Places<'a>>> {
        let of_input =
            |input: &'a Input| Places::new(task, input, &x.col(input.column)[rows.clone()]);
        self.model.inputs.iter().map(of_input).collect()
    }

    /// For each strand, one deviate per state: normal, in opposite pairs, and of mean square 1.
    fn deviates(&self) -> Vec<Vec<f64>> {
        let of_strand = |number| {
            let mut stream = stream(0, number);
            let pairs = (0..self.states.len() / 2).flat_map(|_| {
                let deviate = normal(&mut stream);
                [deviate, -deviate]
            });
            let mut deviates: Vec<f64> = pairs.collect();
            deviates.resize(self.states.len(), 0.0);
            let size = mean_square(&deviates, 0.0).sqrt().max(f64::MIN_POSITIVE);
            scale(&mut deviates, size.recip());
            deviates
        };
        (0..self.model.latents * self.model.inputs.len()).map(of_strand).collect()
    }

    /// One latent function's outputs under one draw. An inert column's is empty.
    fn respond(
        &self,
        latent: &Latent,
        places: &[Places],
        rows: usize,
        query: Query,
        deviates: &[f64],
    ) -> Result<Vec<Vec<f64>>> {
        let StringModel { inputs, link, .. } = self.model;
        let at = |j: usize, order| places[j].marginal(&latent.strands[j], order, deviates[j]);
        let wanted = if query == Query::Gradient && link.is_sum() { 0 } else { inputs.len() };
        let values: Vec<Vec<f64>> = (0..wanted).map(|j| at(j, 0)).collect::<Result<_>>()?;
        let columns = columns(&values, places);
        let mut out = vec![Vec::new(); self.model.width()];
        match query {
            Query::Gradient => {
                for (j, input) in inputs.iter().enumerate() {
                    let (slopes, mut gradient) =
                        (at(j, 1)?, link.tangent(&columns, j, rows)?.slope);
                    gradient.resize(rows, 1.0);
                    let each = gradient.iter_mut().zip(&places[j].codes);
                    each.for_each(|(entry, &code)| *entry *= slopes[code as usize] / input.span());
                    out[input.column] = gradient;
                }
            }
            Query::Components => {
                let mut level = latent.level;
                for ((input, strand), column) in inputs.iter().zip(&latent.strands).zip(columns) {
                    let centre = mean(&strand.values);
                    out[input.column] = Link::Sum.combine(-centre, &[column], rows)?;
                    level += centre;
                }
                out.push(vec![level; rows]);
            }
            _ => out = vec![link.combine(latent.level, &columns, rows)?],
        }
        Ok(out)
    }

    pub fn moments(
        &self,
        task: &Task,
        x: &Matrix,
        rows: Range<usize>,
        query: Query,
    ) -> Result<Vec<RunningMoments>> {
        let (count, places, deviates) = (rows.len(), self.places(task, x, rows)?, self.deviates());
        let mut moments = vec![RunningMoments::default(); query.outputs(self.model)];
        for (number, state) in self.states.iter().enumerate() {
            task.check()?;
            let deviates: Vec<f64> = deviates.iter().map(|strand| strand[number]).collect();
            let mut outputs = Vec::new();
            for (index, latent) in state.latents.iter().enumerate() {
                outputs.extend(self.respond(
                    latent,
                    &places,
                    count,
                    query,
                    &deviates[index * places.len()..],
                )?);
            }
            if query == Query::Probabilities {
                outputs = class_probabilities(outputs);
            }
            moments.iter_mut().zip(outputs).for_each(|(moments, output)| moments.add(&output));
        }
        task.advance(count);
        Ok(moments)
    }

    /// One joint draw, with one latent function after another.
    pub fn draw(
        &self,
        task: &Task,
        state: &ChainState,
        places: &[Places],
        rows: usize,
        stream: &mut Stream,
    ) -> Result<Vec<f64>> {
        let mut out = Vec::new();
        for latent in &state.latents {
            let each = places
                .iter()
                .zip(&latent.strands)
                .map(|(at, strand)| at.joint(task, strand, stream));
            let values: Vec<Vec<f64>> = each.collect::<Result<_>>()?;
            out.extend(self.model.link.combine(latent.level, &columns(&values, places), rows)?);
        }
        Ok(out)
    }
}
