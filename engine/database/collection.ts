// A collection of an embedded database: what each of its calls does, once that has been checked.
import type { Selection } from '../../rust-kernels/index.js';
import { CheckedCollection } from '../calls/collection.js';
import type { AnyHit, AnyRow, RequestOf, ResultOf } from '../calls/descriptions.js';
import { type Backend, Endpoint, type Operations } from '../calls/endpoint.js';
import { checkBatchHits, type SearchRequest, shapingOptionOf } from '../calls/search-options.js';
import { throwIfAborted } from '../errors.js';
import { encodeIds } from '../input/ids.js';
import { hasParts, readQueryVector, theQuery } from '../input/query.js';
import { formOf } from '../input/settings.js';
import { countRows, type VectorRows } from '../input/vector-rows.js';
import { copyVector, recycleVectors } from '../input/vectors.js';
import { LIMITS } from '../limits.js';
import { answer, answerNow } from '../search/answers.js';
import { searchEach } from '../search/composed.js';
import { explain, measureRecall } from '../search/diagnosis.js';
import { facets, list } from '../search/listing.js';
import { searchOnce, vectorOf } from '../search/single.js';
import type { CurrentStore } from '../store/current-store.js';
import { patchRows, removeRows, replaceRows, rewriteMetadata } from '../store/edits.js';
import { get, getNow, readSome, rowOf, slotsOf } from '../store/reading.js';
import type * as Public from '../types.js';
import { Upkeep } from '../upkeep/upkeep.js';
import { storeStats } from './stats.js';

/** A query is copied here, and is searched for before any other can be. */
const QUERY = new Float32Array(LIMITS.dimension);

/** What the database needs of a collection, and its users do not. `V` is the caller's word on the vectors. */
export class OpenCollection<V extends Public.AnyVector = Public.Vector> {
  readonly collection: Public.Collection<V>;
  readonly upkeep: Upkeep;
  readonly #endpoint: Endpoint;
  #closed: Promise<void> | undefined;

