// Searches that are run for what they say about searching.
import { needsVectors } from '../errors.js';
import type { SearchRequest } from '../calls/search-options.js';
import type { VectorRows } from '../input/vector-rows.js';
import type { Store } from '../store/store.js';
import type { Explanation, Hit } from '../types.js';
import { answer } from './answers.js';
import { forgetPlans } from './plans.js';

export async function explain(
  store: Store,
  request: SearchRequest,
  query: VectorRows,
): Promise<Explanation> {
  forgetPlans(store);
  const started = performance.now();
  const { planned, hits, work } = await answer(store, request, query);
  const milliseconds = {
    filter: work.filterMilliseconds,
    route: work.routeMilliseconds,
    scan: work.scanMilliseconds,
    rerank: work.rerankMilliseconds,
    total: performance.now() - started,
  };
  const { lists, rows, candidates } = work;
  const device = work.deviceQueries > 0 ? 'cuda' : 'cpu';
  // The plan was made for a rough number of matches, and without the coordinates of a sparse query.
  const matchingRows = await store.filters.count(request.filter);
  const estimates = {
    ...planned.estimates,
    matchingRows,
    selectivity: store.counts.live === 0 ? 1 : Math.min(1, matchingRows / store.counts.live),
    ...(planned.plan.kind === 'exact' && { candidates: matchingRows }),
    ...(store.settings.sparse && { lists, rows, candidates }),
  };
  return {
    // A copy, since the plan is kept for later searches.
    plan: structuredClone(planned.plan),
    reason: planned.reason,
    estimates,
    actual: { device, lists, rows, candidates, hits: hits[0].length, milliseconds },
  };
}

/** Exact neighbours are fetched this far past k, so that a tie with the k-th counts as a hit. */
export const TIE_DEPTH = 32;

export async function measureRecall(
  store: Store,
  request: SearchRequest,
  queries: VectorRows,
): Promise<number> {
  if (store.isCodesOnly)
    throw needsVectors(
      'measureRecall',
      'See stats().index.recallCeiling for what was measured at training.',
    );
  const { hits } = await answer(store, request, queries);
  const truths = await answer(
    store,
    { ...request, exact: true, k: request.k + TIE_DEPTH },
    queries,
  );
  return recallAgainst(truths.hits, hits, request.k);
}

type Results = Pick<Hit, 'id' | 'distance'>[][];

/** How many of one query's hits are among its true nearest k, or tie with the last of those. */
export function rightHits(truth: Results[number], hits: Results[number], k: number): number {
  const farthest = truth.at(Math.min(k, truth.length) - 1)?.distance ?? 0;
  const right = new Set(truth.filter(({ distance }) => distance <= farthest).map(({ id }) => id));
  return hits.filter(({ id }) => right.has(id)).length;
}

export function recallAgainst(truths: Results, hits: Results, k: number): number {
  let found = 0;
  let due = 0;
  truths.forEach((truth, query) => {
    found += rightHits(truth, hits[query], k);
    due += Math.min(k, truth.length);
  });
  return due === 0 ? 1 : found / due;
}
