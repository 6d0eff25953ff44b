import { existsSync } from 'node:fs';
import type { Dataset } from '../data/dataset.js';
import type { Workload } from '../data/workload.js';
import type { Engine, Peer } from '../engines/engine.js';
import { release } from '../engines/release.js';
import { nearlist } from '../engines/roster.js';
import { type Build, Runner } from '../engines/runner.js';
import type { Goal } from '../tuning/goals.js';
import { screen, screeningPath } from '../tuning/screening.js';
import type { Crew, Finalists } from '../tuning/trials.js';
import type { Description, Options } from '../workers/protocol.js';

export interface BenchOptions {
  /** The names of the engines to run. */
  engines: string[];
  /** For builds, and for the batches that are not held to one thread. */
  threads: number;
  rounds: number;
  /** Of the `speed` section. */
  goals: Goal[];
  growthRows: number[];
  pagingRows: number;
  tenantCounts: number[];
  /** The `paging` section builds nearlist's databases again, though the cache has them. */
  rebuild?: boolean;
  /** A peer may try only a short list of settings, where its full screening is not cached. */
  shortScreening: boolean;
  /** The `requests` section warms up and times each request for less long. */
  shortRounds: boolean;
  /** The `requests` section also opens ten times the rows. */
  tenfold?: boolean;
}

export type EngineStatus = Description | { missing: string };

/** What the sections share while they measure one data set. */
export class Bench {
  /** Every engine that has been tried, with its version or the reason that it could not run. */
  readonly statuses: Record<string, EngineStatus> = {};
  /** The peers that have tried only a short list of settings. */
  readonly shortScreened = new Set<string>();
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

  /** Like `withRunner`, but gives nothing if the peer was not chosen or cannot run. */
  async withPeer<T>(
    peer: Engine,
    threads: number,
    work: (runner: Runner) => Promise<T>,
  ): Promise<T | undefined> {
    if (!this.includes(peer)) return undefined;
    try {
      return await this.withRunner(peer, threads, work);
    } catch (error) {
      const missing = error instanceof Error ? error.message : String(error);
      console.error(`  ${peer.label} is missing from this run: ${missing}`);
      this.statuses[peer.name] = { missing };
      return undefined;
    }
  }

  /** nearlist, and then the release if it was chosen and can run. */
  async nearlistBuilds(): Promise<Engine[]> {
    await this.withRunner(nearlist, 1, async () => {});
    const releaseRuns = await this.withPeer(release, 1, async () => true);
    return releaseRuns ? [nearlist, release] : [nearlist];
  }

  /** The peer's finalists for each goal. */
  finalists(peer: Peer, goals: Goal[], workload = this.workload): Promise<Finalists[] | undefined> {
    return this.withPeer(peer, this.options.threads, (builder) =>
      this.withRunner(peer, 1, async (runner) => {
        const finalists: Finalists[] = [];
        for (const goal of goals)
          finalists.push(await this.screen(peer, { runner, builder }, workload, goal));
        return finalists;
      }),
    );
  }

  private screen(peer: Peer, crew: Crew, workload: Workload, goal: Goal): Promise<Finalists> {
    const isCached = existsSync(screeningPath(peer, crew, workload, goal));
    if (isCached || !this.options.shortScreening || !peer.shortSweep)
      return screen(peer, crew, workload, goal);
    this.shortScreened.add(peer.name);
    return screen({ ...peer, sweep: peer.shortSweep }, crew, workload, goal);
  }
}
