//! Replaces some of a model's lists, and leaves the codes in the others valid.

use super::{code_errors, list_extents, ordinary_rows, project};
use crate::index::NO_LIST;
use crate::model::centroids::CentroidValues;
use crate::model::{kmeans, norms, Model, ModelValues};
use crate::{Progress, Result};

/// A new centroid may draw rows from the lists of this many old ones.
const NEIGHBOURS: usize = 4;
const JUDGED_ROWS: usize = 1024;

pub struct Regrouped {
    pub values: ModelValues,
    /// The new number of each old list, or `NO_LIST` if its rows are to be assigned again.
    pub renumbered: Vec<u32>,
    /// The share of the residuals that codes miss in the new lists, over that share at training.
    pub misfit: f32,
}

/// The old lists that lie nearest to any of the new centroids.
fn neighbours(model: &Model, added: &[f32]) -> Vec<usize> {
    let nearest = added
        .chunks_exact(model.projection.dimension)
        .flat_map(|new| {
            let distance = |list| {
                model
                    .space
                    .backend
                    .squared_distance(new, model.centroids.get(list))
            };
            let mut lists: Vec<(f32, usize)> = (0..model.lists())
                .map(|list| (distance(list), list))
                .collect();
            if lists.len() > NEIGHBOURS {
                lists.select_nth_unstable_by(NEIGHBOURS, |a, b| a.0.total_cmp(&b.0));
            }
            lists.into_iter().take(NEIGHBOURS).map(|(_, list)| list)
        });
    nearest.collect()
}

/// Drops the `removed` lists, and adds about `count` for the prepared rows of `sample`. Gives
/// nothing if the model is a multi-index, or would be left with no list.
pub fn regroup(
    model: &Model,
    removed: &[u32],
    (sample, count): (&[f32], usize),
    progress: &Progress,
) -> Result<Option<Regrouped>> {
    let (space, dimension, old) = (model.space, model.projection.dimension, &model.values);
    let mut originals = match count == 0 || sample.is_empty() {
        true => Vec::new(),
        false => ordinary_rows(&space, sample),
    };
    fastrand::Rng::with_seed(1).shuffle(&mut originals);
    let (projected, dropped) = project(&space, &old.projection, &originals);
    let rows: Vec<&[f32]> = projected.chunks_exact(dimension).collect();
    let clustering = (!rows.is_empty())
        .then(|| kmeans::two_level(model.compute(), &rows, count.min(rows.len()), progress))
        .transpose()?;
    let added = clustering
        .as_ref()
        .map_or(Vec::new(), |new| new.centroids.to_floats());

    let mut renumbered = vec![0; model.lists()];
    removed
        .iter()
        .for_each(|&list| renumbered[list as usize] = NO_LIST);
    let kept: Vec<usize> = (0..model.lists())
        .filter(|&list| renumbered[list] != NO_LIST)
        .collect();
    kept.iter()
        .zip(0..)
        .for_each(|(&list, number)| renumbered[list] = number);
    neighbours(model, &added)
        .into_iter()
        .for_each(|list| renumbered[list] = NO_LIST);
    let centroids = old.centroids.regrouped(&kept, &added, dimension);
    let Some(centroids) = centroids.filter(|_| kept.len() + added.len() > 0) else {
        return Ok(None);
    };

    let assigned = clustering.as_ref().map_or(&[][..], |new| &new.assigned);
    let centres: Vec<&[f32]> = added.chunks_exact(dimension).collect();
    let errors = rows.iter().zip(assigned).zip(&dropped);
    let errors = errors.map(|((row, &list), dropped)| {
        space.backend.squared_distance(row, centres[list as usize]) + dropped
    });
    let errors: Vec<f32> = errors.collect();
    let (spreads, limits) = match errors.is_empty() {
        true => Default::default(),
        false => list_extents(&errors, assigned, centres.len()),
    };
    let joined = |old: &[f32], new: Vec<f32>| match old.is_empty() {
        true => Vec::new(),
        false => kept.iter().map(|&list| old[list]).chain(new).collect(),
    };
    let mut values = ModelValues {
        centroids,
        spreads: joined(&old.spreads, spreads),
        stray_limits: joined(&old.stray_limits, limits),
        ..old.clone()
    };
    if let Some(norms) = &mut values.norms {
        let energies: Vec<f32> = centres
            .iter()
            .map(|centre| space.backend.dot(centre, centre))
            .collect();
        let lengths = norms::list_lengths(space.backend, &rows, assigned, &energies);
        norms.list_lengths = joined(&norms.list_lengths, lengths);
    }

    let model = Model::new(space, values).on(model.device);
    let misfit = match &clustering {
        None => 1.0,
        // Such clusters are too tight for the bytes that this model's centroids are held in.
        Some(new)
            if matches!(new.centroids, CentroidValues::Floats(_))
                && !model.centroids.is_precise() =>
        {
            f32::INFINITY
        }
        Some(_) => {
            let judged = rows.len().min(JUDGED_ROWS);
            let lists: Vec<u32> = assigned[..judged]
                .iter()
                .map(|list| list + kept.len() as u32)
                .collect();
            let spread = errors[..judged].iter().sum::<f32>() / judged as f32;
            let error = code_errors(&model, &originals[..judged], &lists).0;
            (error / spread.max(1e-12))
                / (old.quantization_error / old.mean_spread.max(1e-12)).max(1e-6)
        }
    };
    Ok(Some(Regrouped {
        values: model.values,
        renumbered,
        misfit,
    }))
}
