// The query of a search.
import { invalid, mustBe, NearlistError, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Id } from '../types.js';
import { readId } from './ids.js';
import { listVectors, readSparseRows } from './sparse.js';
import { fields, type Fields, isPlainObject, text } from './values.js';
import { SparseRows, type VectorRows } from './vector-rows.js';
import { checkValues, copyVector, readQueries, type Shape } from './vectors.js';

/** It has words, a vector or both. An id stands for the vector of its row. */
export interface Query {
  vector?: VectorRows;
  id?: Id;
  text?: string;
}

const PARTS = ['vector', 'id', 'text'];

export const theQuery = (): string => 'the query';

/** Whether a query is an object of its parts, and not a vector itself. */
export function hasParts(query: unknown): query is Fields {
  return !ArrayBuffer.isView(query) && isPlainObject(query) && PARTS.some((part) => part in query);
}

/** A checked copy. */
export function readQueryVector(query: unknown, shape: Shape): VectorRows {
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

/** Half of an emoji is no word, so a query that has been cut anywhere is taken as it is. */
function readWords(words: unknown): string {
  const name = 'the text of the query';
  if (typeof words !== 'string') throw mustBe(name, 'a string', words);
  const isShort = words.length <= LIMITS.queryBytes;
  return text(isShort ? words.toWellFormed() : words, name, LIMITS.queryBytes);
}

export function readQuery(given: unknown, shape: Shape): Query {
  if (typeof given === 'string' && !shape.sparse)
    throw new NearlistError(
      'INVALID_VECTOR',
      `the query is ${show(given)}, but a vector is a Float32Array or an array of numbers. To search for words, pass { text }.`,
    );
  if (!hasParts(given)) return { vector: readQueryVector(given, shape) };
  const { vector, id, text: words } = fields(given, PARTS, 'the query');
  if (vector !== undefined && id !== undefined)
    throw invalid('the query has both a vector and the id of a row. Give one of them.');
  const query: Query = {};
  if (vector !== undefined) query.vector = readQueryVector(vector, shape);
  if (words !== undefined) query.text = readWords(words);
  if (id !== undefined || (vector ?? words) === undefined) {
    if (!('id' in given)) throw invalid('the query needs a vector, an id or text.');
    query.id = readId(id, () => 'the id of the query');
  }
  return query;
}

export function readQueryBatch(queries: unknown, shape: Shape): VectorRows {
  return shape.sparse
    ? readSparseRows(listVectors(queries, shape, 'queries'), shape, (row) => `query ${row}`)
    : readQueries(queries, shape, 'queries');
}
