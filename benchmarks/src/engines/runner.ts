import { mkdir, rm } from 'node:fs/promises';
import type { Dataset } from '../data/dataset.js';
import type { Accuracy, Workload } from '../data/workload.js';
import { fingerprint } from '../fingerprint.js';
import { folderBytes } from '../folder-bytes.js';
import { cachedJson } from '../json-file.js';
import { cachePath } from '../paths.js';
import type {
  BuildReply,
  BuildRequest,
  Description,
  Options,
  SearchReply,
  SearchRequest,
} from '../workers/protocol.js';
import { WorkerProcess } from '../workers/worker-process.js';
import { describeSetting, type Engine, type Setting } from './engine.js';

const WARM_UP_MS = 300;

export interface Build extends BuildReply {
  threads: number;
  diskBytes: number;
}

export interface Searches {
  workload: Workload;
  k: number;
  single?: boolean;
  /** The range of queries; all of them by default. */
  first?: number;
  count?: number;
}

/** One engine at work on one data set, in a process of its own. */
export class Runner {
  private readonly warmModes = new Set<Searches['single']>();

  private constructor(
    readonly engine: Engine,
    readonly dataset: Dataset,
    readonly threads: number,
    readonly worker: WorkerProcess,
    readonly description: Description,
  ) {}

  static async start(engine: Engine, dataset: Dataset, threads: number): Promise<Runner> {
    const worker = await startWorker(engine, dataset, threads);
    return new Runner(engine, dataset, threads, worker, await worker.call('describe', {}));
  }

  /** A path in the cache that belongs to this version of the engine and this data set. */
  path(...parts: string[]): string {
    const edition = `${this.engine.name}-${this.description.version}`;
    return cachePath('indexes', this.dataset.name, edition, ...parts);
  }

  indexFolder(index: Options): string {
    return this.path(fingerprint(index), 'index');
  }

  /** Builds an index unless the cache has it. */
  ensureBuilt(index: Options): Promise<Build> {
    return cachedJson(this.path(fingerprint(index), 'build.json'), async () => {
      await mkdir(this.path('parts'), { recursive: true });
      return this.buildInto(this.indexFolder(index), index, this.path('parts'));
    });
  }

  /** Builds an index from scratch, whatever the cache has. */
  rebuild(index: Options): Promise<Build> {
    return this.buildInto(this.indexFolder(index), index);
  }

  async buildInto(folder: string, index: Options, parts?: string): Promise<Build> {
    const options = describeSetting({ index, search: {} }) || 'default options';
    console.error(`  ${this.engine.label}: building with ${options}`);
    await rm(folder, { recursive: true, force: true });
    await mkdir(folder, { recursive: true });
    // These two say which data goes in. They are among the options so that they name the folder.
    const { rows, field, ...engineOptions } = index as Options &
      Pick<BuildRequest, 'rows' | 'field'>;
    const reply = await this.worker.call('build', {
      folder,
      index: engineOptions,
      parts,
      rows,
      field,
    });
    return { ...reply, threads: this.threads, diskBytes: await folderBytes(folder) };
  }

  request({ index, search }: Setting, searches: Searches): SearchRequest {
    const { workload, k, single = false, first = 0, count = workload.size } = searches;
    const { queriesPath: queries, filter } = workload;
    return { folder: this.indexFolder(index), search, k, queries, first, count, single, filter };
  }

  time(setting: Setting, searches: Searches): Promise<SearchReply> {
    return this.worker.call('search', this.request(setting, searches));
  }

  /** Searches once, or the first time in each mode for long enough that V8 optimises the code. */
  async warmUp(setting: Setting, searches: Searches): Promise<void> {
    const end = performance.now() + (this.warmModes.has(searches.single) ? 0 : WARM_UP_MS);
    this.warmModes.add(searches.single);
    do await this.time(setting, searches);
    while (performance.now() < end);
  }

  /** The k ids found for each query, nearest first. */
  async find(setting: Setting, searches: Searches): Promise<Int32Array> {
    return decodeIds((await this.time(setting, searches)).ids);
  }

  /** Searches for the first queries, and scores the results. */
  async evaluate(
    setting: Setting,
    searches: Omit<Searches, 'first'>,
  ): Promise<Accuracy & { cost: number }> {
    const { ids, cpuSeconds } = await this.time(setting, searches);
    const found = decodeIds(ids);
    const cost = cpuSeconds / (found.length / searches.k);
    return { ...searches.workload.score(found, searches.k), cost };
  }
}

export async function startWorker(
  engine: Engine,
  dataset: Dataset,
  threads: number,
): Promise<WorkerProcess> {
  const command = [...(await engine.install()), dataset.folder, dataset.metric, String(threads)];
  return new WorkerProcess(engine.label, command, threads);
}

function decodeIds(base64: string): Int32Array {
  return new Int32Array(Uint8Array.from(Buffer.from(base64, 'base64')).buffer);
}
