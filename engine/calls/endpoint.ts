// Where checked requests go: to a collection in this process, on a server or in a cluster.
import type { Shape } from '../input/vectors.js';
import { Gate } from '../runtime/gate.js';
import { Coalescer, type Searcher } from './coalescer.js';
import type { AnyHit, AnyRow, CallName, RequestOf, ResultOf } from './descriptions.js';
import type { SearchRequest } from './search-options.js';

/** The calls that give one result. */
export type UnaryCall = Exclude<CallName, 'scan'>;

/** A method for each. It starts before it returns, so writes keep the order in which they were called. */
export type Operations = {
  [Name in UnaryCall]: (request: RequestOf<Name>) => Promise<ResultOf<Name>>;
};

/** One place that a collection can be in. */
export interface Backend extends Partial<Omit<Operations, keyof Searcher>>, Searcher {
  readonly shape: Required<Pick<Shape, 'sparse'>> & Shape;
  /** Whether concurrent searches are quicker as one batch here. A server joins those of its clients. */
  readonly joinsSearches: boolean;
  /** Does a call that has no method, by its description alone. */
  perform?<Name extends UnaryCall>(name: Name, request: RequestOf<Name>): Promise<ResultOf<Name>>;
  /** Answers at once if that is best. The query has not been checked. */
  searchNow?(query: unknown, request: SearchRequest): AnyHit[] | undefined;
  scan(request: RequestOf<'scan'>): AsyncGenerator<AnyRow[], void>;
  listen(change: 'add' | 'remove', event: unknown, listener: unknown): void;
}

export class Endpoint {
  readonly gate = new Gate();
  readonly coalescer: Coalescer;

  constructor(readonly backend: Backend) {
    this.coalescer = new Coalescer(backend);
  }

  get shape(): Backend['shape'] {
    return this.backend.shape;
  }

  /** For a caller that is within the gate. */
  dispatch<Name extends UnaryCall>(name: Name, request: RequestOf<Name>): Promise<ResultOf<Name>> {
    const { backend } = this;
    const owner = name === 'search' && backend.joinsSearches ? this.coalescer : backend;
    const operation = (owner as Partial<Operations>)[name];
    if (operation) return operation.call(owner, request);
    if (backend.perform) return backend.perform(name, request);
    throw new Error(`this collection has no operation ${name}`);
  }

  run<Name extends UnaryCall>(name: Name, request: RequestOf<Name>): Promise<ResultOf<Name>> {
    return this.gate.pass(() => this.dispatch(name, request));
  }

  /** Each read is a call in flight, and the time between them is not: a scan may never end. */
  async *scan(readRequest: () => RequestOf<'scan'>): AsyncGenerator<AnyRow[], void> {
    let slices: AsyncGenerator<AnyRow[], void> | undefined;
    const next = (): Promise<IteratorResult<AnyRow[], void>> =>
      (slices ??= this.backend.scan(readRequest())).next();
    try {
      for (let slice; !(slice = await this.gate.pass(next)).done;) yield slice.value;
    } finally {
      await slices?.return();
    }
  }
}
