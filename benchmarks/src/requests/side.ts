import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import type { Build } from '../engines/runner.js';
import { runCommand } from '../python-environment.js';
import type { Bench } from '../sections/bench.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import type { Options } from '../workers/protocol.js';
import type { SearchSettings } from './catalogue.js';
import { byKind, type FilterKind } from './conditions.js';
import type { RequestEngine } from './engines.js';
import type { Oracle } from './oracle.js';
import { screenPeer } from './screening.js';

/** One engine with its database built and its settings chosen. */
export interface Side {
  engine: RequestEngine;
  folder: string;
  index: Options;
  settings: SearchSettings;
  build: Build;
  /** What screening measured, for a peer whose index and build time come from the cache. */
  screenedRecalls?: Record<FilterKind, number>;
}

/** Builds nearlist or the release afresh, so that their build times can be compared. */
export async function buildSide(
  bench: Bench,
  engine: RequestEngine,
  scratch: string,
): Promise<Side> {
  const folder = join(scratch, engine.name);
  const build = await bench.withRunner(engine, bench.options.threads, (builder) =>
    builder.buildInto(folder, {}),
  );
  await flush(folder);
  const settings = byKind(() => ({ recall: MAIN_GOAL.recall }));
  return { engine, folder, index: {}, settings, build };
}

/** Gives nothing if the peer was not chosen or cannot run. */
export function peerSide(
  bench: Bench,
  engine: RequestEngine,
  oracle: Oracle,
  scratch: string,
): Promise<Side | undefined> {
  return bench.withPeer(engine, bench.options.threads, async (builder) => {
    const candidates = engine.candidates?.(bench.dataset);
    if (!candidates) return buildSide(bench, engine, scratch);
    const { index, trials } = await screenPeer(bench, builder, candidates, oracle);
    return {
      engine,
      folder: builder.indexFolder(index),
      index,
      settings: byKind((kind) => trials[kind].search),
      build: await builder.ensureBuilt(index),
      screenedRecalls: byKind((kind) => trials[kind].recall),
    };
  });
}

/** The side on a copy of its database. */
export async function copyOf(side: Side, folder: string): Promise<Side> {
  await cp(side.folder, folder, { recursive: true });
  await flush(folder);
  return { ...side, folder };
}

/** Otherwise the kernel writes the files out while something is being timed. */
function flush(folder: string): Promise<void> {
  return runCommand('sync', ['--file-system', folder]);
}
