// Answers a request in full. A range search starts shallow, and goes deeper for the queries whose
// range holds more rows than were asked for so far.
import type { WorkDone } from '../../rust-kernels/index.js';
import type { SearchRequest } from '../calls/search-options.js';
import { pickRows, SparseRows, type VectorRows } from '../input/vector-rows.js';
import type { Store } from '../store/store.js';
import type { CurrentStore } from '../store/current-store.js';
import { type Outcome, run, runNow } from './executor.js';

const FIRST_RANGE_K = 100;
const RANGE_GROWTH = 6;
/** A larger batch gains more from other threads than the trip costs. */
const FEW_QUERIES = 16;

/** Whether a search has run whose caller has not been resumed: the next is then concurrent. */
let isAnswering = false;
const resolved = Promise.resolve();
const endAnswer = (): void => void (isAnswering = false);

/**
 * Answers on the event loop's own thread if that costs less than the trip to another, and no other
 * search has come with this one. The values of dense queries need not have been checked.
 */
export function answerNow(
  current: CurrentStore,
  request: SearchRequest,
  queries: VectorRows,
  count: number,
): Outcome['hits'] | undefined {
  const most = queries instanceof SparseRows ? 1 : FEW_QUERIES;
  if (isAnswering || count === 0 || count > most) return undefined;
  const store = current.storeIfFresh;
  const hits = store && runNow(store, request, queries, count);
  if (!hits) return undefined;
  isAnswering = true;
  void resolved.then(endAnswer);
  return hits;
}

async function searchRange(
  store: Store,
  request: SearchRequest,
  queries: Float32Array,
  k: number,
): Promise<Outcome> {
  const { dimension } = store.settings;
  const outcome = await run(store, { ...request, k: Math.min(k, request.k) }, queries);
  const full = outcome.hits.flatMap(({ length }, at) => (length === k ? [at] : []));
  if (k >= request.k || full.length === 0) return outcome;

  const own = pickRows(queries, full.length, dimension, (row) => full[row]);
  const { planned, hits, work } = await searchRange(store, request, own, k * RANGE_GROWTH);
  full.forEach((at, row) => (outcome.hits[at] = hits[row]));
  for (const part of Object.keys(work) as (keyof WorkDone)[]) work[part] += outcome.work[part];
  return { planned, hits: outcome.hits, work };
}

export function answer(
  store: Store,
  request: SearchRequest,
  queries: VectorRows,
): Promise<Outcome> {
  const { maxDistance, exact, candidates } = request;
  const isPlain =
    maxDistance === undefined || exact || candidates !== undefined || queries instanceof SparseRows;
  return isPlain
    ? run(store, request, queries)
    : searchRange(store, request, queries, FIRST_RANGE_K);
}
