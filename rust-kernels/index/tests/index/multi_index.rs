use crate::data::{each, gaussian, of_varied_length};
use crate::models::{options, projected_queries, trained};
use crate::oracle::{assert_near, dot};
use nearlist_index::learned::Learned;
use nearlist_index::model::{QuantizerKind, TrainingOptions};
use nearlist_index::search::routing::{Probes, QueryRouter, Routing};
use nearlist_index::Metric;
use nearlist_simd::key_id;

#[test]
fn lists_rank_by_norm_times_the_product_with_their_direction_negative_or_not() {
    for kind in [QuantizerKind::Product, QuantizerKind::Optimized] {
        let options = TrainingOptions {
            lists: 150,
            multi_index: true,
            ..options(kind)
        };
        let model = trained(Metric::Dot, &of_varied_length(1, 3000), &options);
        let (directions, levels) = model.centroids.multi_index().unwrap();
        assert_eq!((levels.len(), directions.count()), (3, 50));
        let (mut router, mut keys) = (QueryRouter::default(), Vec::new());
        for query in each(&gaussian(2, 10)) {
            let projected = projected_queries(&model, query);
            let product = |list: usize| {
                f64::from(levels[list / 50]) * dot(&projected, directions.get(list % 50))
            };
            let mut due: Vec<f64> = (0..150).map(product).collect();
            due.sort_by(|a, b| b.total_cmp(a));
            assert!(due[0] > 0.0 && due[149] < 0.0);

            let (_, ranking) = router.rank(&model, &Learned::default(), Routing::default(), query);
            ranking.select(Probes::Nearest(150), &mut keys);
            assert_eq!(keys.len(), 150);
            for (&key, due) in keys.iter().zip(due) {
                assert_near(
                    product(key_id(key) as usize),
                    due,
                    1e-3,
                    "the product at a rank",
                );
            }
        }
    }
}
