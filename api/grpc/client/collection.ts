// A collection on a server. A call is sent as its description says, unless it may need several messages.
import { NearlistError } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import {
  type AnyHit,
  type AnyRow,
  type Backend,
  type Batch,
  bytesAt,
  checkBatchHits,
  Column,
  countRows,
  describeCall,
  Endpoint,
  mostHits,
  type RequestOf,
  type ResultOf,
  REVISION,
  sliceRows,
  type UnaryCall,
  WriteQueue,
} from '../../../engine/portable.js';
import type * as Public from '../../../engine/types.js';
import { rowsFromWire, vectorBytes } from '../columns.js';
import { newerThan, requestToWire, sendingShape } from '../fields.js';
import { formFromWire } from '../options.js';
import { rowsToExpect, tellingOnce } from '../partial.js';
import { resultFromWire } from '../results.js';
import type { Wire } from '../service.js';
import { type Calling, tooOld } from './connection.js';
import { AnswerSize, idBytes, inParts, PART_BYTES, partsOf } from './parts.js';
import { optimizeMessages, upsertMessages } from './requests.js';
import { Watch } from './watch.js';

type Batched = RequestOf<'searchBatch'>;

/** A batch is cut into this many parts if it is large enough, so that coding one overlaps searching another. */
const OVERLAPPED = { parts: 4, leastQueries: 250 };
/** What an answer is taken to need for each row, besides its vector. */
const ROW_BYTES = 128;

const unanswered = (): NearlistError =>
  new NearlistError('UNAVAILABLE', 'the server ended the call without an answer.');

/** What the database needs of a collection, and its users do not. */
export interface Handle {
  endpoint: Endpoint;
  /** Resolves when the writes that have been called so far have ended. */
  written(): Promise<void>;
  /** Refuses new calls, and waits for those in flight. */
  close(refusal: string): Promise<void>;
}

export function remoteCollection(connection: Calling, described: Wire.Collection): Handle {
  const backend = new RemoteBackend(connection, described);
  const endpoint = new Endpoint(backend);
  return {
    endpoint,
    written: () => backend.written(),
    close: (refusal) => endpoint.gate.shut(refusal).then(() => backend.end()),
  };
}

class RemoteBackend implements Backend {
  readonly shape: Backend['shape'];
  readonly joinsSearches = false;
  readonly #watch: Watch;
  readonly #ending = new AbortController();
  readonly #writes = new WriteQueue((batch) => this.#store(batch));

  constructor(
    readonly connection: Calling,
    described: Wire.Collection,
  ) {
    this.shape = sendingShape({ name: described.name, ...formFromWire(described) });
    this.#watch = new Watch(connection, described.name);
  }

  written(): Promise<void> {
    return this.#writes.inTurn(async () => this.#watch.starting);
  }

  end(): void {
    this.#watch.stop();
    this.#ending.abort();
  }

