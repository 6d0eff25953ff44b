// Sparse vectors as files and the command line spell them.
import { type Fields, isPlainObject } from '../../engine/portable.js';
import type { AnyVector, SparseVector, Stored } from '../../engine/types.js';
import { Fault } from './faults.js';
import { parseList, spellVector } from './text/numbers.js';

/** Whether it has the two lists. What they hold is checked later. */
export function isSparse(value: unknown): value is Fields & SparseVector {
  return isPlainObject(value) && Array.isArray(value.indices) && Array.isArray(value.values);
}

/** As in `3:0.5,17:-1`. */
export function parsePairs(text: string): SparseVector {
  const pairs = text
    .trim()
    .replace(/\s*:\s*/g, ':')
    .split(/[\s,]+/)
    .map((pair) => {
      const [, index, value] = /^(\d+):([^:]+)$/.exec(pair) ?? [];
      const values = value === undefined ? [] : parseList(value);
      if (values.length !== 1)
        throw new Fault(`${JSON.stringify(pair)} is not an index:value pair.`);
      return [Number(index), values[0]];
    });
  return { indices: pairs.map(([index]) => index), values: pairs.map(([, value]) => value) };
}

export function spellAnyVector(vector: Stored<AnyVector>): string {
  return vector instanceof Float32Array
    ? spellVector(vector)
    : `{"indices":[${vector.indices.join(',')}],"values":${spellVector(vector.values)}}`;
}
