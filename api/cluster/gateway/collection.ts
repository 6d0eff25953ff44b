// A collection of a cluster. Each shard gets its part of a checked request, and their results are merged.
import {
  comparePositions,
  composeSearch,
  isComposed,
  Listing,
  positionOf,
  recallAgainst,
  searchEach,
  SHARD_IDENTITY,
  TIE_DEPTH,
} from '../../../engine/embedded.js';
import { missingRow, NearlistError } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import {
  type AnyHit,
  type AnyRow,
  type Backend,
  decodeIds,
  describeCall,
  type Endpoint,
  joinVectors,
  LEAST_SAMPLE_QUERIES,
  pickRows,
  type Query,
  readRequest,
  type RequestOf,
  type ResultOf,
  shapingOptionOf,
  type UnaryCall,
} from '../../../engine/portable.js';
import type * as Public from '../../../engine/types.js';
import { tellingOnce } from '../../grpc/partial.js';
import { placesByShard } from '../placement.js';
import {
  mergeExplanations,
  mergeFacets,
  mergeLessons,
  MERGES,
  mergeStats,
  sum,
} from './merging.js';
import { searchShards, searchShardsInBatch } from './searching.js';
import { picked, splitRequest } from './splitting.js';

/** Unlike Promise.all, it leaves no write in flight behind an error. */
async function everyOne<T>(calls: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(calls);
  return Promise.all(calls);
}

export class ClusterBackend implements Backend {
  readonly shape: Backend['shape'];
  readonly joinsSearches = true;

  /** `identity` tells it from an earlier collection of its name. */
  constructor(
    readonly identity: string,
    readonly shards: Endpoint[],
    readonly holdersOf: (shard: number) => string[],
  ) {
    this.shape = shards[0].shape;
  }

