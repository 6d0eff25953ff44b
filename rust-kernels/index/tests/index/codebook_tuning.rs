use crate::data::{each, gaussian, of_varied_length, DIMENSION};
use crate::models::{options, trained};
use crate::oracle::{assert_gradient, assert_near, log_sum_exp, widened};
use nearlist_index::learned::codebooks::{Contender, Contest, Contrastive};
use nearlist_index::learned::descent::Objective;
use nearlist_index::model::QuantizerKind;
use nearlist_index::Metric;

const TEMPERATURE: f32 = 0.7;

fn contests() -> Vec<Contest> {
    let mut random = fastrand::Rng::with_seed(1);
    let contest = |query: &[f32]| Contest {
        query: query.to_vec(),
        spread: 1.0 + random.f32(),
        contenders: Vec::from([0.5, 0.5, 0.0, 0.0, 0.0, 0.0].map(|target| Contender {
            codes: (0..3).map(|_| random.u8(..16)).collect(),
            fixed: random.f32(),
            factor: 0.5 + random.f32(),
            target,
            log_count: (1.0 - 2.0 * target) * random.f32(),
        })),
    };
    each(&gaussian(2, 8)).map(contest).collect()
}

/// Each of the three codebooks covers `width` coordinates, and has 16 codewords.
fn loss(columns: &[f64], width: usize, contest: &Contest) -> f64 {
    let logit = |contender: &Contender| {
        let terms = (0..3 * width).map(|column| {
            let code = usize::from(contender.codes[column / width]);
            f64::from(contest.query[column % DIMENSION]) * columns[16 * column + code]
        });
        let score = f64::from(contender.fixed) + f64::from(contender.factor) * terms.sum::<f64>();
        f64::from(contender.log_count) - score / f64::from(TEMPERATURE * contest.spread)
    };
    let logits: Vec<f64> = contest.contenders.iter().map(logit).collect();
    log_sum_exp(&logits) - (logits[0] + logits[1]) / 2.0
}

#[test]
fn the_contrastive_gradient_matches_finite_differences() {
    for (kind, width) in [
        (QuantizerKind::Product, DIMENSION / 3),
        (QuantizerKind::Residual, DIMENSION),
    ] {
        let model = trained(Metric::Dot, &of_varied_length(1, 400), &options(kind));
        let (columns, contests) = (&model.table_columns, contests());
        let total = |columns: &[f64]| {
            contests
                .iter()
                .map(|contest| loss(columns, width, contest))
                .sum::<f64>()
        };
        let objective = Contrastive {
            model: &model,
            temperature: TEMPERATURE,
        };
        let mut gradient = vec![0.0; columns.len()];
        let found = objective.evaluate(columns, &Vec::from_iter(&contests), &mut gradient);
        assert_near(found, total(&widened(columns)), 1e-5 * found, "the loss");
        assert_gradient(&gradient, columns, total);
    }
}
