import type { Batch } from '../workers/base-rows.js';
import type { Description, Options } from '../workers/protocol.js';
import type { Condition } from './conditions.js';
import type { Fields } from './fields.js';

/** What a hit carries beside its id and distance. */
export type Payload = 'ids' | 'metadata' | 'vectors';

export interface RowBatch extends Pick<Batch, 'ids' | 'vectors'> {
  fields: Fields[];
}

export interface FoundRow {
  id: number;
  text?: string;
  vector?: { length: number };
}

/** An open database. A method may answer at once or with a promise, whichever is faster. */
export interface Store<Result = unknown> {
  /** With the option `exact`, the search measures every row. */
  searcher(
    payload: Payload,
    search: Options,
  ): (query: Float32Array, condition?: Condition) => Result | Promise<Result>;
  searchBatch?(packed: Float32Array, search: Options): Promise<Result[]>;
  /** Fetches whole rows: the vector and every field. */
  get(ids: number[]): Result | Promise<Result>;
  write(id: number, vector: Float32Array, fields: Fields): unknown;
  /** Called once the clock has stopped. */
  rowsOf(result: Result): FoundRow[];
  /** The bytes of mapped files that every search reads, if the engine tells. */
  mappedBytes?(): Promise<number>;
  close(): Promise<void>;
}

/** What the request worker needs from an engine. Each module in `stores` exports a `createDriver`. */
export interface Driver {
  describe(): Promise<Description>;
  /** Loads the rows, builds the indexes and closes the database. */
  build(folder: string, batches: AsyncIterable<RowBatch>, index: Options): Promise<void>;
  open(folder: string): Promise<Store>;
}
