//! Scans lists on a GPU. Routing comes before it and reranking after, both on the CPU.

use super::list_view::ListView;
use super::routing::{QueryRouter, Visit};
use super::scanner::Scanner;
use crate::table::Bitmap;
use nearlist_cuda::{ListVisit, QueryScan, Tables, MOST_DEPTH};
use nearlist_simd::{key_id, key_score};

impl Scanner {
    /// Scans each query's visits into its reservoir, which has the depth given. Gives nothing if
    /// the device cannot. A filter is always a mask here, since the device has no packed lists.
    pub fn scan_on_device(
        &mut self,
        lists: ListView,
        router: &QueryRouter,
        wave: &[Vec<Visit>],
        depths: &[usize],
    ) -> Option<()> {
        let (index, model) = (lists.index, &*lists.index.model);
        let (quantizer, dimension) = (&model.values.quantizer, model.projection.dimension);
        let backend = model.space.backend;
        let scan_of = |query: usize| {
            let projected = router.projected(model, query);
            let visits = wave[query].iter().map(|&Visit { list, base }| ListVisit {
                list,
                base: match model.has_local_tables() {
                    true => backend.squared_distance(projected, model.centroids.get(list as usize)),
                    false => base,
                },
            });
            (depths[query] <= MOST_DEPTH).then(|| QueryScan {
                query: projected,
                visits: visits.collect(),
                depth: depths[query].max(1),
            })
        };
        let scans: Vec<QueryScan> = (0..wave.len()).map(scan_of).collect::<Option<_>>()?;
        let coordinates = |codebook| quantizer.coordinates(codebook, dimension);
        let tables = Tables {
            dimension,
            coordinates: &Vec::from_iter((0..quantizer.codebooks()).map(coordinates)),
            columns: lists.table_columns(),
            centroids: match model.has_local_tables() {
                true => Some(model.centroids.resident(model.device?)?),
                false => None,
            },
        };
        let admitted = (lists.admitted.map(Bitmap::words), index.slots);
        let found = index.with_resident(|resident| resident.scan(&tables, admitted, &scans))?;

        for (keys, reservoir) in found.iter().zip(&mut self.reservoirs) {
            keys.iter()
                .for_each(|&key| reservoir.push(key_score(key), key_id(key)));
            reservoir.tighten();
        }
        for visit in wave.iter().flatten() {
            self.lists_scanned += 1;
            self.rows_scanned += index.lists.rows(visit.list);
        }
        Some(())
    }
}
