import { describeSetting } from '../engines/engine.js';
import type { Runner } from '../engines/runner.js';
import { fingerprint } from '../fingerprint.js';
import { cachedJson } from '../json-file.js';
import type { Bench } from '../sections/bench.js';
import { clamp } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { leastEffort } from '../tuning/least-effort.js';
import type { Options } from '../workers/protocol.js';
import type { Candidate } from './candidates.js';
import { byKind, FILTER_KINDS, type FilterKind } from './conditions.js';
import { EDITION } from './fields.js';
import { type Oracle, SCORED_CALLS } from './oracle.js';
import { ask } from './protocol.js';

/** Search options that reach the recall, and their CPU seconds a call. */
interface Trial {
  search: Options;
  recall: number;
  cost: number;
}

/** One index, at its cheapest under each kind of filter. */
export interface Screened {
  index: Options;
  trials: Record<FilterKind, Trial>;
}

const ROUGH = { count: 150, tolerance: 0.1 };
const FINE = { count: SCORED_CALLS, tolerance: 0.02 };
const MOST_EF = 2048;
/** Options that cost this many times the best so far, over a few calls, are tried no further. */
const HOPELESS = 4;
const FEW_CALLS = 5;
/** Searches dearer than this many CPU seconds are tuned on fewer calls, down to a share of them. */
const DEAR = { cost: 0.002, leastShare: 0.3 };

/** The options that name an index's folder, apart from those of the other sections. */
function withFields(index: Options): Options {
  return { ...index, fields: EDITION };
}

/**
 * Finds the one index that serves the kinds of filter best, by the product of their costs, and for
 * each kind the least effort that reaches the recall. Indexes and findings are cached.
 */
export async function screenPeer(
  bench: Bench,
  builder: Runner,
  candidates: Candidate[],
  oracle: Oracle,
): Promise<Screened> {
  const tune = (index: Options, searches: Record<FilterKind, Options[]>, depth: typeof ROUGH) => {
    const key = fingerprint([index, searches, depth, MAIN_GOAL]);
    return cachedJson(builder.path(`finalists-requests-${key}.json`), async () => {
      await builder.ensureBuilt(index);
      return bench.withRunner(builder.engine, 1, async (runner) => {
        const folder = runner.indexFolder(index);
        await ask(runner, 'open', { folder, settings: byKind(() => searches.none[0]) });
        return new IndexTuner(runner, oracle, index, depth).tune(searches);
      });
    });
  };

  let best: (Screened & Candidate) | undefined;
  for (const { index, searches } of candidates) {
    const rough = await tune(
      withFields(index),
      byKind(() => searches),
      ROUGH,
    );
    if (rough && (!best || overallCost(rough) < overallCost(best))) best = { ...rough, searches };
  }
  if (!best) throw new Error(`No setting reaches recall ${MAIN_GOAL.recall}.`);
  const { index, trials, searches } = best;
  // The options that led on few calls may miss the recall on more, so the others stay in.
  const leaderFirst = byKind((kind) => {
    const leader = trials[kind].search;
    return [leader, ...searches.filter((other) => !sameWay(other, leader))];
  });
  const fine = await tune(index, leaderFirst, FINE);
  if (!fine) throw new Error(`The best index misses recall ${MAIN_GOAL.recall} on more calls.`);
  return fine;
}

function sameWay(a: Options, b: Options): boolean {
  return a.refine === b.refine && a.exact === b.exact;
}

function overallCost({ trials }: Screened): number {
  return FILTER_KINDS.reduce((product, kind) => product * trials[kind].cost, 1);
}

/** Tunes the searches of the index that a worker has open. */
class IndexTuner {
  constructor(
    private readonly runner: Runner,
    private readonly oracle: Oracle,
    private readonly index: Options,
    private readonly depth: typeof ROUGH,
  ) {}

  /** Gives null if the recall is out of reach under some kind of filter. */
  async tune(searches: Record<FilterKind, Options[]>): Promise<Screened | null> {
    const trials = new Map<FilterKind, Trial>();
    for (const kind of FILTER_KINDS) {
      const trial = await this.cheapest(kind, searches[kind]);
      if (!trial) return null;
      trials.set(kind, trial);
      const setting = describeSetting({ index: this.index, search: trial.search });
      console.error(`    ${kind}: ${setting}, ${Math.round(1 / trial.cost)} calls a second`);
    }
    return { index: this.index, trials: byKind((kind) => trials.get(kind)!) };
  }

  private async cheapest(kind: FilterKind, searches: Options[]): Promise<Trial | undefined> {
    let best: Trial | undefined;
    for (const start of searches) {
      const costLimit = best?.cost ?? Infinity;
      await this.measure(kind, start, FEW_CALLS);
      const glimpse = await this.measure(kind, start, FEW_CALLS);
      if (glimpse.cost > HOPELESS * costLimit) continue;
      const share = clamp(DEAR.cost / glimpse.cost, DEAR.leastShare, 1);
      const count = Math.round(share * this.depth.count);
      const trial = await this.lower(kind, start, count, costLimit);
      if (!trial) continue;
      // Noise only adds time, so the least of two runs counts.
      const again = await this.measure(kind, trial.search, count);
      const cost = Math.min(trial.cost, again.cost);
      if (cost < costLimit) best = { ...trial, cost };
    }
    return best;
  }

  private async lower(
    kind: FilterKind,
    start: Options,
    count: number,
    costLimit: number,
  ): Promise<Trial | undefined> {
    const { tolerance } = this.depth;
    const option = ['ef', 'probes'].find((name) => name in start);
    if (!option) return { search: start, ...(await this.measure(kind, start, count)) };
    const at = (effort: number) => ({ ...start, [option]: effort });
    const found = await leastEffort((effort) => this.measure(kind, at(effort), count), {
      target: MAIN_GOAL.recall,
      start: Number(start[option]),
      least: option === 'ef' ? MAIN_GOAL.k : 1,
      most: option === 'ef' ? MOST_EF : Number(this.index.lists),
      tolerance,
      costLimit,
    });
    return found && { search: at(found.effort), recall: found.recall, cost: found.cost };
  }

  private async measure(
    filter: FilterKind,
    search: Options,
    count: number,
  ): Promise<Omit<Trial, 'search'>> {
    const { found, cpuSeconds } = await ask(this.runner, 'find', {
      step: { action: 'search', filter, payload: 'ids' },
      settings: byKind(() => search),
      count,
    });
    return { recall: await this.oracle.recall(filter, found), cost: cpuSeconds / count };
  }
}