  /** `size` is told of the rows in the answer before they are parsed. */
  async #send<Name extends UnaryCall>(
    name: Name,
    request: RequestOf<Name>,
    size?: AnswerSize,
  ): Promise<ResultOf<Name>> {
    const { connection, shape } = this;
    const unknown = connection.revision < REVISION && newerThan(connection.revision, name, request);
    if (unknown) throw tooOld(unknown);
    const message = requestToWire(name, request, shape) as never;
    const response: object = await connection.call(name, message, request.signal, request.room);
    const { rows, hits } = response as Partial<Wire.GetResponse & Wire.SearchResponse>;
    size?.add(rows ?? hits?.rows);
    return resultFromWire(name, response, shape, request);
  }

  async perform<Name extends UnaryCall>(
    name: Name,
    request: RequestOf<Name>,
  ): Promise<ResultOf<Name>> {
    const { effect } = describeCall(name);
    if (effect === 'edits') return this.#writes.inTurn(() => this.#send(name, request));
    if (effect === 'tunes') await this.#watch.starting;
    return this.#send(name, request);
  }

  async #store(batch: Batch): Promise<void> {
    const messages = upsertMessages(batch, this.shape);
    await this.#watch.starting;
    if (messages.length === 1) return void (await this.connection.call('upsert', messages[0]));
    for await (const { count } of this.connection.stream('upsertStream', messages))
      if (count === batch.count) return;
    throw unanswered();
  }

  async upsert({ rows }: RequestOf<'upsert'>): Promise<ResultOf<'upsert'>> {
    if (rows.count > 0) await this.#writes.upsert(rows);
    return { count: rows.count };
  }

  get(request: RequestOf<'get'>): Promise<ResultOf<'get'>> {
    const { ids } = request;
    const rowBytes = vectorBytes(this.shape) + ROW_BYTES;
    const size = new AnswerSize();
    return inParts(
      partsOf(ids.length, (at) => idBytes(ids[at]) + rowBytes),
      (first, end) => this.#send('get', { ...request, ids: ids.slice(first, end) }, size),
    );
  }

  async *scan({ filter }: RequestOf<'scan'>): AsyncGenerator<AnyRow[], void> {
    const request = { collection: this.shape.name, filter: filter?.text ?? '' };
    for await (const { rows } of this.connection.stream('scan', [request], this.#ending.signal))
      yield rowsFromWire(rows, this.shape);
  }

  search(request: RequestOf<'search'>): Promise<AnyHit[]> {
    return this.#send('search', request);
  }

  /** Calls `work` for each part of a batch of queries. */
  async #inParts<T>(
    request: Batched,
    work: (part: Batched, count: number) => Promise<T[]>,
  ): Promise<T[]> {
    const { queries, signal, include } = request;
    const { dimension } = this.shape;
    const count = countRows(queries, dimension);
    const k = mostHits(request);
    const countRowsThere = (): Promise<number> =>
      this.#send('count', { filter: undefined, signal });
    const isLarge = count * (request.candidates ?? k) > LIMITS.batchHits / 100;
    const rows = isLarge ? await rowsToExpect(countRowsThere, request) : Infinity;
    checkBatchHits(count, request, rows);
    const rowBytes = ROW_BYTES + (include & Column.vector ? vectorBytes(this.shape) : 0);
    const hitBytes = Math.min(k, rows) * rowBytes;
    const leastBytes =
      PART_BYTES / Math.max(OVERLAPPED.leastQueries, Math.ceil(count / OVERLAPPED.parts) + 1);
    return inParts(
      partsOf(count, (at) => Math.max(leastBytes, bytesAt(queries, at, dimension) + hitBytes)),
      (first, end) =>
        work({ ...request, queries: sliceRows(queries, first, end, dimension) }, end - first),
    );
  }

  searchBatch(given: Batched): Promise<AnyHit[][]> {
    const size = new AnswerSize();
    return tellingOnce(given, (request) =>
      this.#inParts(request, (part) => this.#send('searchBatch', part, size)),
    );
  }

  async measureRecall(request: Batched): Promise<{ recall: number }> {
    let mean = 0;
    let total = 0;
    await this.#inParts(request, async (part, count) => {
      const { recall } = await this.#send('measureRecall', part);
      total += count;
      // A running mean gives the recall of a single part to its last digit.
      mean += (count / total) * (recall - mean);
      return [];
    });
    return { recall: mean };
  }

  async optimize(request: RequestOf<'optimize'>): Promise<Public.OptimizeResult> {
    if (request.sampleQueries === null && this.connection.revision < 1)
      throw tooOld('sampleQueries: null');
    // Writes that were called earlier count, even if they have not been awaited.
    await this.written();
    const messages = optimizeMessages(request, this.shape);
    const events = this.connection.stream('optimize', messages, request.signal);
    for await (const { progress, result } of events) {
      if (result) return JSON.parse(JSON.stringify(result)) as Public.OptimizeResult;
      request.onProgress?.(progress as Public.OptimizeProgress);
    }
    throw unanswered();
  }

  listen(change: 'add' | 'remove', event: unknown, listener: unknown): void {
    this.#watch.listeners[change](event, listener);
    if (!this.#ending.signal.aborted) this.#watch.review();
  }
}
