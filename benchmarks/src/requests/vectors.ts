import { join } from 'node:path';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { drawBelow } from './draw.js';

const BLEND = 0.3;

export async function readVectors(
  folder: string,
  file: 'base.fbin' | 'queries.fbin',
): Promise<Float32Array[]> {
  const { rows, columns, buffer } = await readMatrix(join(folder, file));
  return Array.from(
    { length: rows },
    (_, row) => new Float32Array(buffer, 4 * row * columns, columns),
  );
}

/** The vector of a row that a write adds: a real one, moved towards another. */
export function newVector(base: Float32Array[], id: number): Float32Array {
  const origin = base[drawBelow('row', id, base.length)];
  const other = base[drawBelow('other row', id, base.length)];
  return origin.map((value, at) => value + BLEND * (other[at] - value));
}
