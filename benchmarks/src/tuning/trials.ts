import type { Workload } from '../data/workload.js';
import type { Setting } from '../engines/engine.js';
import type { Runner } from '../engines/runner.js';
import { fingerprint } from '../fingerprint.js';
import { clamp } from '../statistics.js';
import type { Options } from '../workers/protocol.js';
import type { Goal } from './goals.js';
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
const SECONDS_PER_EVALUATION = 0.03;
const LEAST_QUERIES = 250;
/** Recall from fewer missed neighbours than this is too noisy to rank settings by. */
const LEAST_MISSES = 40;
const BRIEF_QUERIES = 30;
/** A peer that is there for context is tuned on as many queries as fit in this time. */
const BRIEF_SECONDS = 0.5;

/** The settings that a peer has tried for one goal, on a sample of the queries. */
export class Trials {
  private readonly tried = new Map<string, { index: Options; trial?: Trial }>();
  private count: number;
  private yardstick?: Trial;

  constructor(
    private readonly crew: Crew,
    private readonly workload: Workload,
    private readonly goal: Goal,
    private readonly start: Setting,
    private readonly brief = false,
  ) {
    const enough = Math.max(LEAST_QUERIES, Math.round(LEAST_MISSES / (goal.k * (1 - goal.recall))));
    this.count = Math.min(brief ? BRIEF_QUERIES : enough, workload.size);
  }

  /** Tunes the first setting, and from its cost decides how many queries a trial can afford. */
  async begin(): Promise<void> {
    await this.crew.builder.ensureBuilt(this.start.index);
    const rough = await this.tuner(this.count).cheapest(this.start);
    if (rough && !this.brief) {
      const affordable = Math.round(SECONDS_PER_EVALUATION / rough.cost);
      this.count = clamp(affordable, this.count, this.workload.size);
      await this.attempt(rough.setting);
    } else {
      await this.record(this.start, rough);
    }
  }

  leader(mode: keyof Finalists): { setting: Setting; cost: number } {
    const best = this.ranked(mode).at(0);
    return { setting: best?.setting ?? this.start, cost: best?.costs[mode] ?? Infinity };
  }

  indexes(): Options[] {
    return [...this.tried.values()].map(({ index }) => index);
  }

  /** Builds, tunes and times a setting, unless it has been tried. */
  async attempt(setting: Setting, retune = true): Promise<Trial | undefined> {
    if (!this.tried.has(keyOf(setting))) {
      await this.crew.builder.ensureBuilt(setting.index);
      const { cost } = this.leader('batch');
      const tuned =
        retune || cost === Infinity
          ? await this.tuner(this.count).cheapest(setting, HOPELESS * cost)
          : { setting, recall: this.goal.recall, cost };
      await this.record(setting, tuned);
    }
    return this.tried.get(keyOf(setting))?.trial;
  }

  /** Tunes the leading trials on every query, and ranks them again. */
  async finalists(): Promise<Finalists> {
    const { size } = this.workload;
    const polished: Trial[] = [];
    for (const { setting, cost } of this.leadingTrials()) {
      const count = this.brief
        ? clamp(Math.round(BRIEF_SECONDS / cost), 3 * this.count, size)
        : size;
      const tuner = this.tuner(count);
      for (const tuned of this.brief
        ? [(await tuner.trim(setting)) ?? (await tuner.cheapest(setting))]
        : await tuner.polish(setting)) {
        if (tuned) polished.push(await this.timed(tuned));
      }
    }
    const best = (mode: keyof Finalists) =>
      this.ranked(mode, polished)
        .slice(0, FINALISTS)
        .map(({ setting, recall, costs }) => ({ setting, recall, cost: costs[mode] }));
    return { batch: best('batch'), single: best('single') };
  }

  /** The leader in each mode, and in batches the best of another index, in case noise misled. */
  private leadingTrials(): Set<Trial> {
    const batch = this.ranked('batch');
    const other = batch.find(
      ({ setting }) => fingerprint(setting.index) !== fingerprint(batch[0].setting.index),
    );
    return new Set(
      [batch.at(0), other, this.ranked('single').at(0)].filter((trial) => trial !== undefined),
    );
  }

  private async record(setting: Setting, tuned: Tuned | undefined): Promise<void> {
    this.tried.set(keyOf(setting), {
      index: setting.index,
      trial: tuned && (await this.timed(tuned)),
    });
  }

  /**
   * A shared machine's speed drifts, so each setting is timed in turn with the first one, and its
   * cost is that one's times their ratio. Noise only adds time, so the least of two runs counts.
   */
  private async timed(tuned: Tuned): Promise<Trial> {
    const { yardstick, workload, goal } = this;
    const cost = async (mode: keyof Finalists, count: number) => {
      const searches = { workload, k: goal.k, single: mode === 'single', count };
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
      costs: { batch, single: await cost('single', Math.ceil(this.count / 4)) },
    };
    if (!this.brief) this.yardstick ??= trial;
    return trial;
  }

  private ranked(
    mode: keyof Finalists,
    trials = [...this.tried.values()].map(({ trial }) => trial),
  ): Trial[] {
    return trials
      .filter((trial) => trial !== undefined)
      .sort((a, b) => a.costs[mode] - b.costs[mode]);
  }

  private tuner(count: number): Tuner {
    return new Tuner(this.crew.runner, this.workload, this.goal, count);
  }
}

/** Probes and rerank depth are tuned for each trial, so they do not tell trials apart. */
function keyOf(setting: Setting): string {
  return fingerprint(withSearch(setting, { probes: 0, candidates: 0 }));
}
