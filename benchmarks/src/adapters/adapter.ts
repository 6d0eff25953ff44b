import type { Metric } from '../data/dataset.js';
import type { BaseRows } from '../workers/base-rows.js';
import type {
  BuildRequest,
  Description,
  Inspection,
  Statistics,
  SearchRequest,
} from '../workers/protocol.js';

export interface Context {
  metric: Metric;
  dimension: number;
  threads: number;
}

/** Searches with fixed options. `ids` is called once the clock has stopped. */
export interface Searcher<Result = unknown> {
  one(query: Float32Array): Result | Promise<Result>;
  batch(queries: Float32Array[], packed: Float32Array): Result[] | Promise<Result[]>;
  ids(result: Result): number[];
}

export interface OpenIndex {
  searcher(request: SearchRequest): Searcher;
  statistics?(): Promise<Statistics>;
  /** The bytes of mapped files that every search reads, if the engine tells. */
  mappedBytes?(): Promise<number>;
  inspect?(request: SearchRequest, queries: Float32Array[]): Promise<Omit<Inspection, 'loopDelay'>>;
  close?(): Promise<void>;
}

export interface BuiltIndex {
  loopDelays?: Record<string, number>;
  /** Called once the clock has stopped. */
  finish(): Promise<void>;
}

/** What the Node worker needs from an engine. Each adapter module exports a `createAdapter`. */
export interface Adapter {
  describe(): Promise<Description>;
  build(base: BaseRows, request: BuildRequest): Promise<BuiltIndex>;
  open(folder: string): Promise<OpenIndex>;
}
