import type { Dataset } from '../data/dataset.js';
import type { Workload } from '../data/workload.js';
import type { Engine, Peer } from '../engines/engine.js';
import { nearlist } from '../engines/roster.js';
import { type Build, Runner } from '../engines/runner.js';
import type { Goal } from '../tuning/goals.js';
import { screen } from '../tuning/screening.js';
import type { Finalists } from '../tuning/trials.js';
import type { Description, Options } from '../workers/protocol.js';

export interface BenchOptions {
  /** The names of the engines to run. */
  engines: string[];
  /** For builds, and for the batches that are not held to one thread. */
  threads: number;
  rounds: number;
  growthRows: number[];
}

export type EngineStatus = Description | { missing: string };

/** What the sections share while they measure one data set. */
export class Bench {
  /** Every engine that has been tried, with its version or the reason that it could not run. */
  readonly statuses: Record<string, EngineStatus> = {};
  private readonly builds = new Map<string, Build>();

  constructor(
    readonly workload: Workload,
    readonly options: BenchOptions,
  ) {}

  get dataset(): Dataset {
    return this.workload.dataset;
  }

  includes({ name }: Engine): boolean {
    return this.options.engines.includes(name) && !('missing' in (this.statuses[name] ?? {}));
  }

  /** Keeps a worker of each engine alive for the length of `work`. */
  async withRunners<T>(
    engines: Engine[],
    threads: number,
    work: (runners: Runner[]) => Promise<T>,
  ): Promise<T> {
    const runners: Runner[] = [];
    try {
      for (const engine of engines) {
        const runner = await Runner.start(engine, this.dataset, threads);
        runners.push(runner);
        this.statuses[engine.name] = runner.description;
      }
      return await work(runners);
    } finally {
      await Promise.all(runners.map(({ worker }) => worker.stop()));
    }
  }

  withRunner<T>(engine: Engine, threads: number, work: (runner: Runner) => Promise<T>): Promise<T> {
    return this.withRunners([engine], threads, ([runner]) => work(runner));
  }

  /** nearlist's indexes are never taken from an earlier run, because its code may have changed. */
  async buildNearlist(index: Options = {}): Promise<Build> {
    const key = JSON.stringify(index);
    if (!this.builds.has(key)) {
      const build = await this.withRunner(nearlist, this.options.threads, (runner) =>
        runner.rebuild(index),
      );
      this.builds.set(key, build);
    }
    return this.builds.get(key)!;
  }

  /** The peer's finalists for each goal, or nothing if it was not chosen or cannot run. */
  async finalists(
    peer: Peer,
    goals: Goal[],
    workload = this.workload,
  ): Promise<Finalists[] | undefined> {
    if (!this.includes(peer)) return undefined;
    try {
      const finalists: Finalists[] = [];
      await this.withRunner(peer, this.options.threads, (builder) =>
        this.withRunner(peer, 1, async (runner) => {
          for (const goal of goals)
            finalists.push(await screen(peer, { runner, builder }, workload, goal));
        }),
      );
      return finalists;
    } catch (error) {
      const missing = error instanceof Error ? error.message : String(error);
      console.error(`  ${peer.label} is missing from this run: ${missing}`);
      this.statuses[peer.name] = { missing };
      return undefined;
    }
  }
}
