import type { Workload } from '../data/workload.js';
import type { Setting } from '../engines/engine.js';
import type { Runner } from '../engines/runner.js';
import type { Goal } from './goals.js';
import { leastEffort } from './least-effort.js';

/** A setting that reaches its goal. */
export interface Tuned {
  setting: Setting;
  recall: number;
  /** CPU seconds a query, in a batch. */
  cost: number;
}

const DEPTH_STEP = 1.5;
const MOST_CANDIDATES = 10_000;
const MOST_EF = 8192;
/** Below this many probes, one more is a large step, and rerank depth does the fine tuning. */
const COARSE_PROBES = 20;

/** Finds the search options at which an index just reaches a goal. */
export class Tuner {
  constructor(
    private readonly runner: Runner,
    private readonly workload: Workload,
    private readonly goal: Goal,
    private readonly count = workload.size,
    /** The list count of an index whose options do not state it. */
    private readonly lists?: number,
  ) {}

  /** Walks to the cheapest rerank depth, finding the least probes at each. */
  async cheapest(start: Setting, costLimit = Infinity): Promise<Tuned | undefined> {
    if (!('candidates' in start.search)) return this.lower(start, reachOf(start), 0.05, costLimit);

    const atDepth = (from: Setting, factor: number, limit: number) => {
      const candidates = this.scaledDepth(from, factor);
      return this.lower(withSearch(from, { candidates }), 'probes', 0.06, limit);
    };
    let best: Tuned | undefined;
    // A poorer code than the one that `start` was tuned for may need a far deeper rerank.
    for (const factor of costLimit === Infinity ? [1, 4, 16, 64] : [1, 3]) {
      best ??= await atDepth(start, factor, costLimit);
    }
    if (!best) return undefined;
    for (const factor of [DEPTH_STEP, 1 / DEPTH_STEP]) {
      const before: Tuned = best;
      while (factor > 1 || Number(best.setting.search.candidates) > this.goal.k) {
        const next = await atDepth(best.setting, factor, best.cost);
        if (!next || next.cost >= best.cost) break;
        best = next;
      }
      if (best !== before) break;
    }
    return best;
  }

  /** The setting at the least effort that reaches the goal, at the same rerank depth. */
  trim(start: Setting, costLimit?: number): Promise<Tuned | undefined> {
    return this.lower(start, reachOf(start), 0.01, costLimit);
  }

  /** Settings at several depths near `start`, each reaching the goal with next to nothing to spare. */
  async polish(start: Setting): Promise<Tuned[]> {
    if (!('candidates' in start.search)) return [await this.trim(start)].filter((one) => !!one);
    const steps = Number(start.search.probes) < 2 * COARSE_PROBES ? [1, 0, 2, -1] : [1, 0];
    const polished = new Map<number, Tuned>();
    let from = start;
    let costLimit = Infinity;
    for (const step of steps) {
      const candidates = this.scaledDepth(start, DEPTH_STEP ** step);
      let tuned = await this.trim(withSearch(from, { candidates }), costLimit);
      const probes = Number(tuned?.setting.search.probes);
      if (!tuned || polished.has(probes)) continue;
      if (probes < COARSE_PROBES)
        tuned = (await this.lower(tuned.setting, 'candidates', 0.04)) ?? tuned;
      polished.set(probes, tuned);
      from = tuned.setting;
      costLimit = Math.min(costLimit, 1.2 * tuned.cost);
    }
    return [...polished.values()];
  }

  private scaledDepth({ search }: Setting, factor: number): number {
    return Math.max(this.goal.k, Math.round(Number(search.candidates) * factor));
  }

  private async lower(
    start: Setting,
    option: 'probes' | 'candidates' | 'ef',
    tolerance: number,
    costLimit?: number,
  ): Promise<Tuned | undefined> {
    const { workload, count } = this;
    const { k, recall: target } = this.goal;
    const [least, most] = {
      probes: [1, this.lists ?? Number(start.index.lists)],
      candidates: [k, MOST_CANDIDATES],
      ef: [k, MOST_EF],
    }[option];
    const at = (effort: number) => withSearch(start, { [option]: effort });
    const found = await leastEffort(
      (effort) => this.runner.evaluate(at(effort), { workload, k, count }),
      { target, start: Number(start.search[option]), least, most, tolerance, costLimit },
    );
    return found && { setting: at(found.effort), recall: found.recall, cost: found.cost };
  }
}

/** The option that says how far a search goes. */
function reachOf({ search }: Setting): 'ef' | 'probes' {
  return 'ef' in search ? 'ef' : 'probes';
}

export function withSearch({ index, search }: Setting, changes: Setting['search']): Setting {
  return { index, search: { ...search, ...changes } };
}
