// Built databases stay in the cache, so that searches can be measured again without a build.
import { mkdir, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { filteredWorkload } from '../data/filtered-workload.js';
import type { Engine } from '../engines/engine.js';
import { nearlist, zvec } from '../engines/roster.js';
import { describeEnvironment } from '../environment.js';
import type { DiskAnnSetting, start as startDiskAnn } from '../experiments/diskann-build.js';
import type { BuildPhase, start as startBuilder } from '../experiments/paged-build.js';
import { folderBytes } from '../folder-bytes.js';
import { cachedJson } from '../json-file.js';
import { cachePath } from '../paths.js';
import type { Bench } from '../sections/bench.js';
import { withExperiment } from '../workers/experiment-process.js';
import type { Description, Timing } from '../workers/protocol.js';
import { BUCKET_FILTER, type PagedSet } from './sets.js';

export const BUILD_PHASES: BuildPhase[] = ['loading', 'training', 'merging'];

export interface PagedBuild {
  /** The peer's build is one phase, `training`. */
  phases: Partial<Record<BuildPhase, Timing & { peakBytes: number }>>;
  diskBytes: number;
  /** The commit of the suite that ran the build. */
  commit?: string;
}

export interface PagedDatabase {
  engine: Engine;
  folder: string;
  build: PagedBuild & { isFromCache: boolean };
  diskAnn?: DiskAnnSetting;
}

export async function pagedDatabase(
  bench: Bench,
  engine: Engine,
  set: PagedSet,
): Promise<PagedDatabase> {
  const { threads, rebuild } = bench.options;
  const folder = databaseFolder(bench, engine, set);
  if (rebuild && engine === nearlist) await rm(dirname(folder), { recursive: true, force: true });
  // This also writes the column of buckets.
  await filteredWorkload(set.dataset, BUCKET_FILTER);
  const plan = { module: 'paged-build', engine, setup: { folder, set, threads }, cores: threads };
  const build = await cachedBuild(engine, folder, () =>
    withExperiment<typeof startBuilder, PagedBuild['phases']>(plan, async (builder) => {
      const phases: PagedBuild['phases'] = {};
      for (const phase of BUILD_PHASES) {
        const { result, peak } = await builder.peakMemory(builder.call('perform', phase));
        phases[phase] = { ...result, peakBytes: peak };
      }
      return phases;
    }),
  );
  return { engine, folder, build };
}

/** Gives nothing if zvec was not chosen or cannot run. */
export function diskAnnDatabase(bench: Bench, set: PagedSet): Promise<PagedDatabase | undefined> {
  const { threads } = bench.options;
  return bench.withPeer(zvec, 1, async () => {
    const folder = databaseFolder(bench, zvec, set);
    const setup = { folder, dataset: set.dataset, threads };
    const plan = { module: 'diskann-build', engine: zvec, setup, cores: threads };
    const build = await cachedBuild(zvec, folder, () =>
      withExperiment<typeof startDiskAnn, PagedBuild['phases']>(plan, async (builder) => {
        const { result, peak } = await builder.peakMemory(builder.call('build'));
        return { training: { ...result, peakBytes: peak } };
      }),
    );
    const diskAnn = await withExperiment<typeof startDiskAnn, DiskAnnSetting>(plan, (tuner) =>
      tuner.call('tune'),
    );
    return { engine: zvec, folder, build, diskAnn };
  });
}

function databaseFolder({ statuses }: Bench, { name }: Engine, { dataset }: PagedSet): string {
  const { version } = statuses[name] as Description;
  return cachePath('indexes', dataset.name, `${name}-${version}`, 'paging', 'database');
}

async function cachedBuild(
  engine: Engine,
  folder: string,
  build: () => Promise<PagedBuild['phases']>,
): Promise<PagedDatabase['build']> {
  let isFromCache = true;
  const built = await cachedJson<PagedBuild>(join(dirname(folder), 'build.json'), async () => {
    console.error(`  ${engine.label}: building in ${folder}`);
    isFromCache = false;
    await rm(folder, { recursive: true, force: true });
    await mkdir(folder, { recursive: true });
    const { commit } = describeEnvironment();
    return { phases: await build(), diskBytes: await folderBytes(folder), commit };
  });
  return { ...built, isFromCache };
}
