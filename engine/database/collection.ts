// The public face of a collection: it checks each call's arguments and passes the call on.
import type { Selection } from '../../rust-kernels/index.js';
import { invalid, publicError, throwIfAborted } from '../errors.js';
import { type Batch, readBatch, readMetadataUpdates } from '../input/batch.js';
import { compileFilter } from '../input/filter.js';
import { encodeIds, readDeletion, readIds } from '../input/ids.js';
import { loadBatches } from '../input/load-source.js';
import { readOptimizeRequest } from '../input/optimize-request.js';
import { isById, readQuery, readQueryBatch, theQuery } from '../input/query.js';
import { roomIn } from '../input/room.js';
import { checkBatchHits, readSearchRequest, type SearchRequest } from '../input/search-request.js';
import { formOf } from '../input/settings.js';
import { fields } from '../input/values.js';
import { countRows, joinSparse, type VectorRows } from '../input/vector-rows.js';
import { copyVector, recycleVectors } from '../input/vectors.js';
import { LIMITS } from '../limits.js';
import { Gate } from '../runtime/gate.js';
import { explain, measureRecall } from '../search/diagnosis.js';
import { Dispatcher } from '../search/dispatcher.js';
import type { CurrentStore } from '../store/current-store.js';
import { liveSlots, removeIds, removeMatching, rewriteMetadata } from '../store/edits.js';
import { Column } from '../store/packed.js';
import { get, getNow, readSome, rowOf, slotsOf } from '../store/reading.js';
import type * as Public from '../types.js';
import { Upkeep } from '../upkeep/upkeep.js';
import { storeStats } from './stats.js';

type Hit = Public.Hit<Public.AnyVector>;
type StoredRow = Public.StoredRow<Public.AnyVector>;

/** A query is copied here, and is searched for before any other can be. */
const QUERY = new Float32Array(LIMITS.dimension);

/** What the database needs of a collection, and its users do not. `V` is the caller's word on the vectors. */
export class OpenCollection<V extends Public.AnyVector = Public.Vector> {
  readonly collection: Public.Collection<V>;
  readonly upkeep: Upkeep;
  readonly #gate = new Gate();
  #closed: Promise<void> | undefined;

  constructor(readonly current: CurrentStore) {
    this.upkeep = new Upkeep(current);
    this.collection = new EmbeddedCollection(
      current,
      this.#gate,
      this.upkeep,
    ) as Public.Collection<Public.AnyVector>;
  }

  /** Refuses new calls, waits for those in flight and frees the memory. */
  close(refusal: string): Promise<void> {
    this.#closed ??= this.upkeep
      .stop(refusal, this.#gate.shut(refusal))
      .then(() => this.current.close());
    return this.#closed;
  }
}

class EmbeddedCollection implements Public.Collection<Public.AnyVector> {
  readonly name: string;
  readonly dimension: number;
  readonly metric: Public.Metric;
  readonly sparse: Public.Sparsity | null;
  readonly #current: CurrentStore;
  readonly #gate: Gate;
  readonly #upkeep: Upkeep;
  readonly #dispatcher: Dispatcher;
  readonly #query: Float32Array;

  constructor(current: CurrentStore, gate: Gate, upkeep: Upkeep) {
    this.name = current.name;
    ({
      dimension: this.dimension,
      metric: this.metric,
      sparse: this.sparse,
    } = formOf(current.store.settings));
    this.#current = current;
    this.#gate = gate;
    this.#upkeep = upkeep;
    this.#dispatcher = new Dispatcher(current);
    this.#query = QUERY.subarray(0, current.store.settings.dimension);
    // The checks of every call read the properties above.
    Object.freeze(this);
  }

  async #upsert(batch: Batch): Promise<void> {
    await this.#current.upsert(batch);
    recycleVectors(batch.vectors);
  }

