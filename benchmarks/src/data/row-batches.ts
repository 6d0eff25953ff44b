import { join } from 'node:path';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import type { Dataset } from './dataset.js';

const BATCH_ROWS = 5000;

export interface RowBatch {
  ids: Int32Array;
  vectors: Float32Array;
}

type RowReader = (first: number, count: number) => Promise<Float32Array>;

/** Reads the rows from `first` up to `end`, from the data set's start again if it runs out. */
export async function* batchesOf(
  dataset: Dataset,
  first: number,
  end: number,
  size = BATCH_ROWS,
): AsyncGenerator<RowBatch> {
  const read = writtenRows(dataset);
  for (let row = first; row < end;) {
    const vectors = await read(row % dataset.rows, Math.min(size, end - row));
    const ids = Int32Array.from({ length: vectors.length / dataset.dimension }, () => row++);
    yield { ids, vectors };
  }
}

function writtenRows({ folder }: Dataset): RowReader {
  const path = join(folder, 'base.fbin');
  return async (first, count) => new Float32Array((await readMatrix(path, first, count)).buffer);
}
