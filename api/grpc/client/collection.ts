// A collection on a server. It checks and copies arguments with the engine's own code, so the errors are the same.
import { NearlistError } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import {
  type Batch,
  bytesAt,
  checkBatchHits,
  countRows,
  decodeIds,
  fields,
  Gate,
  loadBatches,
  readBatch,
  readDeletion,
  readIds,
  readMetadataUpdates,
  readOptimizeRequest,
  readQueryBatch,
  roomIn,
  type VectorRows,
  WriteQueue,
} from '../../../engine/portable.js';
import type * as Public from '../../../engine/types.js';
import { hitsFromWire, idsToWire, rowsFromWire, vectorBytes } from '../columns.js';
import { filterToWire } from '../filters.js';
import { formFromWire } from '../options.js';
import { joinShortfalls, rowsToExpect } from '../partial.js';
import type { Wire } from '../service.js';
import type { Calling } from './connection.js';
import { AnswerSize, idBytes, inParts, PART_BYTES, partsOf } from './parts.js';
import {
  metadataTexts,
  optimizeMessages,
  queryMessage,
  searchMessage,
  sendingShape,
  someVectors,
  upsertMessages,
} from './requests.js';
import { Watch } from './watch.js';

type Hit = Public.Hit<Public.AnyVector>;
type StoredRow = Public.StoredRow<Public.AnyVector>;

/** A batch is cut into this many parts if it is large enough, so that coding one overlaps searching another. */
const OVERLAPPED = { parts: 4, leastQueries: 250 };
/** What an answer is taken to need for each row, besides its vector. */
const ROW_BYTES = 128;

/** What the database needs of a collection, and its users do not. */
export interface Handle {
  collection: Public.Collection<Public.AnyVector>;
  /** Refuses new calls, and waits for those in flight. */
  close(refusal: string): Promise<void>;
}

export function remoteCollection(connection: Calling, described: Wire.Collection): Handle {
  const [gate, watch, ended] = [
    new Gate(),
    new Watch(connection, described.name),
    new AbortController(),
  ];
  return {
    collection: new RemoteCollection(connection, described, gate, watch, ended.signal),
    close: (refusal) => gate.shut(refusal).then(() => (watch.stop(), ended.abort())),
  };
}

class RemoteCollection implements Public.Collection<Public.AnyVector> {
  readonly name: string;
  readonly dimension: number;
  readonly metric: Public.Metric;
  readonly sparse: Public.Sparsity | null;
  readonly #connection: Calling;
  readonly #gate: Gate;
  readonly #watch: Watch;
  readonly #ended: AbortSignal;
  readonly #writes = new WriteQueue((batch) => this.#send(batch));

  constructor(
    connection: Calling,
    described: Wire.Collection,
    gate: Gate,
    watch: Watch,
    ended: AbortSignal,
  ) {
    const { dimension, metric, sparse } = formFromWire(described);
    [this.name, this.dimension, this.metric, this.sparse] = [
      described.name,
      dimension,
      metric,
      sparse,
    ];
    [this.#connection, this.#gate, this.#watch, this.#ended] = [connection, gate, watch, ended];
    Object.freeze(this);
  }

  async #send(batch: Batch): Promise<void> {
    const messages = upsertMessages(batch, this);
    await this.#watch.starting;
    if (messages.length === 1) return void (await this.#connection.call('upsert', messages[0]));
    for await (const { count } of this.#connection.stream('upsertStream', messages))
      if (count === batch.count) return;
    throw new NearlistError('UNAVAILABLE', 'the server ended the call without an answer.');
  }

  upsert(rows: unknown): Promise<{ count: number }> {
    return this.#gate.pass(async () => {
      const batch = readBatch(rows, sendingShape(this));
      if (batch.count > 0) await this.#writes.upsert(batch);
      return { count: batch.count };
    });
  }

  load(source: unknown, options?: unknown): Promise<{ count: number }> {
    return this.#gate.pass(() =>
      loadBatches(source, options, sendingShape(this), (batch) => this.#writes.upsert(batch)),
    );
  }

