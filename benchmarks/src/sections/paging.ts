import { join } from 'node:path';
import { nearlist } from '../engines/roster.js';
import type { DiskAnnSetting } from '../experiments/diskann-build.js';
import { type ColdSearches, measureCold } from '../paging/cold.js';
import { diskAnnDatabase, type PagedDatabase, pagedDatabase } from '../paging/databases.js';
import { PageCache } from '../paging/page-cache.js';
import { type PagedSet, pagedSets } from '../paging/sets.js';
import { measureWarm, type WarmSearches } from '../paging/warm.js';
import type { Bench } from './bench.js';

export interface PagedEngine {
  engine: string;
  build: PagedDatabase['build'];
  /** The peer has no budget to compare with, and is only searched cold. */
  warm?: WarmSearches;
  cold: ColdSearches;
  diskAnn?: DiskAnnSetting;
}

export interface PagedRun {
  rows: number;
  dimension: number;
  isSynthetic: boolean;
  /** For one random page. */
  diskReadSeconds: number;
  /** nearlist comes first. */
  engines: PagedEngine[];
}

/** Builds and searches collections that are larger than their memory budget. */
export async function measurePaging(bench: Bench): Promise<PagedRun[]> {
  const runs = [];
  for (const set of await pagedSets(bench.dataset, bench.options.pagingRows)) {
    runs.push(await PageCache.during((cache) => measureSet(bench, set, cache)));
  }
  return runs;
}

async function measureSet(bench: Bench, set: PagedSet, cache: PageCache): Promise<PagedRun> {
  const { name, rows, dimension } = set.dataset;
  const databases = [];
  const warm: (WarmSearches | undefined)[] = [];
  for (const engine of await bench.nearlistBuilds()) {
    const database = await pagedDatabase(bench, engine, set);
    databases.push(database);
    console.error(`  ${engine.label}: searching ${name} warm`);
    const searches = measureWarm(database, set, bench.options);
    warm.push(await (engine === nearlist ? searches : searches.catch(leaveOut)));
  }
  const peer = set.isSynthetic ? undefined : await diskAnnDatabase(bench, set);
  if (peer) databases.push(peer);

  console.error(`  searching ${name} cold`);
  const cold = await measureCold(databases, set, bench.options, cache);
  const diskReadSeconds = await cache.timeRead(join(bench.dataset.folder, 'base.fbin'));
  const engines = databases.map(({ engine, build, diskAnn }, at) => ({
    engine: engine.name,
    build,
    warm: warm.at(at),
    cold: cold[at],
    diskAnn,
  }));
  return { rows, dimension, isSynthetic: set.isSynthetic, diskReadSeconds, engines };
}

/** Without a budget the release holds every row, and may run out of memory. The other figures stand. */
function leaveOut(error: unknown): undefined {
  console.error(`  Its warm searches are left out: ${String(error)}`);
  process.exitCode = 1;
}
