// A collection of a cluster. It checks a call whole, and then gives each shard its part.
import { recallAgainst, TIE_DEPTH } from '../../../engine/embedded.js';
import { invalid, missingRow, NearlistError } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import {
  type Batch,
  decodeIds,
  joinRows,
  LEAST_SAMPLE_QUERIES,
  loadBatches,
  readBatch,
  readDeletion,
  readIds,
  readMetadataUpdates,
  readOptimizeRequest,
  readQuery,
  readQueryBatch,
  readSearchRequest,
  roomIn,
  sliceRows,
  type VectorRows,
  vectorsIn,
} from '../../../engine/portable.js';
import type * as Public from '../../../engine/types.js';
import { metadataTexts, sendingShape } from '../../grpc/client/requests.js';
import { metadataFromWire } from '../../grpc/columns.js';
import { asGiven, getWithin } from '../../grpc/server/calls/rows.js';
import { placesByShard } from '../placement.js';
import { mergeExplanations, mergeLessons, mergeStats, sum } from './merging.js';
import { Searching } from './searching.js';

type Part = Public.Collection<Public.AnyVector>;
type StoredRow = Public.StoredRow<Public.AnyVector>;
type Hit = Public.Hit<Public.AnyVector>;

const picked = <T>(values: T[], places: number[]): T[] => places.map((at) => values[at]);
const metadataOf = (batch: Batch): (Public.Metadata | undefined)[] =>
  metadataFromWire(metadataTexts(batch));

/** Unlike Promise.all, it leaves no write in flight behind an error. */
async function everyOne<T>(calls: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(calls);
  return Promise.all(calls);
}

export class ClusterCollection implements Part {
  readonly name: string;
  readonly dimension: number;
  readonly metric: Public.Metric;
  readonly sparse: Public.Sparsity | null;
  readonly #shards: Part[];
  readonly #holdersOf: (shard: number) => string[];
  readonly #searching: Searching;

  constructor(shards: Part[], holdersOf: (shard: number) => string[]) {
    ({
      name: this.name,
      dimension: this.dimension,
      metric: this.metric,
      sparse: this.sparse,
    } = shards[0]);
    [this.#shards, this.#holdersOf, this.#searching] = [shards, holdersOf, new Searching(shards)];
  }

  #each<T>(call: (shard: Part, number: number) => Promise<T>): Promise<T[]> {
    return everyOne(this.#shards.map(call));
  }

  /** Calls each shard that has any of the ids, with their places. */
  #byId<T>(ids: Public.Id[], call: (shard: Part, places: number[]) => Promise<T>): Promise<T[]> {
    const places = placesByShard(ids, this.#shards.length);
    return everyOne(
      this.#shards.flatMap((shard, at) => (places[at].length > 0 ? [call(shard, places[at])] : [])),
    );
  }

  #someVectors(vectors: VectorRows, places: number[]): Float32Array {
    return asGiven(joinRows(places.map((at) => sliceRows(vectors, at, at + 1, this.dimension))));
  }