  updateMetadata(updates: unknown): Promise<{ count: number }> {
    return this.#gate.pass(() => {
      const batch = readMetadataUpdates(updates, sendingShape(this));
      const request = {
        collection: this.name,
        ids: idsToWire(decodeIds(batch.ids)),
        metadata: metadataTexts(batch),
      };
      return this.#writes.inTurn(() => this.#connection.call('updateMetadata', request));
    });
  }

  delete(target: unknown): Promise<number> {
    return this.#gate.pass(async () => {
      const { ids, filter } = readDeletion(target);
      const request = {
        collection: this.name,
        ...(ids ? { ids: idsToWire(ids) } : { filter: filterToWire(filter) }),
      };
      return (await this.#writes.inTurn(() => this.#connection.call('delete', request))).count;
    });
  }

  get(given: unknown, options?: { signal?: AbortSignal }): Promise<(StoredRow | undefined)[]> {
    return this.#gate.pass(() => {
      const ids = readIds(given, 'ids');
      const parts = partsOf(ids.length, (at) => idBytes(ids[at]) + vectorBytes(this) + ROW_BYTES);
      // Only a cluster's gateway passes these.
      const room = roomIn(options);
      const signal = room && options?.signal;
      const size = new AnswerSize();
      return inParts(parts, async (first, end) => {
        const request = { collection: this.name, ids: idsToWire(ids.slice(first, end)) };
        const response = await this.#connection.call('get', request, signal, room);
        size.add(response.rows);
        const rows = rowsFromWire(response.rows, this).reverse();
        return response.found.map((isFound) => (isFound ? rows.pop() : undefined));
      });
    });
  }

  count(filter?: unknown): Promise<number> {
    return this.#gate.pass(
      async () =>
        (
          await this.#connection.call('count', {
            collection: this.name,
            filter: filterToWire(filter),
          })
        ).count,
    );
  }

  async *#slices(options: unknown): AsyncGenerator<Wire.ScanResponse, void> {
    const filter = filterToWire(fields(options, ['filter'], 'the options of scan').filter);
    yield* this.#connection.stream('scan', [{ collection: this.name, filter }], this.#ended);
  }

  async *scan(options?: unknown): AsyncGenerator<StoredRow> {
    const slices = this.#slices(options);
    try {
      for (let slice; !(slice = await this.#gate.pass(() => slices.next())).done;)
        yield* rowsFromWire(slice.value.rows, this);
    } finally {
      await slices.return();
    }
  }

  search(given: unknown, searchOptions?: unknown): Promise<Hit[]> {
    return this.#gate.pass(async () => {
      const [options, { signal, room, onPartial }] = searchMessage(searchOptions);
      const query = queryMessage(given, this);
      const { hits } = await this.#connection.call(
        'search',
        { collection: this.name, query, options },
        signal,
        room,
      );
      if (hits?.shortfall) onPartial?.(hits.shortfall);
      return hitsFromWire(hits, options, this)[0];
    });
  }

  /** Calls `work` for each part of a batch of queries. */
  async #inParts<T>(
    queries: VectorRows,
    [options, request]: ReturnType<typeof searchMessage>,
    work: (
      request: Wire.SearchBatchRequest & { options: Wire.SearchOptions },
      count: number,
      signal?: AbortSignal,
    ) => Promise<T[]>,
  ): Promise<T[]> {
    const [count, { k, candidates = k, withVector, signal }] = [
      countRows(queries, this.dimension),
      request,
    ];
    const counted = async (): Promise<number> =>
      (await this.#connection.call('count', { collection: this.name, filter: '' }, signal)).count;
    const rows =
      count * candidates > LIMITS.batchHits / 100 ? await rowsToExpect(counted, k, options) : k;
    checkBatchHits(count, request, rows);
    const hitBytes = Math.min(k, rows) * (ROW_BYTES + (withVector ? vectorBytes(this) : 0));
    const leastBytes =
      PART_BYTES / Math.max(OVERLAPPED.leastQueries, Math.ceil(count / OVERLAPPED.parts) + 1);
    return inParts(
      partsOf(count, (at) => Math.max(leastBytes, bytesAt(queries, at, this.dimension) + hitBytes)),
      (first, end) =>
        work(
          { collection: this.name, queries: someVectors(queries, first, end, this), options },
          end - first,
          signal,
        ),
    );
  }

  searchBatch(queries: unknown, options?: unknown): Promise<Hit[][]> {
    return this.#gate.pass(async () => {
      const shortfalls: Public.Shortfall[] = [];
      const [search, vectors] = [searchMessage(options), readQueryBatch(queries, this)];
      const { room, onPartial } = search[1];
      const size = new AnswerSize();
      const results = await this.#inParts(vectors, search, async (request, _, signal) => {
        const { hits } = await this.#connection.call('searchBatch', request, signal, room);
        size.add(hits?.rows);
        if (hits?.shortfall) shortfalls.push(hits.shortfall);
        return hitsFromWire(hits, request.options, this);
      });
      if (shortfalls.length > 0) onPartial?.(joinShortfalls(shortfalls));
      return results;
    });
  }

  explain(given: unknown, searchOptions?: unknown): Promise<Public.Explanation> {
    return this.#gate.pass(async () => {
      const [options, { signal }] = searchMessage(searchOptions);
      const query = queryMessage(given, this);
      const { reason, details } = await this.#connection.call(
        'explain',
        { collection: this.name, query, options },
        signal,
      );
      return { ...(JSON.parse(details) as Public.Explanation), reason };
    });
  }

  measureRecall(queries: unknown, options?: unknown): Promise<{ recall: number }> {
    return this.#gate.pass(async () => {
      let mean = 0;
      let total = 0;
      const search = searchMessage(options);
      await this.#inParts(readQueryBatch(queries, this), search, async (request, count, signal) => {
        const { recall } = await this.#connection.call('measureRecall', request, signal);
        total += count;
        // A running mean gives the recall of a single part to its last digit.
        mean += (count / total) * (recall - mean);
        return [];
      });
      return { recall: mean };
    });
  }

  optimize(options?: unknown): Promise<Public.OptimizeResult> {
    return this.#gate.pass(async () => {
      const request = readOptimizeRequest(options, this);
      // Writes that were called earlier count, even if they have not been awaited.
      await this.#writes.inTurn(async () => this.#watch.starting);
      for await (const { progress, result } of this.#connection.stream(
        'optimize',
        optimizeMessages(request, this),
        request.signal,
      )) {
        if (result) return JSON.parse(JSON.stringify(result)) as Public.OptimizeResult;
        request.onProgress?.(progress as Public.OptimizeProgress);
      }
      throw new NearlistError('UNAVAILABLE', 'the server ended the call without an answer.');
    });
  }

  stats(): Promise<Public.Stats> {
    return this.#gate.pass(
      async () =>
        JSON.parse(
          (await this.#connection.call('stats', { collection: this.name })).details,
        ) as Public.Stats,
    );
  }

  #setUpkeep(paused: boolean): Promise<void> {
    return this.#gate.pass(async () => {
      await this.#watch.starting;
      await this.#connection.call('setUpkeep', { collection: this.name, paused });
    });
  }

  pauseUpkeep(): Promise<void> {
    return this.#setUpkeep(true);
  }

  resumeUpkeep(): Promise<void> {
    return this.#setUpkeep(false);
  }

  on(event: unknown, listener: unknown): this {
    this.#watch.listeners.add(event, listener);
    if (!this.#ended.aborted) this.#watch.review();
    return this;
  }

  off(event: unknown, listener: unknown): this {
    this.#watch.listeners.remove(event, listener);
    if (!this.#ended.aborted) this.#watch.review();
    return this;
  }
}
