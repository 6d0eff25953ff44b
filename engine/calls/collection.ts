// The public face of a collection, wherever it is. It checks each call and passes it to its endpoint.
import { publicError } from '../errors.js';
import { loadBatches } from '../input/load-source.js';
import { readQuery } from '../input/query.js';
import type * as Public from '../types.js';
import type { AnyHit, AnyRow, RequestOf, ResultOf } from './descriptions.js';
import type { Endpoint, UnaryCall } from './endpoint.js';
import { readRequest, readSearchOptions } from './requests.js';

type Counted = { count: number };

export class CheckedCollection implements Public.Collection<Public.AnyVector> {
  readonly name: string;
  readonly dimension: number;
  readonly metric: Public.Metric;
  readonly sparse: Public.Sparsity | null;
  readonly #endpoint: Endpoint;

  constructor(endpoint: Endpoint) {
    this.name = endpoint.shape.name;
    this.dimension = endpoint.shape.dimension;
    this.metric = endpoint.shape.metric;
    this.sparse = endpoint.shape.sparse;
    this.#endpoint = endpoint;
    Object.freeze(this);
  }

  /** For a server, which reads requests from messages. */
  static endpointOf(collection: object): Endpoint {
    return (collection as CheckedCollection).#endpoint;
  }

  #call<Name extends UnaryCall>(name: Name, given: unknown[]): Promise<ResultOf<Name>> {
    const endpoint = this.#endpoint;
    return endpoint.gate.pass(() =>
      endpoint.dispatch(name, readRequest(name, given, endpoint.shape)),
    );
  }

  upsert(...given: unknown[]): Promise<Counted> {
    return this.#call('upsert', given) as Promise<Counted>;
  }

  load(source: unknown, options?: unknown): Promise<Counted> {
    const endpoint = this.#endpoint;
    return endpoint.gate.pass(() =>
      loadBatches(source, options, endpoint.shape, (rows) => endpoint.dispatch('upsert', { rows })),
    );
  }

  updateMetadata(...given: unknown[]): Promise<Counted> {
    return this.#call('updateMetadata', given) as Promise<Counted>;
  }

  delete(...given: unknown[]): Promise<number> {
    return this.#call('delete', given);
  }

  replace(...given: unknown[]): Promise<Counted & { deleted: number }> {
    return this.#call('replace', given) as Promise<Counted & { deleted: number }>;
  }

  patch(...given: unknown[]): Promise<number> {
    return this.#call('patch', given);
  }

  configure(...given: unknown[]): Promise<void> {
    return this.#call('configure', given);
  }

  get(...given: unknown[]): Promise<(AnyRow | undefined)[]> {
    return this.#call('get', given);
  }

  count(...given: unknown[]): Promise<number> {
    return this.#call('count', given);
  }

  async *scan(...given: unknown[]): AsyncGenerator<AnyRow> {
    const endpoint = this.#endpoint;
    for await (const rows of endpoint.scan(() => readRequest('scan', given, endpoint.shape)))
      yield* rows;
  }

  list(...given: unknown[]): Promise<Public.Page<Public.AnyVector>> {
    return this.#call('list', given);
  }

  facets(...given: unknown[]): Promise<Public.Facet[]> {
    return this.#call('facets', given);
  }

  search(query: unknown, options?: unknown): Promise<Public.ScoredHit<Public.AnyVector>[]>;
  async search(query: unknown, options?: unknown): Promise<AnyHit[]> {
    const endpoint = this.#endpoint;
    const { gate, coalescer, backend } = endpoint;
    try {
      gate.check();
      const request = readSearchOptions(options, backend.shape) as RequestOf<'search'>;
      const hits = coalescer.isIdle ? backend.searchNow?.(query, request) : undefined;
      if (hits) return hits;
      request.query = readQuery(query, backend.shape);
      return endpoint.run('search', request);
    } catch (error) {
      throw publicError(error);
    }
  }

  searchBatch(...given: unknown[]): Promise<AnyHit[][]> {
    return this.#call('searchBatch', given);
  }

  explain(...given: unknown[]): Promise<Public.Explanation> {
    return this.#call('explain', given);
  }

  measureRecall(...given: unknown[]): Promise<{ recall: number }> {
    return this.#call('measureRecall', given);
  }

  optimize(...given: unknown[]): Promise<Public.OptimizeResult> {
    return this.#call('optimize', given);
  }

  stats(): Promise<Public.Stats> {
    return this.#call('stats', []);
  }

  pauseUpkeep(): Promise<void> {
    return this.#call('setUpkeep', [true]);
  }

  resumeUpkeep(): Promise<void> {
    return this.#call('setUpkeep', [false]);
  }

  on(event: unknown, listener: unknown): this {
    this.#endpoint.backend.listen('add', event, listener);
    return this;
  }

  off(event: unknown, listener: unknown): this {
    this.#endpoint.backend.listen('remove', event, listener);
    return this;
  }
}
