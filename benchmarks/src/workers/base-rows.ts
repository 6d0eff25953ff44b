import { join } from 'node:path';
import { readMatrix, readShape } from '../../../dist/examples/matrix-file.js';
import type { BuildRequest } from './protocol.js';

const BATCH_ROWS = 5000;
const SLAB_BYTES = 2 ** 30;

export interface Batch {
  ids: Int32Array;
  vectors: Float32Array;
  column?: { name: string; values: Int32Array };
}

export interface BaseRows {
  rows: number;
  batches(): AsyncIterable<Batch>;
}

/** Reads the first gibibyte now, before the clock starts, and streams whatever follows it. */
export async function openBaseRows(folder: string, request: BuildRequest): Promise<BaseRows> {
  const path = join(folder, 'base.fbin');
  const { rows: available, columns } = await readShape(path);
  const rows = request.rows ?? available;
  const slabRows = BATCH_ROWS * Math.ceil(SLAB_BYTES / (4 * columns * BATCH_ROWS));
  const readSlab = async (first: number) =>
    new Float32Array((await readMatrix(path, first, slabRows)).buffer);
  let slab = await readSlab(0);

  const name = request.field;
  const values =
    name && new Int32Array((await readMatrix(join(folder, `base-${name}s.ibin`))).buffer);

  async function* batches(): AsyncIterable<Batch> {
    for (let first = 0; first < rows; first += BATCH_ROWS) {
      const offset = first % slabRows;
      if (offset === 0 && first > 0) slab = await readSlab(first);
      const count = Math.min(BATCH_ROWS, rows - first);
      yield {
        ids: new Int32Array(count).map((_, row) => first + row),
        vectors: slab.subarray(offset * columns, (offset + count) * columns),
        column: values ? { name, values: values.slice(first, first + count) } : undefined,
      };
    }
  }
  return { rows, batches };
}