  constructor(readonly current: CurrentStore) {
    this.upkeep = new Upkeep(current);
    this.#endpoint = new Endpoint(new EmbeddedBackend(current, this.upkeep));
    this.collection = new CheckedCollection(this.#endpoint) as Public.Collection<Public.AnyVector>;
  }

  /** Refuses new calls, waits for those in flight and frees the memory. */
  close(refusal: string): Promise<void> {
    this.#closed ??= this.upkeep
      .stop(refusal, this.#endpoint.gate.shut(refusal))
      .then(() => this.current.close());
    return this.#closed;
  }
}

class EmbeddedBackend implements Backend, Operations {
  readonly shape: Backend['shape'];
  readonly joinsSearches = true;
  readonly #query: Float32Array;

  constructor(
    readonly current: CurrentStore,
    readonly upkeep: Upkeep,
  ) {
    const { settings } = current.store;
    this.shape = { name: current.name, ...formOf(settings) };
    this.#query = QUERY.subarray(0, settings.dimension);
  }

  async upsert({ rows }: RequestOf<'upsert'>): Promise<ResultOf<'upsert'>> {
    if (rows.count > 0) await this.current.upsert(rows);
    recycleVectors(rows.vectors);
    return { count: rows.count };
  }

  async updateMetadata({ updates }: RequestOf<'updateMetadata'>): Promise<ResultOf<'upsert'>> {
    const { count } = updates;
    if (count > 0) await this.current.edit((store) => rewriteMetadata(store, updates), count);
    return { count };
  }

  delete({ target }: RequestOf<'delete'>): Promise<number> {
    return this.current.edit((store) => removeRows(store, target));
  }

  async replace({ target, rows }: RequestOf<'replace'>): Promise<ResultOf<'replace'>> {
    const deleted = await this.current.edit(
      (store) => replaceRows(store, target, rows),
      rows.count,
    );
    return { deleted, count: rows.count };
  }

  patch(request: RequestOf<'patch'>): Promise<number> {
    const { target } = request;
    return this.current.edit((store) => patchRows(store, target, request), target.ids?.length ?? 1);
  }

  configure({ text, metadata }: RequestOf<'configure'>): Promise<void> {
    return this.current.configure({ text, metadata });
  }

  async get({ ids, room }: RequestOf<'get'>): Promise<ResultOf<'get'>> {
    const encoded = encodeIds(ids);
    const fresh = this.current.storeIfFresh;
    const rows = fresh && getNow(fresh, encoded, ids.length, room);
    return rows ?? this.current.using((store) => get(store, encoded, room));
  }

  count({ filter }: RequestOf<'count'>): Promise<number> {
    return this.current.using((store) => store.filters.count(filter));
  }

  async *scan({ filter }: RequestOf<'scan'>): AsyncGenerator<AnyRow[], void> {
    const { current } = this;
    const [store, unpin] = await current.using(
      async (store) => [store, current.pin(store)] as const,
    );
    let selection: Selection | undefined;
    try {
      selection = await current.reading(store, () => store.filters.select(filter));
      for (let slots of slotsOf(selection)) {
        while (slots.length > 0) {
          const found = await current.reading(store, () => readSome(store, slots));
          slots = slots.subarray(found.length);
          yield found.map(rowOf);
        }
      }
    } finally {
      selection?.free();
      unpin();
    }
  }

  list(request: RequestOf<'list'>): Promise<ResultOf<'list'>> {
    return this.current.using((store) => list(store, request, this.shape.name));
  }

  facets(request: RequestOf<'facets'>): Promise<Public.Facet[]> {
    return this.current.using((store) => facets(store, request));
  }

  /** Tells upkeep and the check of recall of some searches. */
  #note(request: SearchRequest, queries: VectorRows | undefined, count: number): void {
    this.upkeep.noteSearch(count);
    if (queries instanceof Float32Array) this.upkeep.recallCheck.note(request, queries);
  }

  searchNow(query: unknown, request: SearchRequest): AnyHit[] | undefined {
    const { shape } = this;
    if (hasParts(query) || shapingOptionOf(request)) return undefined;
    if (!shape.sparse) copyVector(query, this.#query, 0, shape, theQuery);
    const vector = shape.sparse ? readQueryVector(query, shape) : this.#query;
    const hits = answerNow(this.current, request, vector, 1);
    if (hits) this.#note(request, vector, 1);
    return hits?.[0];
  }

  search(request: RequestOf<'search'>): Promise<AnyHit[]> {
    this.#note(request, request.query.vector, 1);
    this.current.startWarming();
    return searchOnce(this.current, request, this.shape);
  }

  #countBatch(request: RequestOf<'searchBatch'>): number {
    const count = countRows(request.queries, this.shape.dimension);
    checkBatchHits(count, request, this.current.store.counts.live);
    return count;
  }

  async searchBatch(request: RequestOf<'searchBatch'>): Promise<AnyHit[][]> {
    const { current } = this;
    const { queries } = request;
    const count = this.#countBatch(request);
    if (shapingOptionOf(request)) return searchEach(request, this);
    this.#note(request, queries, count);
    current.startWarming();
    const hits =
      answerNow(current, request, queries, count) ??
      (await current.using((store) => answer(store, request, queries))).hits;
    if (queries instanceof Float32Array) recycleVectors(queries);
    return hits;
  }

  explain(request: RequestOf<'explain'>): Promise<Public.Explanation> {
    return this.current.using(async (store) =>
      explain(store, request, (await vectorOf(store, request.query)) as VectorRows),
    );
  }

  async measureRecall(request: RequestOf<'measureRecall'>): Promise<{ recall: number }> {
    this.upkeep.noteSearch(this.#countBatch(request));
    const { queries } = request;
    return { recall: await this.current.using((store) => measureRecall(store, request, queries)) };
  }

  async optimize(request: RequestOf<'optimize'>): Promise<Public.OptimizeResult> {
    throwIfAborted(request.signal);
    const learned = await this.upkeep.optimize(request);
    await this.current.retired;
    return { learned };
  }

  async stats(): Promise<Public.Stats> {
    const stats = await this.current.using(storeStats);
    return { ...stats, simd: this.current.resources.simd, upkeep: this.upkeep.status };
  }

  async setUpkeep({ paused }: RequestOf<'setUpkeep'>): Promise<void> {
    await (paused ? this.upkeep.pause() : this.upkeep.resume());
  }

  listen(change: 'add' | 'remove', event: unknown, listener: unknown): void {
    this.upkeep.journal.listeners[change](event, listener);
  }
}
