// zvec's DiskANN index: a graph with its vectors on disk, and their PQ codes in memory.
import { join } from 'node:path';
import {
  ZVecCollectionSchema,
  ZVecCreateAndOpen,
  ZVecDataType,
  ZVecGetIOBackendType,
  ZVecIndexType,
  ZVecInitialize,
  ZVecIOBackendType,
  ZVecOpen,
} from '@zvec/zvec';
import type { Dataset } from '../data/dataset.js';
import { batchesOf } from '../data/row-batches.js';
import { assertWritten, METRICS, MOST_ROWS_IN_A_WRITE } from '../requests/stores/zvec.js';
import { MAIN_GOAL } from '../tuning/goals.js';

/** zvec creates its folder itself. */
const FOLDER = 'collection';
const VECTOR = 'vector';

export interface DiskAnn {
  /** How it reads from the disk. */
  backend: string;
  search(query: Float32Array, listSize: number): number[];
  close(): void;
}

/** With zvec's default graph and codes. */
export async function buildDiskAnn(
  folder: string,
  dataset: Dataset,
  threads: number,
): Promise<void> {
  ZVecInitialize({ optimizeThreads: threads });
  const { rows, dimension, metric } = dataset;
  const indexParams = { indexType: ZVecIndexType.DISKANN, metricType: METRICS[metric] };
  const schema = new ZVecCollectionSchema({
    name: 'vectors',
    vectors: { name: VECTOR, dataType: ZVecDataType.VECTOR_FP32, dimension, indexParams },
  });
  const collection = ZVecCreateAndOpen(join(folder, FOLDER), schema);
  for await (const { ids, vectors } of batchesOf(dataset, 0, rows, MOST_ROWS_IN_A_WRITE)) {
    const documents = Array.from(ids, (id, row) => ({
      id: String(id),
      vectors: { [VECTOR]: vectors.subarray(row * dimension, (row + 1) * dimension) },
    }));
    collection.insertSync(documents).forEach(assertWritten);
  }
  collection.optimizeSync();
  collection.closeSync();
}

export function openDiskAnn(folder: string, threads: number): DiskAnn {
  ZVecInitialize({ queryThreads: threads });
  const collection = ZVecOpen(join(folder, FOLDER), { readOnly: true });
  const backends = Object.entries(ZVecIOBackendType);
  return {
    backend: backends.find(([, type]) => type === ZVecGetIOBackendType())![0].toLowerCase(),
    search(vector, listSize) {
      const params = { indexType: ZVecIndexType.DISKANN, listSize };
      const query = { fieldName: VECTOR, vector, topk: MAIN_GOAL.k, outputFields: [], params };
      return collection.querySync(query).map(({ id }) => Number(id));
    },
    close: () => collection.closeSync(),
  };
}