  upsert(rows: unknown): Promise<{ count: number }> {
    return this.#gate.pass(async () => {
      const batch = readBatch(rows, this);
      if (batch.count > 0) await this.#upsert(batch);
      return { count: batch.count };
    });
  }

  load(source: unknown, options?: unknown): Promise<{ count: number }> {
    return this.#gate.pass(() =>
      loadBatches(source, options, this, (batch) => this.#upsert(batch)),
    );
  }

  updateMetadata(updates: unknown): Promise<{ count: number }> {
    return this.#gate.pass(async () => {
      const batch = readMetadataUpdates(updates, this);
      if (batch.count > 0)
        await this.#current.edit((store) => rewriteMetadata(store, batch), batch.count);
      return { count: batch.count };
    });
  }

  delete(target: unknown): Promise<number> {
    return this.#gate.pass(() => {
      const current = this.#current;
      const { ids, filter } = readDeletion(target);
      if (ids) {
        const encoded = encodeIds(ids);
        return current.edit((store) => removeIds(store, encoded));
      }
      const compiled = compileFilter(filter);
      return current.edit((store) => removeMatching(store, compiled));
    });
  }

  get(ids: unknown, options?: unknown): Promise<(StoredRow | undefined)[]> {
    return this.#gate.pass(async () => {
      const wanted = readIds(ids, 'ids');
      const encoded = encodeIds(wanted);
      const room = roomIn(options);
      const fresh = this.#current.storeIfFresh;
      const rows = fresh && getNow(fresh, encoded, wanted.length, room);
      return rows ?? this.#current.using((store) => get(store, encoded, room));
    });
  }

  count(filter?: unknown): Promise<number> {
    return this.#gate.pass(() => {
      const compiled = compileFilter(filter);
      return this.#current.using((store) => store.filters.count(compiled));
    });
  }

  async *#slices(options: unknown): AsyncGenerator<StoredRow[], void> {
    const current = this.#current;
    const filter = compileFilter(fields(options, ['filter'], 'the options of scan').filter);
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

  async *scan(options?: unknown): AsyncGenerator<StoredRow> {
    const slices = this.#slices(options);
    try {
      // Each read is a call in flight, and the time between them is not: a scan may never end.
      for (let slice; !(slice = await this.#gate.pass(() => slices.next())).done;)
        yield* slice.value;
    } finally {
      await slices.return();
    }
  }

  /** A copy of the query, which is made before this returns unless it has to be fetched. */
  async #readQuery(query: unknown): Promise<VectorRows> {
    const read = readQuery(query, this);
    if (typeof read === 'object') return read;
    return this.#current.using(async (store) => {
      const [{ vector }] = await readSome(
        store,
        await liveSlots(store, encodeIds([read])),
        Column.vector,
      );
      return vector instanceof Float32Array
        ? vector
        : joinSparse([vector as Public.StoredSparseVector]);
    });
  }

  async search(query: unknown, options?: unknown): Promise<Hit[]> {
    let request: SearchRequest;
    let sparse: VectorRows | undefined;
    try {
      this.#gate.check();
      request = readSearchRequest(options);
      this.#upkeep.noteSearch(1);
      if (!isById(query)) {
        if (this.sparse) sparse = readQuery(query, this) as VectorRows;
        else copyVector(query, this.#query, 0, this, theQuery);
        this.#upkeep.recallCheck.note(request, this.#query);
        const hits = this.#dispatcher.searchNow(request, sparse ?? this.#query, 1);
        if (hits) return hits[0];
      }
    } catch (error) {
      throw publicError(error);
    }
    return this.#gate.pass(async () =>
      this.#dispatcher.searchSoon(request, sparse ?? (await this.#readQuery(query))),
    );
  }

  #readBatchSearch(queries: unknown, options: unknown): [SearchRequest, VectorRows] {
    const request = readSearchRequest(options);
    const vectors = readQueryBatch(queries, this);
    const count = countRows(vectors, this.dimension);
    checkBatchHits(count, request, this.#current.store.counts.live);
    this.#upkeep.noteSearch(count);
    return [request, vectors];
  }

  searchBatch(queries: unknown, options?: unknown): Promise<Hit[][]> {
    return this.#gate.pass(async () => {
      const [request, vectors] = this.#readBatchSearch(queries, options);
      if (!(vectors instanceof Float32Array)) return this.#dispatcher.searchBatch(request, vectors);
      this.#upkeep.recallCheck.note(request, vectors);
      const hits =
        this.#dispatcher.searchNow(request, vectors, vectors.length / this.dimension) ??
        (await this.#dispatcher.searchBatch(request, vectors));
      recycleVectors(vectors);
      return hits;
    });
  }

  explain(query: unknown, options?: unknown): Promise<Public.Explanation> {
    return this.#gate.pass(async () => {
      const request = readSearchRequest(options);
      const vector = await this.#readQuery(query);
      return this.#current.using((store) => explain(store, request, vector));
    });
  }

  measureRecall(queries: unknown, options?: unknown): Promise<{ recall: number }> {
    return this.#gate.pass(async () => {
      const [request, vectors] = this.#readBatchSearch(queries, options);
      if (vectors.length === 0) throw invalid('measureRecall needs at least one query.');
      return {
        recall: await this.#current.using((store) => measureRecall(store, request, vectors)),
      };
    });
  }

  optimize(options?: unknown): Promise<Public.OptimizeResult> {
    return this.#gate.pass(async () => {
      const request = readOptimizeRequest(options, this);
      throwIfAborted(request.signal);
      const learned = await this.#upkeep.optimize(request);
      await this.#current.retired;
      return { learned };
    });
  }

  stats(): Promise<Public.Stats> {
    return this.#gate.pass(async () => ({
      ...(await this.#current.using(storeStats)),
      simd: this.#current.resources.simd,
      upkeep: this.#upkeep.status,
    }));
  }

  pauseUpkeep(): Promise<void> {
    return this.#gate.pass(() => this.#upkeep.pause());
  }

  resumeUpkeep(): Promise<void> {
    return this.#gate.pass(async () => this.#upkeep.resume());
  }

  on(event: unknown, listener: unknown): this {
    this.#upkeep.journal.listeners.add(event, listener);
    return this;
  }

  off(event: unknown, listener: unknown): this {
    this.#upkeep.journal.listeners.remove(event, listener);
    return this;
  }
}
