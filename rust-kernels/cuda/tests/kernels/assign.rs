use crate::data::{assert_nearest, done, resident, values, widened};
use fastrand::Rng;

#[test]
fn every_row_gets_its_nearest_centroid_whatever_is_left_of_a_tile() {
    let random = &mut Rng::with_seed(1);
    // The last has more rows than a small device takes at once.
    for (rows, count, dimension) in [(1, 1, 1), (64, 64, 16), (65, 131, 17), (900, 5, 90)] {
        let centroids = values(random, count * dimension);
        let all = values(random, rows * dimension);
        let all = Vec::from_iter(all.chunks_exact(dimension));
        let nearest = done(resident(&centroids, dimension).nearest(&all));
        assert_eq!(nearest.len(), rows);
        for (row, centroid) in all.iter().zip(nearest) {
            assert_nearest(&widened(row), &centroids, centroid as usize);
        }
    }
}

#[test]
fn of_equal_centroids_the_first_is_chosen() {
    let centroids = [1.0, 0.0, 0.0, 1.0].repeat(70);
    let nearest = resident(&centroids, 2).nearest(&[&[0.0, 2.0], &[3.0, 0.0], &[0.0, 0.0]]);
    assert_eq!(done(nearest), [1, 0, 0]);
}
