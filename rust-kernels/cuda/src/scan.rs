//! Scans resident lists for a batch of queries: tables, then each block's best rows, then each
//! query's. The structs are the twins of those in tables.cuh and scan.cuh.

use crate::device::{Kernel, Lane};
use crate::fault::Result;
use crate::queue::{expect_in_range, Address, Queue, LANES, THREADS};
use crate::{ResidentCentroids, ResidentLists};
use nearlist_simd::key_id;
use std::ops::Range;

/// The most rows that a scan can keep for one query.
pub const MOST_DEPTH: usize = 1024;
const NO_KEY: u64 = u64::MAX;
const TABLES_TOGETHER: usize = 4;
/// A query with more pages than this is shared among blocks.
const TASK_PAGES: usize = 256;

/// How the queries' tables are made.
pub struct Tables<'a> {
    pub dimension: usize,
    /// The coordinates that each codebook covers.
    pub coordinates: &'a [Range<usize>],
    /// For each codebook, for each coordinate that it covers, that coordinate of every codeword.
    pub columns: &'a [f32],
    /// If given, each visit has its own table, made from the query less its list's centroid.
    pub centroids: Option<&'a ResidentCentroids>,
}

/// A row of the list scores `bias + factor * (base + Σ table[code])`.
#[derive(Clone, Copy)]
pub struct ListVisit {
    pub list: u32,
    pub base: f32,
}

pub struct QueryScan<'a> {
    pub query: &'a [f32],
    pub visits: Vec<ListVisit>,
    /// How many rows to keep.
    pub depth: usize,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Span {
    first: u32,
    width: u32,
    column: u32,
}

