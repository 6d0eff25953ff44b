import { readFile } from 'node:fs/promises';
import type { StoredSparseVector } from 'nearlist';
import { cachePath } from '../paths.js';

/** The rows of a matrix that python/memories/bm25.py has saved. */
export async function bm25Vectors(name: string): Promise<StoredSparseVector[]> {
  const part = async (suffix: string): Promise<ArrayBuffer> =>
    new Uint8Array(await readFile(cachePath('bm25', `${name}.${suffix}`))).buffer;
  const [ends, indices] = [
    new Uint32Array(await part('indptr')),
    new Uint32Array(await part('indices')),
  ];
  const values = new Float32Array(await part('data'));
  return Array.from(ends.subarray(1), (end, row) => ({
    indices: indices.subarray(ends[row], end),
    values: values.subarray(ends[row], end),
  }));
}
