import { closeSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { HEADER_BYTES, readMatrix } from '../../../dist/examples/matrix-file.js';
import { type Dataset, isPaired } from './dataset.js';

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
  const read = isPaired(dataset.folder) ? pairedRows(dataset) : writtenRows(dataset);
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

/** The halves are read from their file, so that they do not count as the process's memory. */
function pairedRows({ folder, dimension }: Dataset): RowReader {
  const halfBytes = 2 * dimension;
  return async (first, count) => {
    const { rows, buffer } = await readMatrix(join(folder, 'pairs.ibin'), first, count);
    const vectors = new Float32Array(rows * dimension);
    const file = openSync(join(folder, 'halves.fbin'), 'r');
    for (const [at, half] of new Int32Array(buffer).entries()) {
      readSync(file, vectors, at * halfBytes, halfBytes, HEADER_BYTES + half * halfBytes);
    }
    closeSync(file);
    return vectors;
  };
}