#[derive(Clone, Copy, PartialEq)]
#[repr(C)]
struct TableSource {
    query: u32,
    list: u32,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct BuildTables {
    queries: Address,
    centroids: Address,
    sources: Address,
    spans: Address,
    columns: Address,
    tables: Address,
    table_count: u32,
    table_length: u32,
    dimension: u32,
    codebooks: u32,
    bits: u32,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Stretch {
    first_page: u32,
    start: u32,
    end: u32,
    base: f32,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Task {
    table: u32,
    first_stretch: u32,
    pages: u32,
    depth: u32,
    first_key: u32,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct ScanLists {
    pages: Address,
    tasks: Address,
    stretches: Address,
    tables: Address,
    admitted: Address,
    keys: Address,
    admitted_words: u32,
    page_words: u32,
    code_words: u32,
    tile_words: u32,
    bits: u32,
    has_factors: u32,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Merge {
    first_key: u32,
    end_key: u32,
    depth: u32,
    first_out: u32,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct MergeKeys {
    merges: Address,
    keys: Address,
    out: Address,
}

/// As much of a batch as fits the device's working memory.
#[derive(Default)]
struct Tile {
    /// The position in the batch of each query here, its values, and where its keys will be.
    positions: Vec<usize>,
    queries: Vec<f32>,
    merges: Vec<Merge>,
    sources: Vec<TableSource>,
    tasks: Vec<Task>,
    stretches: Vec<Stretch>,
    /// How many keys the tasks leave, and how many the merges.
    keys: u32,
    merged_keys: u32,
}

impl Tile {
    fn bytes(&self, table_length: usize) -> usize {
        self.sources.len() * (4 * table_length + size_of::<TableSource>())
            + size_of_val(&self.queries[..])
            + size_of_val(&self.merges[..])
            + size_of_val(&self.tasks[..])
            + size_of_val(&self.stretches[..])
            + 8 * (self.keys + self.merged_keys) as usize
    }

    /// Adds a task for a query. With tables for each list, `list` says which.
    fn add(&mut self, (position, scan): (usize, &QueryScan), list: u32, stretches: &[Stretch]) {
        let pages = stretches[stretches.len() - 1].end;
        let depth = (scan.depth as u32).min(pages * LANES as u32);
        if self.positions.last() != Some(&position) {
            self.positions.push(position);
            self.queries.extend_from_slice(scan.query);
            self.merges.push(Merge {
                first_key: self.keys,
                end_key: self.keys,
                depth: scan.depth as u32,
                first_out: self.merged_keys,
            });
            self.merged_keys += scan.depth as u32;
        }
        let query = self.positions.len() as u32 - 1;
        if self.sources.last() != Some(&TableSource { query, list }) {
            self.sources.push(TableSource { query, list });
        }
        self.tasks.push(Task {
            table: self.sources.len() as u32 - 1,
            first_stretch: self.stretches.len() as u32,
            pages,
            depth,
            first_key: self.keys,
        });
        self.stretches.extend_from_slice(stretches);
        self.keys += depth;
        self.merges[query as usize].end_key = self.keys;
    }

    /// The jobs come with what is the same for every tile.
    fn run(
        &self,
        queue: &Queue,
        (build, scan): (BuildTables, ScanLists),
        found: &mut [Vec<u64>],
    ) -> Result<()> {
        let (table_length, table_count) = (build.table_length as usize, self.sources.len());
        let (queries, sources) = (queue.upload(&self.queries)?, queue.upload(&self.sources)?);
        let (tasks, stretches) = (queue.upload(&self.tasks)?, queue.upload(&self.stretches)?);
        let merges = queue.upload(&self.merges)?;
        let tables = queue.scratch::<f32>(table_count * table_length)?;
        let keys = queue.scratch::<u64>(self.keys as usize)?;
        let merged = queue.scratch::<u64>(self.merged_keys as usize)?;

        let grid = (
            table_count.div_ceil(TABLES_TOGETHER),
            table_length.div_ceil(THREADS),
        );
        let build = BuildTables {
            queries: queries.address,
            sources: sources.address,
            tables: tables.address,
            table_count: table_count as u32,
            ..build
        };
        queue.launch(Kernel::BuildTables, grid, build)?;

        let kernel = match scan.bits {
            4 => Kernel::ScanNibbles,
            _ => Kernel::ScanBytes,
        };
        let shared_bytes = 4 * table_length / scan.code_words as usize * scan.tile_words as usize;
        let scan = ScanLists {
            tasks: tasks.address,
            stretches: stretches.address,
            tables: tables.address,
            keys: keys.address,
            ..scan
        };
        queue.launch_with_shared(kernel, (self.tasks.len(), 1), shared_bytes, scan)?;

        let merge = MergeKeys {
            merges: merges.address,
            keys: keys.address,
            out: merged.address,
        };
        queue.launch(Kernel::MergeKeys, (self.merges.len(), 1), merge)?;
        let merged = queue.download(&merged)?;
        for (&position, merge) in self.positions.iter().zip(&self.merges) {
            let own = &merged[merge.first_out as usize..][..merge.depth as usize];
            let all = &mut found[position];
            all.extend(own.iter().filter(|&&key| key != NO_KEY));
            // Part of the query was in an earlier tile.
            if all.len() > own.len() {
                all.select_nth_unstable(own.len());
                all.truncate(own.len());
            }
        }
        Ok(())
    }
}

impl ResidentLists {
    /// Cuts the pages of visits that share a table into the stretches of tasks.
    fn tasks(&self, visits: &[ListVisit]) -> Vec<Vec<Stretch>> {
        let (mut tasks, mut start) = (Vec::<Vec<Stretch>>::new(), 0);
        for &ListVisit { list, base } in visits {
            let extent = self.extents[list as usize];
            let mut pages = extent.first_page..extent.first_page + extent.rows.div_ceil(LANES);
            while !pages.is_empty() {
                let (taken, last) = (pages.len().min(TASK_PAGES - start), tasks.last_mut());
                let stretch = Stretch {
                    first_page: pages.start as u32,
                    start: start as u32,
                    end: (start + taken) as u32,
                    base,
                };
                match last.filter(|_| start > 0) {
                    Some(task) => task.push(stretch),
                    None => tasks.push(vec![stretch]),
                }
                pages.start += taken;
                start = (start + taken) % TASK_PAGES;
            }
        }
        tasks
    }

    /// The `score_key`s of each query's lowest rows, in no order. With `admitted`, only rows whose
    /// id has its bit set there count. Every id in the lists must be below `ids`.
    pub fn scan(
        &self,
        tables: &Tables,
        (admitted, ids): (Option<&[u64]>, u32),
        queries: &[QueryScan],
    ) -> Option<Vec<Vec<u64>>> {
        let layout = self.layout;
        let (mut spans, mut column) = (Vec::new(), 0);
        for range in tables.coordinates {
            assert!(range.end <= tables.dimension);
            spans.push(Span {
                first: range.start as u32,
                width: range.len() as u32,
                column: column as u32,
            });
            column += range.len();
        }
        assert!(spans.len() == layout.codebooks && tables.columns.len() == column << layout.bits);
        let word_entries = layout.codes_per_word() << layout.bits;
        let table_length = layout.code_words() * word_entries;
        let tile_words = (self.device.table_bytes / (4 * word_entries)).min(layout.code_words());

        self.device.run(Lane::Search, |queue| {
            let (spans, columns) = (queue.upload(&spans)?, queue.upload(tables.columns)?);
            let mask = queue.upload_if(admitted)?;
            let build = BuildTables {
                centroids: Address::of(tables.centroids.map(|centroids| &centroids.values)),
                spans: spans.address,
                columns: columns.address,
                table_length: table_length as u32,
                dimension: tables.dimension as u32,
                codebooks: layout.codebooks as u32,
                bits: layout.bits as u32,
                ..BuildTables::default()
            };
            let scan = ScanLists {
                pages: self.pages.address,
                admitted: Address::of(mask.as_ref()),
                admitted_words: admitted.map_or(0, <[u64]>::len) as u32,
                page_words: layout.page_words() as u32,
                code_words: layout.code_words() as u32,
                tile_words: tile_words as u32,
                bits: layout.bits as u32,
                has_factors: layout.has_factors.into(),
                ..ScanLists::default()
            };

            let (mut found, mut tile) = (vec![Vec::new(); queries.len()], Tile::default());
            for (position, query) in queries.iter().enumerate() {
                assert!((1..=MOST_DEPTH).contains(&query.depth));
                assert_eq!(query.query.len(), tables.dimension);
                for visits in query
                    .visits
                    .chunks(tables.centroids.map_or(usize::MAX, |_| 1))
                {
                    for stretches in self.tasks(visits) {
                        if tile.bytes(table_length) >= self.device.work_bytes {
                            std::mem::take(&mut tile).run(queue, (build, scan), &mut found)?;
                        }
                        tile.add((position, query), visits[0].list, &stretches);
                    }
                }
            }
            if !tile.tasks.is_empty() {
                tile.run(queue, (build, scan), &mut found)?;
            }
            expect_in_range(found.iter().flatten().all(|&key| key_id(key) < ids))?;
            Ok(found)
        })
    }
}