  async #store(batch: Batch): Promise<void> {
    const [ids, metadata] = [
      decodeIds(batch.ids),
      batch.metadata.length > 0 ? metadataOf(batch) : undefined,
    ];
    await this.#byId(ids, (shard, places) =>
      shard.upsert({
        ids: picked(ids, places),
        vectors: this.#someVectors(vectorsIn(batch), places),
        metadata: metadata && picked(metadata, places),
      }),
    );
  }

  async upsert(rows: unknown): Promise<{ count: number }> {
    const batch = readBatch(rows, sendingShape(this));
    await this.#store(batch);
    return { count: batch.count };
  }

  load(source: unknown, options?: unknown): Promise<{ count: number }> {
    return loadBatches(source, options, sendingShape(this), (batch) => this.#store(batch));
  }

  async updateMetadata(updates: unknown): Promise<{ count: number }> {
    const batch = readMetadataUpdates(updates, sendingShape(this));
    const [ids, metadata] = [decodeIds(batch.ids), metadataOf(batch)];
    // So that a wrong id changes nothing on the other shards either.
    if (this.#shards.length > 1) await this.#requireRows(ids);
    await this.#byId(ids, (shard, places) =>
      shard.updateMetadata(places.map((at) => ({ id: ids[at], metadata: metadata[at] }))),
    );
    return { count: batch.count };
  }

  async delete(target: unknown): Promise<number> {
    const { ids, filter } = readDeletion(target);
    return sum(
      await (ids
        ? this.#byId(ids, (shard, places) => shard.delete(picked(ids, places)))
        : this.#each((shard) => shard.delete({ filter: filter as Public.Filter }))),
    );
  }

  async get(
    given: unknown,
    options?: { signal?: AbortSignal },
  ): Promise<(StoredRow | undefined)[]> {
    const ids = readIds(given, 'ids');
    const rows = new Array<StoredRow | undefined>(ids.length);
    const failure = new AbortController();
    const { signal } = failure;
    const cancel = (): void => failure.abort(new NearlistError('ABORTED', 'the call has ended.'));
    options?.signal?.addEventListener('abort', cancel);
    await this.#byId(ids, async (shard, places) => {
      try {
        const found = await getWithin(shard, picked(ids, places), roomIn(options), signal);
        found.forEach((row, at) => (rows[places[at]] = row));
      } catch (error) {
        // The other shards' rows are of no use now.
        failure.abort(error);
      }
    });
    options?.signal?.removeEventListener('abort', cancel);
    signal.throwIfAborted();
    return rows;
  }

  /** Counts them, since the rows themselves may be more than one answer can hold. */
  async #requireRows(ids: Public.Id[]): Promise<void> {
    const distinct = [...new Set(ids)];
    const counts = await this.#byId(distinct, (shard, places) =>
      shard.count({ $id: { $in: picked(distinct, places) } }),
    );
    if (sum(counts) === distinct.length) return;
    if (distinct.length === 1) throw missingRow(distinct[0]);
    const half = distinct.length >> 1;
    await this.#requireRows(distinct.slice(0, half));
    await this.#requireRows(distinct.slice(half));
  }

  async count(filter?: Public.Filter): Promise<number> {
    return sum(await this.#each((shard) => shard.count(filter)));
  }

  /** Every shard's scan begins at once, so that none shows a write made while another is read. */
  async *scan(options?: { filter?: Public.Filter }): AsyncGenerator<StoredRow> {
    const scans = this.#shards.map((shard) => shard.scan(options));
    try {
      const firsts = await everyOne(scans.map((scan) => scan.next()));
      for (const [at, first] of firsts.entries()) {
        if (first.done) continue;
        yield first.value;
        yield* scans[at];
      }
    } finally {
      await Promise.all(scans.map(async (scan) => scan.return?.()));
    }
  }

  async #vectorOf(id: Public.Id): Promise<VectorRows> {
    const [row] = await this.get([id]);
    if (!row) throw missingRow(id);
    return readQuery(row.vector, this) as VectorRows;
  }

  async search(given: unknown, options?: Public.SearchOptions): Promise<Hit[]> {
    const query = readQuery(given, this);
    return this.#searching.one(
      typeof query === 'object' ? query : await this.#vectorOf(query),
      options,
    );
  }

  async searchBatch(queries: unknown, options?: Public.SearchOptions): Promise<Hit[][]> {
    return this.#searching.batch(readQueryBatch(queries, this), options);
  }

  async explain(given: unknown, options?: Public.SearchOptions): Promise<Public.Explanation> {
    const [{ k }, query] = [readSearchRequest(options), readQuery(given, this)];
    const vector = asGiven(typeof query === 'object' ? query : await this.#vectorOf(query));
    return mergeExplanations(await this.#each((shard) => shard.explain(vector, options)), k);
  }

  async measureRecall(given: unknown, options?: Public.SearchOptions): Promise<{ recall: number }> {
    const [{ k, maxDistance, signal }, queries] = [
      readSearchRequest(options),
      readQueryBatch(given, this),
    ];
    if (queries.length === 0) throw invalid('measureRecall needs at least one query.');
    const exact = {
      k: Math.min(LIMITS.k, k + TIE_DEPTH),
      exact: true,
      maxDistance,
      signal,
      filter: options?.filter,
    };
    const truths = await this.#searching.batch(queries, exact);
    const hits = await this.#searching.batch(queries, {
      ...options,
      include: [],
      onPartial: undefined,
    });
    return { recall: recallAgainst(truths, hits, k) };
  }

  /**
   * A query that names the row it should find goes only to the shard of that row. A shard that is
   * left with too few calibrates on them all.
   */
  async #samples(options: Public.OptimizeOptions = {}): Promise<Public.OptimizeOptions[]> {
    const { sample } = readOptimizeRequest(options, this);
    if (!sample?.positives) return this.#shards.map(() => options);
    const positives = decodeIds(sample.positives);
    await this.#requireRows(positives);
    return placesByShard(positives, this.#shards.length).map((places) =>
      places.length < LEAST_SAMPLE_QUERIES
        ? { ...options, positives: undefined }
        : {
            ...options,
            sampleQueries: this.#someVectors(sample.queries, places),
            positives: picked(positives, places),
          },
    );
  }

  async optimize(options?: Public.OptimizeOptions): Promise<Public.OptimizeResult> {
    const samples = await this.#samples(options);
    const stages = new Map<string, Map<number, Public.OptimizeProgress>>();
    const report = (shard: number, progress: Public.OptimizeProgress): void => {
      const { stage } = progress;
      const latest = (stages.get(stage) ?? new Map<number, Public.OptimizeProgress>()).set(
        shard,
        progress,
      );
      stages.set(stage, latest);
      const [done, total] = (['done', 'total'] as const).map((part) =>
        sum([...latest.values()].map((each) => each[part])),
      );
      options?.onProgress?.({ stage, done, total });
    };
    const results = await this.#each((shard, at) =>
      shard.optimize({ ...samples[at], onProgress: (progress) => report(at, progress) }),
    );
    return { learned: mergeLessons(results.map(({ learned }) => learned)) };
  }

  async stats(): Promise<Public.Stats> {
    const parts = await this.#each((shard) => shard.stats());
    return {
      ...mergeStats(parts),
      shards: parts.map(({ rows }, at) => ({ rows, nodes: this.#holdersOf(at) })),
    };
  }

  async pauseUpkeep(): Promise<void> {
    await this.#each((shard) => shard.pauseUpkeep());
  }

  async resumeUpkeep(): Promise<void> {
    await this.#each((shard) => shard.resumeUpkeep());
  }

  on(event: 'upkeep', listener: (event: Public.UpkeepEvent) => void): this {
    for (const shard of this.#shards) shard.on(event, listener);
    return this;
  }

  off(event: 'upkeep', listener: (event: Public.UpkeepEvent) => void): this {
    for (const shard of this.#shards) shard.off(event, listener);
    return this;
  }
}
