// What a request asks for beyond the nearest k: a limit on distance, and stored columns.
import { throwIfAborted } from '../errors.js';
import type { SearchRequest } from '../input/search-request.js';
import { SparseRows, vectorAt, type VectorRows } from '../input/vector-rows.js';
import { unpackMetadata, vectorsOf } from '../store/reading.js';
import type { Store } from '../store/store.js';
import type { AnyVector, Hit } from '../types.js';
import { addWork, type Executor, type Outcome } from './executor.js';
import type { Decision } from './planner.js';
import { edgeTest, remeasure, within } from './range.js';
import { searchSparse } from './sparse.js';

/** A range search starts with this k at most, and multiplies it while every hit is within range. */
const FIRST_RANGE_K = 100;
const RANGE_GROWTH = 6;

async function attachColumns(
  store: Store,
  request: SearchRequest,
  { hits, slots }: Outcome<Decision>,
): Promise<void> {
  const { dimension } = store.settings;
  const { maxDistance = Infinity } = request;
  const all = hits.flat().map((hit, at) => ({ hit, slot: slots[at] }));
  const wanted = all.filter(({ hit }) => hit.distance <= maxDistance);
  const { readRows } = store;
  for (let first = 0; first < wanted.length; first += readRows) {
    throwIfAborted(request.signal);
    const some = wanted.slice(first, first + readRows);
    const own = Uint32Array.from(some, ({ slot }) => slot);
    const [metadata, vectors] = await Promise.all([
      request.withMetadata && store.rows.metadataOf(own),
      request.withVector && vectorsOf(store, own),
    ]);
    some.forEach(({ hit }, at) => {
      if (metadata) hit.metadata = unpackMetadata(metadata[at]);
      if (vectors) hit.vector = vectorAt(vectors, at, dimension);
    });
  }
}

async function settleEdges(
  store: Store,
  queries: Float32Array,
  maxDistance: number,
  { hits, slots, planned }: Outcome,
): Promise<void> {
  const { dimension } = store.settings;
  let first = 0;
  for (const [at, own] of hits.entries()) {
    const query = queries.subarray(at * dimension, (at + 1) * dimension);
    const isAtEdge = edgeTest(store.settings, planned, query, own, maxDistance);
    const doubtful = new Map(
      own.flatMap((hit, rank) => (isAtEdge(hit) ? [[slots[first + rank], hit] as const] : [])),
    );
    if (doubtful.size > 0) await remeasure(store, query, doubtful);
    first += own.length;
  }
}

/**
 * Some queries may need searching again: in a range search, those whose
 * range holds more rows than were asked for so far, and any whose values are so far out of the
 * data's scale that the codes could not rank it.
 */
async function answerDense(
  executor: Executor,
  request: SearchRequest,
  queries: Float32Array,
  firstK = FIRST_RANGE_K,
): Promise<Outcome> {
  const { store } = executor;
  const { maxDistance } = request;
  const deepens = maxDistance !== undefined && !request.exact && request.candidates === undefined;
  const k = deepens ? Math.min(request.k, firstK) : request.k;
  const outcome = await executor.run({ ...request, k }, queries);
  if (maxDistance !== undefined) await settleEdges(store, queries, maxDistance, outcome);
  if (request.withMetadata || request.withVector) await attachColumns(store, request, outcome);

  const { plan, estimates } = outcome.planned;
  const due = plan.kind === 'probe' ? Math.min(k, estimates.matchingRows, store.counts.live) : 0;
  const again = async (
    isWanted: (hits: Hit<AnyVector>[]) => boolean,
    next: SearchRequest,
    nextK: number,
  ): Promise<void> => {
    const { dimension } = store.settings;
    const positions = outcome.hits.flatMap((hits, at) => (isWanted(hits) ? [at] : []));
    if (positions.length === 0) return;
    const own = new Float32Array(positions.length * dimension);
    positions.forEach((at, row) =>
      own.set(queries.subarray(at * dimension, (at + 1) * dimension), row * dimension),
    );
    const redone = await answerDense(executor, next, own, nextK);
    positions.forEach((at, row) => (outcome.hits[at] = redone.hits[row]));
    addWork(outcome.work, redone.work);
    outcome.planned = redone.planned;
  };
  if (!store.isCodesOnly) await again((hits) => hits.length < due, { ...request, exact: true }, k);
  if (maxDistance === undefined) return outcome;
  if (k < request.k)
    await again((hits) => within(hits, maxDistance).length === k, request, k * RANGE_GROWTH);
  outcome.hits = outcome.hits.map((hits) =>
    within(hits, maxDistance).sort((a, b) => a.distance - b.distance),
  );
  return outcome;
}

async function answerSparse(
  executor: Executor,
  request: SearchRequest,
  queries: SparseRows,
): Promise<Outcome<Decision>> {
  const { maxDistance, withMetadata, withVector } = request;
  const outcome = await searchSparse(executor, request, queries);
  if (withMetadata || withVector) await attachColumns(executor.store, request, outcome);
  if (maxDistance !== undefined)
    outcome.hits = outcome.hits.map((hits) => within(hits, maxDistance));
  return outcome;
}

/** Answers a request in full. */
export function answer(
  executor: Executor,
  request: SearchRequest,
  queries: VectorRows,
): Promise<Outcome<Decision>> {
  return queries instanceof SparseRows
    ? answerSparse(executor, request, queries)
    : answerDense(executor, request, queries);
}
