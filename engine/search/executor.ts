// Plans searches on one store and carries the plans out.
import { setImmediate } from 'node:timers/promises';
import {
  type Counts,
  kernels,
  type PackedHits,
  type Plan as NativePlan,
  type WorkDone,
} from '../../rust-kernels/index.js';
import { withControl } from '../control.js';
import { EVERY_ROW } from '../input/filter.js';
import { type Goal, isSameGoal, type SearchRequest } from '../input/search-request.js';
import type { Selected, Selections } from '../store/selections.js';
import type { Store } from '../store/store.js';
import type { Hit } from '../types.js';
import { rerankFromDisk, searchExactly } from './from-disk.js';
import { HitReader } from './hits.js';
import { choosePlan, type Decision } from './planner.js';

/** A decision, with what it was made for and its native form. */
export interface Planned extends Decision {
  goal: Goal;
  counts: Counts;
  selected: Selected | undefined;
  isReused: boolean;
  native: NativePlan;
  /** Whether one native call gives the final hits. */
  isInMemory: boolean;
}

export interface Outcome {
  planned: Planned;
  hits: Hit[][];
  /** Of all the hits in order, if the request may need anything that is stored by slot. */
  slots: number[];
  work: WorkDone;
  filterMilliseconds: number;
}

const REMEMBERED_PLANS = 16;
/** A filter that has served this many queries will probably serve more. */
const REUSE_QUERIES = 32;
/** One thread takes queries in groups, which share their reads but hold up writes. */
const GROUP = { queries: 1024, milliseconds: 100, candidates: 1 << 18 };
/** The event loop gets a turn after this many hits have been made into objects. */
const HITS_PER_TURN = 50_000;

/** The most hits that a search on the event loop's thread may give. */
export const INLINE_HITS = 1024;
const inlineNumbers = new Float64Array(1 + 3 * INLINE_HITS);

export class Executor {
  readonly #plans: Planned[] = [];

  constructor(
    readonly store: Store,
    readonly selections: Selections,
  ) {}

  #plan(goal: Goal, selected: Selected | undefined): Planned {
    const { counts, settings, index } = this.store;
    const isReused = selected !== undefined && selected.queries >= REUSE_QUERIES;
    for (const known of this.#plans) {
      const fits =
        known.counts === counts && known.selected === selected && known.isReused === isReused;
      if (fits && isSameGoal(known.goal, goal)) return known;
    }
    const decision = choosePlan(goal, {
      settings,
      index,
      rows: counts.live,
      slots: counts.slots,
      strays: counts.strays,
      hasRowsInMemory: counts.resident >= 0,
      filter: selected && { matchingRows: selected.count, isReused },
    });
    const { plan } = decision;
    const k = Math.max(1, Math.min(goal.k, selected?.count ?? Infinity));
    const probing =
      plan.kind === 'probe' && index
        ? {
            ...plan.probes,
            candidates: plan.candidates,
            reachWeight: index.calibration.reachWeight,
            rankWeight: index.calibration.rankWeight,
            packed: plan.filter === 'packed',
            settling: plan.settling,
            shortlistRadius: plan.shortlistRadius,
          }
        : undefined;
    const native = new (kernels().Plan)(counts.epoch, k, probing);
    const isInMemory = plan.kind === 'probe' ? plan.rerank !== 'disk' : plan.source === 'memory';
    const { recall, probes, candidates, exact } = goal;
    const planned = {
      ...decision,
      goal: { k: goal.k, recall, probes, candidates, exact },
      counts,
      selected,
      isReused,
      native,
      isInMemory,
    };
    this.#plans.unshift(planned);
    this.#plans.length = Math.min(this.#plans.length, REMEMBERED_PLANS);
    return planned;
  }

  /** The plan for a request, unless its filter has yet to be evaluated. */
  planNow(request: SearchRequest): Planned | undefined {
    if (request.filter === EVERY_ROW) return this.#plan(request, undefined);
    const selected = this.selections.peek(request.filter);
    return selected && this.#plan(request, selected);
  }

  /** Runs an in-memory plan on this thread. Gives nothing if the search has to take the long way. */
  runNow(planned: Planned, query: Float32Array): Hit[] | undefined {
    const { selected, goal, estimates } = planned;
    const text = this.store.table.searchNow(planned.native, query, inlineNumbers, selected?.rows);
    if (text === null || inlineNumbers[0] < Math.min(goal.k, estimates.matchingRows))
      return undefined;
    if (selected) selected.queries++;
    return new HitReader(inlineNumbers, text).next(goal.k);
  }

  /** Searches for valid queries, off this thread. */
  async run(request: SearchRequest, queries: Float32Array): Promise<Outcome> {
    if (request.filter === EVERY_ROW) return this.#runAmong(request, queries, undefined, 0);
    const started = performance.now();
    return this.selections.using(request.filter, (selected) => {
      selected.queries += queries.length / this.store.settings.dimension;
      return this.#runAmong(request, queries, selected, performance.now() - started);
    });
  }

  async #runAmong(
    request: SearchRequest,
    queries: Float32Array,
    selected: Selected | undefined,
    filterMilliseconds: number,
  ): Promise<Outcome> {
    const planned = this.#plan(request, selected);
    const found = await this.#find(planned, queries, request.signal);
    if (!found) {
      // The index was replaced while the search waited for a thread.
      await this.store.settled;
      return this.#runAmong(request, queries, selected, filterMilliseconds);
    }
    const { work } = found;
    let parts = [found];
    if (planned.plan.kind === 'probe' && !planned.isInMemory) {
      const started = performance.now();
      parts = await rerankFromDisk(this.store, queries, found, request.k, request.signal);
      work.rerankMilliseconds += performance.now() - started;
    }

    const outcome: Outcome = { planned, hits: [], slots: [], work, filterMilliseconds };
    const needsSlots =
      request.withMetadata || request.withVector || request.maxDistance !== undefined;
    const slots = needsSlots ? outcome.slots : undefined;
    let made = 0;
    for (const { numbers, text } of parts) {
      for (const reader = new HitReader(numbers, text); !reader.isDone;) {
        outcome.hits.push(reader.next(request.k, slots));
        if ((made += request.k) >= HITS_PER_TURN) made = await setImmediate(0);
      }
    }
    return outcome;
  }

  async #find(
    planned: Planned,
    queries: Float32Array,
    signal: AbortSignal | undefined,
  ): Promise<PackedHits | null | undefined> {
    const { store } = this;
    const { plan, estimates, selected, goal } = planned;
    if (plan.kind === 'probe' || plan.source === 'memory') {
      const held =
        plan.kind === 'probe' ? plan.candidates : Math.min(goal.k, estimates.matchingRows);
      const group = Math.ceil(
        Math.min(
          GROUP.queries,
          GROUP.milliseconds / estimates.milliseconds,
          GROUP.candidates / held,
        ),
      );
      return withControl(signal, (control) =>
        store.table.search(planned.native, queries, group, control, selected?.rows),
      );
    }
    const search = async (among: Selected): Promise<PackedHits> => {
      const started = performance.now();
      const found = await searchExactly(store, queries, goal.k, among, signal);
      found.work.candidates = (among.count * queries.length) / store.settings.dimension;
      found.work.rerankMilliseconds = performance.now() - started;
      return found;
    };
    return selected ? search(selected) : this.selections.using(EVERY_ROW, search);
  }
}
