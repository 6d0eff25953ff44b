import { existsSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Dataset } from '../data/dataset.js';
import type { Workload } from '../data/workload.js';
import { type Axis, describeSetting, type Peer, type Setting } from '../engines/engine.js';
import { fingerprint } from '../fingerprint.js';
import { cachedJson } from '../json-file.js';
import { cachePath } from '../paths.js';
import type { Options } from '../workers/protocol.js';
import { describeGoal, type Goal, MAIN_GOAL, sameGoal } from './goals.js';
import { type Crew, type Finalists, Trials } from './trials.js';
import { withSearch } from './tuner.js';

export interface Screened extends Finalists {
  /** Every index that was tried. */
  indexes: Options[];
}

/**
 * Finds a peer's best settings by varying one option at a time. Cost is CPU time on one thread,
 * which other work on the machine disturbs little. The result is cached.
 */
export function screen(peer: Peer, crew: Crew, workload: Workload, goal: Goal): Promise<Screened> {
  const sweep = peer.sweep(workload.dataset);
  return cachedJson(screeningPath(peer, crew, workload, goal), async () => {
    const explores = !peer.slowBuilds || sameGoal(goal, MAIN_GOAL);
    const inherited = explores ? [] : (await screen(peer, crew, workload, MAIN_GOAL)).indexes;

    console.error(`  ${peer.label}: screening for ${describeGoal(goal)}`);
    const effort = {
      'probes and candidates': { probes: 16, candidates: 30 + 2 * goal.k },
      probes: { probes: 16 },
      ef: { ef: 4 * goal.k },
    }[peer.effort] as Setting['search'];
    const trials = new Trials(
      crew,
      workload,
      goal,
      withSearch(sweep.start, effort),
      peer.forContext,
    );
    await trials.begin();
    for (const index of inherited)
      await trials.attempt({ ...trials.leader('batch').setting, index });
    for (const axis of explores ? sweep.axes : []) {
      const modes = peer.slowBuilds ? (['batch'] as const) : (['batch', 'single'] as const);
      for (const mode of modes) await vary(trials, axis, mode);
    }

    const finalists = await trials.finalists();
    const best = finalists.batch.at(0);
    console.error(`    ${best ? describeSetting(best.setting) : 'out of reach'}`);
    return { ...finalists, indexes: trials.indexes() };
  });
}

/** Where the result of `screen` is cached. */
export function screeningPath(
  peer: Peer,
  { runner }: Crew,
  workload: Workload,
  goal: Goal,
): string {
  const sweep = peer.sweep(workload.dataset);
  const key = fingerprint([sweep, goal, workload.filter, runner.description.simd]);
  return runner.path(`finalists-${key}.json`);
}

export async function forgetScreening(dataset: Dataset, engines: string[]): Promise<void> {
  const folder = cachePath('indexes', dataset.name);
  for (const path of existsSync(folder) ? await readdir(folder, { recursive: true }) : []) {
    const chosen = engines.some((name) => path.startsWith(`${name}-`));
    if (chosen && basename(path).startsWith('finalists-')) await rm(join(folder, path));
  }
}

async function vary(trials: Trials, axis: Axis, mode: keyof Finalists): Promise<void> {
  const { part, name, values, ordered } = axis;
  const { setting: from, cost: leaderCost } = trials.leader(mode);
  const position = values.indexOf(from[part][name]);
  const paths = ordered
    ? [values.slice(position + 1), values.slice(0, position).reverse()]
    : [values];
  for (const path of paths) {
    let previousCost = leaderCost;
    for (const value of path) {
      const setting = { ...from, [part]: { ...from[part], [name]: value } };
      // A search option changes how the work is done, and hardly what is found.
      const trial = await trials.attempt(setting, part === 'index');
      const cost = trial?.costs[mode] ?? Infinity;
      if (ordered && cost >= previousCost) break;
      previousCost = cost;
    }
    if (trials.leader(mode).cost < leaderCost) break;
  }
}