  /** The results of the shards that the request concerns. */
  #ask<Name extends UnaryCall>(name: Name, request: RequestOf<Name>): Promise<ResultOf<Name>[]> {
    const { shards } = this;
    const parts = splitRequest(name, request, shards.length, this.shape.dimension);
    return everyOne(parts.flatMap((part, at) => (part ? [shards[at].run(name, part)] : [])));
  }

  async perform<Name extends UnaryCall>(
    name: Name,
    request: RequestOf<Name>,
  ): Promise<ResultOf<Name>> {
    const merge = MERGES[describeCall(name).gives as keyof typeof MERGES];
    return merge((await this.#ask(name, request)) as never) as ResultOf<Name>;
  }

  async updateMetadata(request: RequestOf<'updateMetadata'>): Promise<ResultOf<'updateMetadata'>> {
    // So that a wrong id changes nothing on the other shards either.
    if (this.shards.length > 1) await this.#requireRows(decodeIds(request.updates.ids));
    return this.perform('updateMetadata', request);
  }

  /** Calls each shard that has any of the ids, with their places. */
  #byId<T>(
    ids: Public.Id[],
    call: (shard: Endpoint, places: number[]) => Promise<T>,
  ): Promise<T[]> {
    const places = placesByShard(ids, this.shards.length);
    return everyOne(
      this.shards.flatMap((shard, at) => (places[at].length > 0 ? [call(shard, places[at])] : [])),
    );
  }

  async get({ ids, room, signal: given }: RequestOf<'get'>): Promise<ResultOf<'get'>> {
    const rows = new Array<AnyRow | undefined>(ids.length);
    const failure = new AbortController();
    const { signal } = failure;
    const cancel = (): void => failure.abort(new NearlistError('ABORTED', 'the call has ended.'));
    given?.addEventListener('abort', cancel);
    await this.#byId(ids, async (shard, places) => {
      try {
        const found = await shard.run('get', { ids: picked(ids, places), room, signal });
        found.forEach((row, at) => (rows[places[at]] = row));
      } catch (error) {
        // The other shards' rows are of no use now.
        failure.abort(error);
      }
    });
    given?.removeEventListener('abort', cancel);
    signal.throwIfAborted();
    return rows;
  }

  /** Counts them, since the rows themselves may be more than one answer can hold. */
  async #requireRows(ids: Public.Id[]): Promise<void> {
    const distinct = [...new Set(ids)];
    const counts = await this.#byId(distinct, (shard, places) => {
      const filter = { $id: { $in: picked(distinct, places) } };
      return shard.run('count', readRequest('count', [filter], this.shape));
    });
    if (sum(counts) === distinct.length) return;
    if (distinct.length === 1) throw missingRow(distinct[0]);
    const half = distinct.length >> 1;
    await this.#requireRows(distinct.slice(0, half));
    await this.#requireRows(distinct.slice(half));
  }

  /** Every shard's scan begins at once, so that none shows a write made while another is read. */
  async *scan(request: RequestOf<'scan'>): AsyncGenerator<AnyRow[], void> {
    const scans = this.shards.map((shard) => shard.scan(() => request));
    try {
      const firsts = await everyOne(scans.map((scan) => scan.next()));
      for (const [at, first] of firsts.entries()) {
        if (first.done) continue;
        yield first.value;
        yield* scans[at];
      }
    } finally {
      await Promise.all(scans.map((scan) => scan.return()));
    }
  }

  async list(request: RequestOf<'list'>): Promise<ResultOf<'list'>> {
    const listing = await Listing.of(request);
    const { order, columns } = listing;
    const start = listing.start(this.identity);
    const cursor = start && listing.cursorAt(start, SHARD_IDENTITY);
    const pages = await this.#ask('list', {
      ...request,
      cursor,
      include: columns,
      select: undefined,
    });
    const placed = pages.flatMap(({ rows }) =>
      rows.map((row) => ({ row, at: positionOf(row, order) })),
    );
    placed.sort((a, b) => comparePositions(a.at, b.at, order));
    const hasMore = pages.some((page) => page.cursor !== undefined);
    return listing.page(
      placed.map(({ row }) => row),
      this.identity,
      hasMore,
    );
  }

  async facets(request: RequestOf<'facets'>): Promise<Public.Facet[]> {
    if (this.shards.length === 1) return this.shards[0].run('facets', request);
    return mergeFacets(await this.#ask('facets', { ...request, limit: LIMITS.k }), request);
  }

  /** With the vector of its row in the place of an id. */
  async #resolved(query: Query): Promise<Query> {
    const { id, text } = query;
    if (id === undefined) return query;
    const [row] = await this.get({ ids: [id] });
    if (!row) throw missingRow(id);
    return { vector: joinVectors([row.vector]), text };
  }

  async search(given: RequestOf<'search'>): Promise<AnyHit[]> {
    const query = await this.#resolved(given.query);
    const plainly = (request: RequestOf<'search'>): Promise<AnyHit[]> =>
      searchShards(this.shards, request);
    return tellingOnce({ ...given, query }, (request) =>
      isComposed(request) ? composeSearch(request, plainly, this.shape) : plainly(request),
    );
  }

  searchBatch(given: RequestOf<'searchBatch'>): Promise<AnyHit[][]> {
    if (!shapingOptionOf(given)) return searchShardsInBatch(this.shards, given);
    return tellingOnce(given, (request) => searchEach(request, this));
  }

  async explain(request: RequestOf<'explain'>): Promise<Public.Explanation> {
    const query = await this.#resolved(request.query);
    return mergeExplanations(await this.#ask('explain', { ...request, query }), request.k);
  }

  async measureRecall(given: RequestOf<'measureRecall'>): Promise<{ recall: number }> {
    const request = { ...given, onPartial: undefined };
    const truths = await this.searchBatch({
      ...request,
      k: Math.min(LIMITS.k, request.k + TIE_DEPTH),
      exact: true,
      recall: undefined,
      probes: undefined,
      candidates: undefined,
    });
    return { recall: recallAgainst(truths, await this.searchBatch(request), request.k) };
  }

  /**
   * A query that names the row it should find goes only to the shard of that row. A shard that is
   * left with too few calibrates on them all.
   */
  async #samples(request: RequestOf<'optimize'>): Promise<RequestOf<'optimize'>[]> {
    const { sampleQueries, positives } = request;
    if (!sampleQueries || !positives) return this.shards.map(() => request);
    await this.#requireRows(positives);
    return placesByShard(positives, this.shards.length).map((places) =>
      places.length < LEAST_SAMPLE_QUERIES
        ? { ...request, positives: undefined }
        : {
            ...request,
            sampleQueries: pickRows(
              sampleQueries,
              places.length,
              this.shape.dimension,
              (at) => places[at],
            ),
            positives: picked(positives, places),
          },
    );
  }

  async optimize(request: RequestOf<'optimize'>): Promise<Public.OptimizeResult> {
    const samples = await this.#samples(request);
    const stages = new Map<string, Map<number, Public.OptimizeProgress>>();
    const report = (shard: number, progress: Public.OptimizeProgress): void => {
      const { stage } = progress;
      const byShard = stages.get(stage) ?? new Map<number, Public.OptimizeProgress>();
      stages.set(stage, byShard.set(shard, progress));
      const latest = [...byShard.values()];
      const done = sum(latest.map((each) => each.done));
      request.onProgress?.({ stage, done, total: sum(latest.map((each) => each.total)) });
    };
    const results = await everyOne(
      this.shards.map((shard, at) =>
        shard.run('optimize', {
          ...samples[at],
          onProgress: (progress: Public.OptimizeProgress) => report(at, progress),
        }),
      ),
    );
    return { learned: mergeLessons(results.map(({ learned }) => learned)) };
  }

  async stats(request: RequestOf<'stats'>): Promise<Public.Stats> {
    const parts = await this.#ask('stats', request);
    const shards = parts.map(({ rows }, at) => ({ rows, nodes: this.holdersOf(at) }));
    return { ...mergeStats(parts), shards };
  }

  listen(change: 'add' | 'remove', event: unknown, listener: unknown): void {
    for (const { backend } of this.shards) backend.listen(change, event, listener);
  }
}
