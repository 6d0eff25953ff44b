import type { Workload } from '../data/workload.js';
import { type Axis, describeSetting, type Peer, type Setting } from '../engines/engine.js';
import type { Runner } from '../engines/runner.js';
import { fingerprint } from '../fingerprint.js';
import { cachedJson } from '../json-file.js';
import { clamp } from '../statistics.js';
import { describeGoal, type Goal } from './goals.js';
import { type Tuned, Tuner, withSearch } from './tuner.js';

/** A peer's best few settings for one goal, in each way of sending queries. None: out of reach. */
export type Finalists = Record<'batch' | 'single', Tuned[]>;

/** Two workers of one peer: `runner` searches on one thread, and `builder` builds on them all. */
export interface Crew {
  runner: Runner;
  builder: Runner;
}

type Trial = Tuned & { costs: Record<keyof Finalists, number> };

const FINALISTS = 3;
/** A setting this many times dearer than the leader is dropped without more tuning. */
const HOPELESS = 1.5;
const SECONDS_PER_EVALUATION = 0.05;
const LEAST_QUERIES = 200;
/** A slow peer that is there for context is tuned on as many queries as fit in this time. */
const BRIEF_SECONDS = 1;

/**
 * Finds a peer's best settings by varying one option at a time. Cost is CPU time on one thread,
 * which other work on the machine disturbs little. The result is cached.
 */
export function screen(peer: Peer, crew: Crew, workload: Workload, goal: Goal): Promise<Finalists> {
  const { runner } = crew;
  const sweep = peer.sweep(workload.dataset);
  const key = fingerprint([sweep, goal, workload.filter, runner.description.simd]);
  return cachedJson(runner.path(`finalists-${key}.json`), async () => {
    console.error(`  ${peer.label}: screening for ${describeGoal(goal)}`);
    const effort: Setting['search'] =
      peer.effort === 'ef' ? { ef: 4 * goal.k } : { probes: 16, candidates: 30 + 2 * goal.k };
    const screening = new Screening(crew, workload, goal, peer.forContext ?? false);
    await screening.begin(withSearch(sweep.start, effort));
    for (const axis of sweep.axes) await screening.vary(axis);
    const finalists = await screening.finalists();
    const [best] = finalists.batch;
    console.error(`    ${best ? describeSetting(best.setting) : 'out of reach'}`);
    return finalists;
  });
}

class Screening {
  private readonly trials = new Map<string, Trial | undefined>();
  private count: number;
  private start?: Setting;
  private yardstick?: Trial;

  constructor(
    private readonly crew: Crew,
    private readonly workload: Workload,
    private readonly goal: Goal,
    private readonly brief: boolean,
  ) {
    this.count = Math.min(brief ? LEAST_QUERIES / 4 : LEAST_QUERIES, workload.size);
  }

  /** Tunes the first setting, and from its cost decides how many queries screening can afford. */
  async begin(start: Setting): Promise<void> {
    this.start = start;
    await this.crew.builder.ensureBuilt(start.index);
    const rough = await this.tuner(this.count).cheapest(start);
    if (rough && this.brief) {
      this.trials.set('only', await this.timed(rough));
    } else if (rough) {
      const affordable = Math.round(SECONDS_PER_EVALUATION / rough.cost);
      this.count = clamp(affordable, this.count, this.workload.size);
      await this.attempt(rough.setting);
    }
  }

  async vary(axis: Axis): Promise<void> {
    const leaders = (axis.costly ? (['batch'] as const) : (['batch', 'single'] as const)).map(
      (mode) => ({ mode, leader: this.ranked(mode).at(0) }),
    );
    for (const { mode, leader } of leaders) {
      const from = leader?.setting ?? this.start!;
      const position = axis.values.indexOf(from[axis.part][axis.name]);
      const paths = axis.ordered
        ? [axis.values.slice(position + 1), axis.values.slice(0, position).reverse()]
        : [axis.values];
      for (const path of paths) {
        let cost = leader?.costs[mode] ?? Infinity;
        for (const value of path) {
          const trial = await this.attempt({
            ...from,
            [axis.part]: { ...from[axis.part], [axis.name]: value },
          });
          if (axis.ordered && !(trial && trial.costs[mode] < cost)) break;
          cost = trial?.costs[mode] ?? cost;
        }
      }
    }
  }

  /** Tunes the leading trials on every query, and ranks them again. */
  async finalists(): Promise<Finalists> {
    const leading = new Set([
      ...this.ranked('batch').slice(0, 3),
      ...this.ranked('single').slice(0, 2),
    ]);
    const polished: Trial[] = [];
    for (const { setting, cost } of leading) {
      const { size } = this.workload;
      const count = this.brief
        ? clamp(Math.round(BRIEF_SECONDS / cost), 2 * this.count, size)
        : size;
      for (const tuned of await this.tuner(count).polish(setting, !this.brief)) {
        polished.push(await this.timed(tuned));
      }
    }
    const best = (mode: keyof Finalists) =>
      this.ranked(mode, polished)
        .slice(0, this.brief ? 1 : FINALISTS)
        .map(({ setting, recall, costs }) => ({ setting, recall, cost: costs[mode] }));
    return { batch: best('batch'), single: best('single') };
  }

  private async attempt(setting: Setting): Promise<Trial | undefined> {
    const key = fingerprint(withSearch(setting, { probes: 0, candidates: 0 }));
    if (!this.trials.has(key)) {
      await this.crew.builder.ensureBuilt(setting.index);
      const limit = HOPELESS * (this.ranked('single').at(0)?.costs.single ?? Infinity);
      const tuned = await this.tuner(this.count).cheapest(setting, limit);
      this.trials.set(key, tuned && (await this.timed(tuned)));
    }
    return this.trials.get(key);
  }

  /**
   * A shared machine's speed drifts, so each setting is timed in turn with the first one, and its
   * cost is that one's times their ratio. Noise only adds time, so the least of a few runs counts.
   */
  private async timed(tuned: Tuned): Promise<Trial> {
    const { yardstick } = this;
    const cost = async (mode: keyof Finalists, count: number) => {
      const searches = {
        workload: this.workload,
        k: this.goal.k,
        single: mode === 'single',
        count,
      };
      const time = async ({ setting }: Tuned) =>
        (await this.crew.runner.time(setting, searches)).cpuSeconds / count;
      let own = Infinity;
      let reference = Infinity;
      for (let run = 0; run < 2; run++) {
        own = Math.min(own, await time(tuned));
        if (yardstick) reference = Math.min(reference, await time(yardstick));
      }
      return yardstick ? (yardstick.costs[mode] * own) / reference : own;
    };
    const batch = await cost('batch', this.count);
    const trial = {
      ...tuned,
      costs: { batch, single: await cost('single', Math.ceil(this.count / 3)) },
    };
    if (!this.brief) this.yardstick ??= trial;
    return trial;
  }

  private ranked(mode: keyof Finalists, trials = [...this.trials.values()]): Trial[] {
    return trials
      .filter((trial) => trial !== undefined)
      .sort((a, b) => a.costs[mode] - b.costs[mode]);
  }

  private tuner(count: number): Tuner {
    return new Tuner(this.crew.runner, this.workload, this.goal, count);
  }
}
