// Pages of rows, and the counts of a field's values.
import type { AnyVector, Id, Metadata, Scalar, Stored, Vector } from './rows.js';
import type { Filter } from './search.js';

export interface ListOptions {
  filter?: Filter;
  /** Rows with equal values are in the order of their ids, and those with none come last. Default: by `'$id'`. */
  orderBy?: { field: string; descending?: boolean };
  /** How many rows. Default: 100. */
  limit?: number;
  /** That of the page before, which must have had the same `filter` and `orderBy`. */
  cursor?: string;
  /** The columns that come with each id. Default: `['metadata']`. */
  include?: readonly ('metadata' | 'vector')[];
  /** Gives only these paths of the metadata. */
  select?: readonly string[];
}

export interface ListedRow<V extends AnyVector = Vector, M = Metadata> {
  id: Id;
  metadata?: M;
  vector?: Stored<V>;
}

export interface Page<V extends AnyVector = Vector, M = Metadata> {
  rows: ListedRow<V, M>[];
  /** Absent after the last page. */
  cursor?: string;
}

export interface FacetOptions {
  filter?: Filter;
  /** How many values. Default: 10. */
  limit?: number;
}

export interface Facet {
  value: Scalar;
  /** The matching rows that have it. */
  count: number;
}
