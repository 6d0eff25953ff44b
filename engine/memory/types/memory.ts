// What every memory has. Like the types beside it, this names nothing internal.
import type { Database, NumericArray, Vector } from '../../types.js';

/** Rows of equal length: their values one after another, or an array of them. */
export type Matrix = NumericArray | readonly number[] | readonly Vector[];

export interface Memory {
  readonly name: string;
  /** Waits for the calls in flight and frees the memory, which stays stored. Closing the database does so too. */
  close(): Promise<void>;
}

export interface MemoryOptions {
  /** Opens the memory if it exists with these dimensions. Default: `false`. */
  ifNotExists?: boolean;
}

/** All memories share one set of names, which is apart from that of the collections. */
export interface MemoryClass<Instance, Options> {
  create(database: Database, name: string, options: Options): Promise<Instance>;
  /** Loads it on first use. */
  open(database: Database, name: string): Promise<Instance>;
  /** The names of those of this class, sorted. */
  list(database: Database): Promise<string[]>;
  drop(database: Database, name: string): Promise<void>;
}
