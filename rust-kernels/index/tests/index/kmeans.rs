use crate::data::{around, each, gaussian, DIMENSION};
use crate::oracle::{nearest, squared_distance};
use nearlist_index::model::centroids::Centroids;
use nearlist_index::model::kmeans;
use nearlist_index::{Error, Metric, Progress};
use nearlist_simd::Backend;

#[test]
fn every_planted_cluster_gets_centroids_of_its_own() {
    let (centres, backend) = (gaussian(1, 8), Backend::fastest());
    let rows = around(2, &centres, 0.05, 2001);
    let found = kmeans::two_level(
        backend,
        &Vec::from_iter(each(&rows)),
        32,
        &Progress::default(),
    )
    .unwrap();
    let centroids = Centroids::new(backend, &found.centroids, DIMENSION);
    assert_eq!(centroids.count(), 32);
    for (row, &cluster) in found.assigned.iter().enumerate() {
        let (centre, distance) =
            nearest(Metric::L2, centroids.get(cluster as usize), &centres, 1)[0];
        assert!(
            centre as usize == row % 8 && distance < 0.1,
            "row {row}: {distance} from {centre}"
        );
    }
}

#[test]
fn clusters_are_found_far_from_the_origin() {
    let centres: Vec<f32> = gaussian(1, 4)
        .iter()
        .map(|value| value + 10_000.0)
        .collect();
    let rows: Vec<f32> = each(&centres)
        .flat_map(|centre| around(2, centre, 0.05, 100))
        .collect();
    let (means, _) = kmeans::lloyd(Backend::fastest(), &Vec::from_iter(each(&rows)), 4, 6);
    assert_eq!(means.len(), centres.len());
    assert!(squared_distance(&means, &centres) < 0.01);
}

#[test]
fn clustering_stops_when_it_is_cancelled() {
    let (rows, progress) = (gaussian(1, 100), Progress::default());
    progress.cancel();
    let outcome = kmeans::two_level(
        Backend::fastest(),
        &Vec::from_iter(each(&rows)),
        4,
        &progress,
    );
    assert_eq!(outcome.err(), Some(Error::Cancelled));
}
