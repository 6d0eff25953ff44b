use crate::oracle::{kept, lowest};
use crate::random::{quarters, LENGTHS};
use fastrand::Rng;
use nearlist_simd::{key_id, key_score, score_key, Reservoir};

/// Offers scores as a scan does: those within the threshold, a few at a time.
fn offer(reservoir: &mut Reservoir, scored: &[(f64, u32)], together: usize) {
    for block in scored.chunks(together) {
        for &(score, id) in block {
            if score as f32 <= reservoir.threshold() {
                reservoir.push(score as f32, id);
            }
        }
        reservoir.tighten();
    }
}

#[test]
fn keys_sort_by_score_then_id_and_give_both_back() {
    let positive = [0.0, 1e-45, f32::MIN_POSITIVE, 1.0, f32::MAX, f32::INFINITY];
    let negative = positive.iter().rev().map(|score| -score);
    let mut keys = Vec::new();
    for score in negative.chain(positive) {
        for id in [0, 1, 1 << 31, u32::MAX] {
            let key = score_key(score, id);
            assert_eq!(key_score(key).to_bits(), score.to_bits());
            assert_eq!(key_id(key), id);
            keys.push(key);
        }
    }
    assert!(keys.is_sorted_by(|a, b| a < b));
}

#[test]
fn the_lowest_scores_are_kept_in_any_order_with_ties_going_to_low_ids() {
    let mut rng = Rng::with_seed(1);
    for count in LENGTHS.chain([2000]) {
        let scores = quarters(&mut rng, count);
        let mut shuffled: Vec<_> = scores.into_iter().map(f64::from).zip(0..).collect();
        rng.shuffle(&mut shuffled);
        let rising = lowest(shuffled.clone(), count);
        let falling = rising.iter().rev().copied().collect();
        for depth in [1, 2, 10, 100] {
            for order in [&shuffled, &rising, &falling] {
                let mut reservoir = Reservoir::new(depth);
                offer(&mut reservoir, order, rng.usize(1..=64));
                assert!((depth.min(count)..=count).contains(&reservoir.held()));
                assert_eq!(kept(&mut reservoir), rising[..depth.min(count)]);
            }
        }
    }
}

#[test]
fn the_threshold_falls_during_a_scan_and_a_reset_forgets_it() {
    let rising: Vec<_> = (0..100).map(|id| (f64::from(id), id)).collect();
    let mut reservoir = Reservoir::new(3);
    offer(&mut reservoir, &rising, 1);
    assert_eq!(reservoir.threshold(), 2.0);
    reservoir.reset(5);
    offer(&mut reservoir, &rising[50..], 1);
    assert_eq!(kept(&mut reservoir), rising[50..55]);
}

#[test]
fn ranks_and_counts_can_be_read_during_a_scan_without_changing_its_result() {
    let mut rng = Rng::with_seed(2);
    let scores = quarters(&mut rng, 200);
    let scored: Vec<_> = scores.into_iter().map(f64::from).zip(0..).collect();
    let mut reservoir = Reservoir::new(10);
    for seen in 1..=scored.len() {
        offer(&mut reservoir, &scored[seen - 1..seen], 1);
        let best = lowest(scored[..seen].to_vec(), 10);
        for (rank, &(score, id)) in best.iter().enumerate() {
            let key = score_key(score as f32, id);
            let mut keys = Vec::new();
            reservoir.lowest(rank + 1, &mut keys);
            assert_eq!((keys.len(), keys.iter().max()), (rank + 1, Some(&key)));
            assert_eq!(reservoir.count_at_most(key), rank + 1);
        }
        assert_eq!(reservoir.count_at_most(u64::MAX), best.len());
    }
    assert_eq!(kept(&mut reservoir), lowest(scored, 10));
}
