import type { Id } from '../types.js';
import { readId } from './ids.js';
import { fields, isPlainObject } from './values.js';
import { checkValues, copyVector, type Shape } from './vectors.js';

export const theQuery = (): string => 'the query';

export function isById(query: unknown): query is { id: unknown } {
  return !ArrayBuffer.isView(query) && isPlainObject(query) && 'id' in query;
}

/** A checked copy of the vector, or the id of the row whose vector is meant. */
export function readQuery(query: unknown, shape: Shape): Float32Array | Id {
  if (isById(query))
    return readId(fields(query, ['id'], 'the query').id, () => 'the id of the query');
  const vector = new Float32Array(shape.dimension);
  copyVector(query, vector, 0, shape, theQuery);
  return checkValues(vector, shape, theQuery);
}
