import { rankingDistance, TIE_TOLERANCE, type Workload } from '../data/workload.js';
import { fingerprint } from '../fingerprint.js';
import { cachedJson } from '../json-file.js';
import { cachePath } from '../paths.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { type Condition, conditionOf, type FilterKind, passes } from './conditions.js';
import { EDITION } from './fields.js';
import { readVectors, newVector } from './vectors.js';

/** Recall is measured on the first calls of each kind, and at most on this many. */
export const SCORED_CALLS = 500;

/** Scores searches against brute force in double precision, which no engine has a part in. */
export class Oracle {
  private readonly writtenVectors: Float32Array[] = [];

  private constructor(
    private readonly workload: Workload,
    private readonly base: Float32Array[],
  ) {}

  static async open(workload: Workload): Promise<Oracle> {
    return new Oracle(workload, await readVectors(workload.dataset.folder, 'base.fbin'));
  }

  /**
   * `found` has the ids of each call from the first on. A hit counts if it passes the filter and is
   * no farther than the true k-th neighbour, among the data set and `written` more rows.
   */
  async recall(kind: FilterKind, found: number[][], written = 0): Promise<number> {
    const nearest = await this.nearestInDataset(kind);
    const { rows } = this.workload.dataset;
    let hits = 0;
    let expected = 0;
    for (const [call, ids] of found.entries()) {
      const condition = conditionOf(kind, call) ?? {};
      const truth = this.nearestAmong(rows, rows + written, call, condition, nearest[call]);
      const last = truth[truth.length - 1];
      const limit = last + TIE_TOLERANCE * Math.abs(last);
      for (const id of new Set(ids)) {
        if (passes(condition, id) && this.distance(call, id) <= limit) hits++;
      }
      expected += truth.length;
    }
    return hits / expected;
  }

  private nearestInDataset(kind: FilterKind): Promise<number[][]> {
    const { name } = this.workload.dataset;
    const key = fingerprint([EDITION, kind, SCORED_CALLS, MAIN_GOAL.k]);
    return cachedJson(cachePath('datasets', name, `request-truth-${key}.json`), async () =>
      Array.from({ length: SCORED_CALLS }, (_, call) =>
        this.nearestPassing(call, conditionOf(kind, call) ?? {}),
      ),
    );
  }

  /** The data set's own exact neighbours spare a scan, if k of them pass. */
  private nearestPassing(call: number, condition: Condition): number[] {
    const { k } = MAIN_GOAL;
    const passing = this.workload.neighbours(call).filter((id) => passes(condition, id));
    if (passing.length < k) return this.nearestAmong(0, this.base.length, call, condition, []);
    const distances = Array.from(passing, (id) => this.distance(call, id));
    return distances.sort((a, b) => a - b).slice(0, k);
  }

  /** The least k distances, in order, among `known` and the passing rows from `first` to `end`. */
  private nearestAmong(
    first: number,
    end: number,
    call: number,
    condition: Condition,
    known: number[],
  ): number[] {
    const { k } = MAIN_GOAL;
    const nearest = [...known];
    for (let id = first; id < end; id++) {
      if (!passes(condition, id)) continue;
      const distance = this.distance(call, id);
      if (nearest.length === k && distance >= nearest[k - 1]) continue;
      nearest.push(distance);
      nearest.sort((a, b) => a - b);
      nearest.splice(k);
    }
    return nearest;
  }

  private distance(call: number, id: number): number {
    const { base, workload, writtenVectors } = this;
    const row =
      id < base.length ? base[id] : (writtenVectors[id - base.length] ??= newVector(base, id));
    return rankingDistance(workload.dataset.metric, workload.query(call), row);
  }
}
