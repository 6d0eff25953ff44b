import type { Condition } from '../../requests/conditions.js';
import type { Documents, Query } from './corpora.js';

export const K = 10;

export interface HybridStore {
  /** The best k by reciprocal-rank fusion, each with all its fields. */
  search(query: Query, condition: Condition, effort: number): unknown[] | Promise<unknown[]>;
  /** The ids that the vector's half of that search finds. */
  nearest(query: Query, condition: Condition, effort: number): Promise<number[]>;
  close(): Promise<void> | void;
}

/** What each module in `hybrid-stores` exports. */
export interface HybridDriver {
  /** How many rows each half of a search gives to the fusion. */
  depth: number;
  version(): Promise<string>;
  build(folder: string, documents: Documents): Promise<void>;
  open(folder: string): Promise<HybridStore>;
}
