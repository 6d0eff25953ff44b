// Plans searches on one store and carries the plans out.
import {
  type Counts,
  kernels,
  type PackedHits,
  type Plan as NativePlan,
  type WorkDone,
} from '../../rust-kernels/index.js';
import { EVERY_ROW } from '../input/filter.js';
import { type Goal, isSameGoal, type SearchRequest } from '../input/search-request.js';
import { withControl } from '../runtime/control.js';
import type { Selected, Selections } from '../store/selections.js';
import type { Store } from '../store/store.js';
import type { AnyVector, Hit } from '../types.js';
import { rerankFromDisk, scanPaged, searchExactly } from './from-disk.js';
import { HitCollector, HitReader } from './hits.js';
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

export interface Outcome<Made extends Decision = Planned> {
  planned: Made;
  hits: Hit<AnyVector>[][];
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
/** An exact search of float32 rows rounds them once for a group, which only a large one repays. */
const LEAST_EXACT_GROUP = 96;

/** The most hits that a search on the event loop's thread may give. */
export const INLINE_HITS = 1024;
const inlineNumbers = new Float64Array(1 + 3 * INLINE_HITS);

export function addWork(total: WorkDone, more: WorkDone): void {
  for (const part of Object.keys(total) as (keyof WorkDone)[]) total[part] += more[part];
}

export class Executor {
  readonly #plans: Planned[] = [];

  constructor(
    readonly store: Store,
    readonly selections: Selections,
  ) {}

  #plan(goal: Goal, selected: Selected | undefined): Planned {
    const { counts, settings, index, budget, workers } = this.store;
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
      slots: index ? counts.entries : counts.slots,
      isPaged: budget !== undefined,
      device: workers.deviceStatus(),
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
            ranksByCodes: plan.rerank === 'none',
            reachWeight: index.calibration.reachWeight,
            rankWeight: index.calibration.rankWeight,
            packed: plan.filter === 'packed',
            settling: plan.settling,
            shortlistRadius: plan.shortlistRadius,
            deviceQueries: plan.device?.leastQueries,
          }
        : undefined;
    const native = new (kernels().Plan)(counts.epoch, k, probing);
    const isInMemory =
      plan.kind === 'probe' ? plan.rerank !== 'disk' && !budget : plan.source === 'memory';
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

  /** Runs an in-memory plan on this thread. Gives nothing if the queries have to take the long way. */
  runNow(planned: Planned, queries: Float32Array, count: number): Hit[][] | undefined {
    const { selected, goal, estimates } = planned;
    const text = this.store.table.searchNow(planned.native, queries, inlineNumbers, selected?.rows);
    if (text === null) return undefined;
    const [reader, hits] = [new HitReader(inlineNumbers, text), [] as Hit[][]];
    const due = Math.min(goal.k, estimates.matchingRows);
    for (let at = 0; at < count; at++) {
      hits.push(reader.next(goal.k));
      if (hits[at].length < due) return undefined;
    }
    if (selected) selected.queries += count;
    return hits;
  }

  /** Searches for valid queries, off this thread. */
  async run(request: SearchRequest, queries: Float32Array): Promise<Outcome> {
    const isForDevice = ({ plan }: Planned): boolean => 'device' in plan;
    if (this.#plans.some(isForDevice) && this.store.workers.deviceStatus()?.hasFailed)
      this.#plans.length = 0;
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
    const { dimension } = this.store.settings;
    const work = {
      lists: 0,
      rows: 0,
      candidates: 0,
      deviceQueries: 0,
      routeMilliseconds: 0,
      scanMilliseconds: 0,
      rerankMilliseconds: 0,
    };
    const collector = new HitCollector(request);
    const outcome: Outcome = {
      planned: this.#plan(request, selected),
      hits: collector.hits,
      slots: collector.slots,
      work,
      filterMilliseconds,
    };
    for (let rest = queries; rest.length > 0;) {
      const planned = (outcome.planned = this.#plan(request, selected));
      const { plan, isInMemory, estimates } = planned;
      // Candidates that wait for the disk take memory, so such a search goes group by group.
      const group =
        plan.kind === 'probe' && !isInMemory
          ? Math.min(GROUP.queries, GROUP.candidates / estimates.candidates)
          : Infinity;
      const own = rest.subarray(0, Math.ceil(group) * dimension);
      const parts = await this.#findAndRerank(planned, own, request.signal, work);
      // Without any, the index was replaced while the search waited for a thread.
      if (parts) rest = rest.subarray(own.length);
      else await this.store.settled;
      if (parts) await collector.add(parts);
    }
    return outcome;
  }

  async #findAndRerank(
    planned: Planned,
    queries: Float32Array,
    signal: AbortSignal | undefined,
    work: WorkDone,
  ): Promise<PackedHits[] | undefined> {
    const found = await this.#find(planned, queries, signal);
    if (!found) return undefined;
    addWork(work, found.work);
    if (planned.plan.kind !== 'probe' || planned.plan.rerank !== 'disk') return [found];
    const started = performance.now();
    const parts = await rerankFromDisk(this.store, queries, found, planned.goal.k, signal);
    work.rerankMilliseconds += performance.now() - started;
    return parts;
  }

  async #find(
    planned: Planned,
    queries: Float32Array,
    signal: AbortSignal | undefined,
  ): Promise<PackedHits | null | undefined> {
    const { store } = this;
    const { plan, estimates, selected, goal } = planned;
    if (plan.kind === 'probe' ? !store.budget : plan.source === 'memory') {
      const held =
        plan.kind === 'probe' ? plan.candidates : Math.min(goal.k, estimates.matchingRows);
      const isRounded = plan.kind === 'exact' && store.settings.index.rerank === 'f32';
      const timely = Math.max(
        GROUP.milliseconds / estimates.milliseconds,
        isRounded ? LEAST_EXACT_GROUP : 1,
      );
      const group = Math.ceil(Math.min(GROUP.queries, timely, GROUP.candidates / held));
      return withControl(signal, (control) =>
        store.table.search(planned.native, queries, group, control, selected?.rows),
      );
    }
    const generation = store.index?.generation ?? 0;
    const search = async (among: Selected): Promise<PackedHits | undefined> => {
      if (plan.kind === 'probe') {
        const scan = new (kernels().PagedSearch)(
          store.table,
          planned.native,
          queries,
          among.rows,
          among === selected,
        );
        return scanPaged(store, generation, (runs) => scan.step(runs), signal);
      }
      const started = performance.now();
      const found = await searchExactly(store, queries, goal.k, among, signal);
      found.work.candidates = (among.count * queries.length) / store.settings.dimension;
      found.work.rerankMilliseconds = performance.now() - started;
      return found;
    };
    return selected ? search(selected) : this.selections.using(EVERY_ROW, search);
  }
}
