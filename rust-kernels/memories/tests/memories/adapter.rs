use fastrand::Rng;
use nearlist_memories::tokens::adapter::{Recipe, Sample};
use nearlist_memories::tokens::contrast::{Contrast, Network};

const NETWORK: Network = Network {
    inputs: 5,
    hidden: 7,
    outputs: 4,
};
const CONTRAST: Contrast = Contrast {
    positives: 2,
    temperature: 0.5,
};
const PARAMETERS: usize = 7 * 5 + 7 + 4 * 7 + 4;

fn random(rng: &mut Rng, count: usize) -> Vec<f32> {
    (0..count).map(|_| rng.f32() * 2.0 - 1.0).collect()
}

fn wide(values: &[f32]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn cosine(a: &[f64], b: &[f64]) -> f64 {
    dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()
}

/// Equation 5 of the paper.
fn output(parameters: &[f64], row: &[f32]) -> Vec<f64> {
    let hidden: Vec<f64> = (0..7)
        .map(|unit| {
            (dot(&parameters[unit * 5..][..5], &wide(row)) + parameters[35 + unit]).max(0.0)
        })
        .collect();
    (0..4)
        .map(|unit| dot(&parameters[42 + unit * 7..][..7], &hidden) + parameters[70 + unit])
        .collect()
}

/// Equation 6, summed over examples of an anchor, 2 positives and 3 negatives.
fn loss(parameters: &[f64], rows: &[f32]) -> f64 {
    let of_example = |example: &[f32]| {
        let z: Vec<Vec<f64>> = example
            .chunks(5)
            .map(|row| output(parameters, row))
            .collect();
        let terms: Vec<f64> = z[1..]
            .iter()
            .map(|other| (cosine(&z[0], other) / 0.5).exp())
            .collect();
        -(terms[..2].iter().sum::<f64>() / terms.iter().sum::<f64>()).ln()
    };
    rows.chunks(6 * 5).map(of_example).sum()
}

#[test]
fn the_loss_is_the_papers_and_its_gradient_matches_finite_differences() {
    let mut rng = Rng::with_seed(1);
    let (parameters, rows) = (random(&mut rng, PARAMETERS), random(&mut rng, 3 * 6 * 5));
    let (found, gradient) = CONTRAST.evaluate(NETWORK, &parameters, &rows, 6, true);
    assert!((found - loss(&wide(&parameters), &rows)).abs() < 1e-5);
    for (at, &slope) in gradient.unwrap().iter().enumerate() {
        let [above, below] = [1e-6, -1e-6].map(|step| {
            let mut moved = wide(&parameters);
            moved[at] += step;
            loss(&moved, &rows)
        });
        assert!(
            (f64::from(slope) - (above - below) / 2e-6).abs() < 1e-4,
            "parameter {at}"
        );
    }
}

#[test]
fn positives_share_the_anchors_token_and_negatives_come_from_the_nearest_other_centres() {
    let mut rng = Rng::with_seed(2);
    let (parameters, keys) = (random(&mut rng, PARAMETERS), random(&mut rng, 60 * 5));
    let z: Vec<Vec<f64>> = keys
        .chunks(5)
        .map(|row| output(&wide(&parameters), row))
        .collect();
    let centre = |token: usize| {
        (0..4)
            .map(|at| (0..4).map(|row| z[4 * token + row][at]).sum())
            .collect::<Vec<f64>>()
    };
    let clusters = (0..15)
        .map(|token| (4 * token..4 * token + 4).collect())
        .collect();
    let sample = Sample {
        keys,
        dimension: 5,
        clusters,
    };
    let recipe = Recipe {
        network: NETWORK,
        contrast: CONTRAST,
        negatives: 3,
        centres: 5,
        dimension: 4,
        steps: 1,
        rate: 0.0,
    };
    let anchors: Vec<_> = (0..60).map(|row| (row, row / 4)).collect();
    let rows = sample.examples(
        &recipe,
        &parameters,
        &sample.centres(NETWORK, &parameters),
        &anchors,
        &mut rng,
    );

    let mut ranks_drawn = [0; 5];
    for (anchor, example) in rows.chunks(6).enumerate() {
        let mut others: Vec<usize> = (0..15).filter(|&token| token != anchor / 4).collect();
        others.sort_by(|&a, &b| {
            cosine(&z[anchor], &centre(b)).total_cmp(&cosine(&z[anchor], &centre(a)))
        });
        assert_eq!(example[0], anchor);
        assert!(
            example[1] != example[2]
                && example[1..3]
                    .iter()
                    .all(|&row| row != anchor && row / 4 == anchor / 4)
        );
        let mut ranks: Vec<usize> = example[3..]
            .iter()
            .map(|row| others.iter().position(|&token| token == row / 4).unwrap())
            .collect();
        ranks.iter().for_each(|&rank| ranks_drawn[rank] += 1);
        ranks.sort();
        assert!(ranks[0] < ranks[1] && ranks[1] < ranks[2]);
    }
    assert!(
        ranks_drawn.iter().all(|&count| count > 20),
        "{ranks_drawn:?}"
    );
}
