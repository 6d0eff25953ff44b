use crate::data::{around, each, gaussian, normals, DIMENSION};
use crate::models::{options, stored_codes, table_of, trained};
use crate::oracle::{assert_gradient, assert_near, dot, log_sum_exp, widened};
use nearlist_index::learned::descent::Objective;
use nearlist_index::learned::router::{self, Lesson, ListPrediction, HIDDEN};
use nearlist_index::learned::{Example, Learned, LearnedValues};
use nearlist_index::model::{QuantizerKind, TrainingOptions};
use nearlist_index::search::routing::{QueryRouter, Routing};
use nearlist_index::{Metric, Progress};

const LISTS: usize = 7;

/// `weights` has a row for each input, and then a row of offsets.
fn layer(inputs: &[f64], weights: &[f64]) -> Vec<f64> {
    let width = weights.len() / (inputs.len() + 1);
    let output = |unit: usize| {
        let terms = inputs
            .iter()
            .chain(&[1.0])
            .zip(weights[unit..].iter().step_by(width));
        terms.map(|(input, weight)| input * weight).sum()
    };
    (0..width).map(output).collect()
}

fn loss(objective: &ListPrediction, parameters: &[f64], lesson: &Lesson) -> f64 {
    let (first, second) = parameters.split_at((DIMENSION + 1) * HIDDEN);
    let mut hidden = layer(&widened(&lesson.query), first);
    hidden.iter_mut().for_each(|unit| *unit = unit.max(0.0));
    let mut logits = layer(&hidden, second);
    for (list, logit) in logits.iter_mut().enumerate() {
        *logit += f64::from(objective.log_sizes[list] - objective.sharpness * lesson.gaps[list]);
    }
    let hits = lesson.targets.iter().map(|&list| logits[list as usize]);
    log_sum_exp(&logits) - hits.sum::<f64>() / lesson.targets.len() as f64
}

#[test]
fn the_routers_gradient_matches_finite_differences() {
    let random = &mut fastrand::Rng::with_seed(1);
    let objective = ListPrediction {
        dimension: DIMENSION,
        log_sizes: normals(random, LISTS),
        sharpness: 1.5,
    };
    let mut parameters = normals(random, objective.parameter_count());
    parameters.iter_mut().for_each(|weight| *weight *= 0.2);
    let lesson = |count| Lesson {
        query: normals(random, DIMENSION),
        gaps: normals(random, LISTS),
        targets: (0..count).map(|_| random.u32(..LISTS as u32)).collect(),
    };
    let lessons: Vec<Lesson> = (1..=6).map(lesson).collect();
    let total = |parameters: &[f64]| {
        lessons
            .iter()
            .map(|lesson| loss(&objective, parameters, lesson))
            .sum::<f64>()
    };
    let mut gradient = vec![0.0; parameters.len()];
    let found = objective.evaluate(&parameters, &Vec::from_iter(&lessons), &mut gradient);
    assert_near(
        found,
        total(&widened(&parameters)),
        1e-5 * found,
        "the loss",
    );
    assert_gradient(&gradient, &parameters, total);
}

/// The queries are tightly packed and far from the origin, so the stored weights only give the
/// trained ranking if the standardising was folded into them correctly.
#[test]
fn a_stored_router_ranks_first_the_list_that_it_was_taught() {
    let (rows, centre) = (gaussian(1, 1000), gaussian(2, 1));
    let options = TrainingOptions {
        lists: LISTS,
        ..options(QuantizerKind::Product)
    };
    for metric in [Metric::L2, Metric::Dot] {
        let model = trained(metric, &rows, &options);
        let (table, stored) = (table_of(&model, &rows), stored_codes(&model, &rows));
        // By direction, which is all that a query keeps under `Dot`.
        let unit = |vector: &[f32], at: usize| f64::from(vector[at]) / dot(vector, vector).sqrt();
        let side = |query: &[f32], at| usize::from(unit(query, at) > unit(&centre, at));
        let taught = |query: &[f32]| side(query, 0) + 2 * side(query, 1);
        let queries = around(3, &centre, 0.02, 2000);
        let examples = each(&queries).map(|query| {
            let slot = stored.iter().position(|(list, _)| *list == taught(query));
            Example {
                query,
                positives: vec![slot.unwrap() as u32],
            }
        });
        let course = router::gather(
            table.index.as_ref().unwrap(),
            Routing::default(),
            &Vec::from_iter(examples),
        );
        let router = router::train(course, &Progress::default()).unwrap();
        let bytes = LearnedValues {
            router,
            ..Default::default()
        }
        .to_bytes();
        let learned = Learned::new(&model, &LearnedValues::from_bytes(&bytes, &model).unwrap());

        let (fresh, mut ranker) = (around(4, &centre, 0.02, 200), QueryRouter::default());
        let right = each(&fresh).filter(|query| {
            let (_, ranking) = ranker.rank(&model, &learned, Routing::default(), query);
            let gaps: Vec<f32> = ranking.gaps().collect();
            gaps[taught(query)] == 0.0
        });
        let right = right.count();
        assert!(right >= 170, "{metric:?}: {right} of 200");
    }
}
