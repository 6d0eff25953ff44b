// Carries searches out. Each is one native call, which filters, scans, reranks and gathers.
import type { WorkDone } from '../../rust-kernels/index.js';
import { freeBytesOf } from '../input/room.js';
import type { SearchRequest } from '../calls/search-options.js';
import { countRows, SparseRows, type VectorRows } from '../input/vector-rows.js';
import { withControl } from '../runtime/control.js';
import { mayRunInline } from '../runtime/turns.js';
import type { AppliedFilter } from '../store/filters.js';
import { HitReader, INLINE, inlineBytes } from '../store/packed.js';
import { unpackHits } from '../store/reading.js';
import type { Store } from '../store/store.js';
import type { AnyVector, Hit } from '../types.js';
import { forgetPlans, planFor, type Planned, trialPlan } from './plans.js';

export interface Outcome {
  planned: Planned;
  hits: Hit<AnyVector>[][];
  work: WorkDone;
}

/** The longest search, by its estimate, that runs on the event loop's thread. */
const INLINE_MILLISECONDS = 0.6;
/** One thread takes queries in groups, which share their reads but hold up writes. */
const GROUP = { queries: 1024, sparseQueries: 32, milliseconds: 100, candidates: 1 << 18 };
/** An exact search of float32 rows rounds them once for a group, which only a large one repays. */
const LEAST_EXACT_GROUP = 96;
/** A check runs at a low priority, so it holds up writes for only a few queries at a time. */
const CHECKED_GROUP = 4;

/**
 * Searches on this thread for `count` queries, whose values need not have been checked. Gives nothing
 * if they have to take the long way.
 */
export function runNow(
  store: Store,
  request: SearchRequest,
  queries: VectorRows,
  count: number,
): Hit<AnyVector>[][] | undefined {
  const { filter, k, maxDistance, signal } = request;
  if (count * k > INLINE.hits || signal?.aborted || !mayRunInline()) return undefined;
  const applied = filter && store.filters.estimateNow(filter);
  if (filter && !applied) return undefined;
  const { native, estimates, plan } = planFor(store, request, applied);
  if (estimates.milliseconds * count >= INLINE_MILLISECONDS || (count > 1 && 'device' in plan))
    return undefined;

  const isSparse = queries instanceof SparseRows;
  const text = store.table.searchNow(
    native,
    isSparse ? queries.values : queries,
    inlineBytes.bytes,
    request.include,
    Math.min(INLINE.columnBytes, freeBytesOf(request.room)),
    applied?.native,
    maxDistance,
    isSparse ? queries.indices : undefined,
    !store.isResident,
  );
  if (text === null) return undefined;
  const reader = new HitReader(inlineBytes, text, store.settings);
  if (reader.lacksColumns) return undefined;
  if (applied) store.filters.noteQueries(applied, count);
  const hits = [reader.next()];
  while (hits.length < count) hits.push(reader.next());
  return hits;
}

function groupSize({ settings }: Store, { plan, estimates, goal, isPrecise }: Planned): number {
  if (settings.sparse) return GROUP.sparseQueries;
  const held = plan.kind === 'probe' ? plan.candidates : Math.min(goal.k, estimates.matchingRows);
  const isRounded = plan.kind === 'exact' && (isPrecise || settings.index.rerank === 'f32');
  const timely = Math.max(
    GROUP.milliseconds / estimates.milliseconds,
    isRounded ? LEAST_EXACT_GROUP : 1,
  );
  return Math.ceil(Math.min(GROUP.queries, timely, GROUP.candidates / held));
}

async function runAmong(
  store: Store,
  request: SearchRequest,
  queries: VectorRows,
  applied?: AppliedFilter,
  trialEffort?: number,
): Promise<Outcome> {
  const isCheck = trialEffort !== undefined;
  const { maxDistance, include: columns, room, signal } = request;
  for (;;) {
    const planned = isCheck
      ? trialPlan(store, request, applied, trialEffort)
      : planFor(store, request, applied);
    const options = {
      group: isCheck && !planned.isPrecise ? CHECKED_GROUP : groupSize(store, planned),
      isCheck,
      maxDistance,
      include: columns,
      mostBytes: freeBytesOf(room),
    };
    const found = await withControl(signal, (control) =>
      store.table.search(planned.native, queries, options, control, applied?.native),
    );
    if ('device' in planned.plan && store.resources.workers.deviceStatus()?.hasFailed)
      forgetPlans(store);
    if (found)
      return {
        planned,
        work: found.work,
        hits: await unpackHits(store, found.parts, { columns, room, signal }),
      };
    // The index was replaced while the search waited for a thread.
    await store.followed;
  }
}

/** Searches for valid queries, off this thread. */
export function run(store: Store, request: SearchRequest, queries: VectorRows): Promise<Outcome> {
  if (!request.filter) return runAmong(store, request, queries);
  const started = performance.now();
  return store.filters.using(request.filter, request.signal, async (applied) => {
    const estimating = performance.now() - started;
    store.filters.noteQueries(applied, countRows(queries, store.settings.dimension));
    const outcome = await runAmong(store, request, queries, applied);
    outcome.work.filterMilliseconds += estimating;
    return outcome;
  });
}

/** The same with some effort in place of the corrected one, on a thread that no caller waits for. */
export function runTrial(
  store: Store,
  request: SearchRequest,
  queries: Float32Array,
  effort: number,
): Promise<Outcome> {
  const { filter, signal } = request;
  const search = (applied?: AppliedFilter): Promise<Outcome> =>
    runAmong(store, request, queries, applied, effort);
  return filter ? store.filters.using(filter, signal, search) : search();
}
