// Searches that are run for what they say about searching.
import { needsVectors } from '../errors.js';
import type { SearchRequest } from '../input/search-request.js';
import type { VectorRows } from '../input/vector-rows.js';
import type { Explanation, Hit } from '../types.js';
import { answer } from './answers.js';
import type { Executor } from './executor.js';

export async function explain(
  executor: Executor,
  request: SearchRequest,
  query: VectorRows,
): Promise<Explanation> {
  const started = performance.now();
  const { planned, hits, work, filterMilliseconds } = await answer(executor, request, query);
  const milliseconds = {
    filter: filterMilliseconds,
    route: work.routeMilliseconds,
    scan: work.scanMilliseconds,
    rerank: work.rerankMilliseconds,
    total: performance.now() - started,
  };
  const { plan, reason, estimates } = planned;
  const { lists, rows, candidates } = work;
  const device = work.deviceQueries > 0 ? 'cuda' : 'cpu';
  // A copy, since the plan is kept for later searches.
  return structuredClone({
    plan,
    reason,
    estimates,
    actual: { device, lists, rows, candidates, hits: hits[0].length, milliseconds },
  });
}

/** Exact neighbours are fetched this far past k, so that a tie with the k-th counts as a hit. */
export const TIE_DEPTH = 32;

export async function measureRecall(
  executor: Executor,
  request: SearchRequest,
  queries: VectorRows,
): Promise<number> {
  if (executor.store.isCodesOnly)
    throw needsVectors(
      'measureRecall',
      'See stats().index.recallCeiling for what was measured at training.',
    );
  const bare = { ...request, withMetadata: false, withVector: false };
  const { hits } = await answer(executor, bare, queries);
  const truths = await answer(
    executor,
    { ...bare, exact: true, k: request.k + TIE_DEPTH },
    queries,
  );
  return recallAgainst(truths.hits, hits, request.k);
}

type Results = Pick<Hit, 'id' | 'distance'>[][];

export function recallAgainst(truths: Results, hits: Results, k: number): number {
  let [found, due] = [0, 0];
  truths.forEach((truth, query) => {
    const count = Math.min(k, truth.length);
    const right = new Set(
      truth.filter(({ distance }) => distance <= truth[count - 1].distance).map(({ id }) => id),
    );
    found += hits[query].filter(({ id }) => right.has(id)).length;
    due += count;
  });
  return due === 0 ? 1 : found / due;
}
