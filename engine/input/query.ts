import { invalid } from '../errors.js';
import type { Id } from '../types.js';
import { readId } from './ids.js';
import { listVectors, readSparseRows } from './sparse.js';
import { fields, isPlainObject } from './values.js';
import { SparseRows, type VectorRows } from './vector-rows.js';
import { checkValues, copyVector, readQueries, type Shape } from './vectors.js';

export const theQuery = (): string => 'the query';

export function isById(query: unknown): query is { id: unknown } {
  return !ArrayBuffer.isView(query) && isPlainObject(query) && 'id' in query;
}

/** A checked copy of the vector, or the id of the row whose vector is meant. */
export function readQuery(query: unknown, shape: Shape): VectorRows | Id {
  if (isById(query))
    return readId(fields(query, ['id'], 'the query').id, () => 'the id of the query');
  if (shape.sparse) {
    const list = query instanceof SparseRows ? query : [query];
    if (list.length === 1) return readSparseRows(list, shape, theQuery);
    throw invalid(
      `the query has ${list.length} vectors. Pass one, or use searchBatch for several.`,
    );
  }
  const vector = new Float32Array(shape.dimension);
  copyVector(query, vector, 0, shape, theQuery);
  return checkValues(vector, shape, theQuery);
}

export function readQueryBatch(queries: unknown, shape: Shape): VectorRows {
  return shape.sparse
    ? readSparseRows(listVectors(queries, shape, 'queries'), shape, (row) => `query ${row}`)
    : readQueries(queries, shape, 'queries');
}
