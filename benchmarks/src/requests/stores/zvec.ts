import { join } from 'node:path';
import {
  type ZVecCollection,
  ZVecCollectionSchema,
  ZVecCreateAndOpen,
  ZVecDataType,
  type ZVecDoc,
  type ZVecFieldSchema,
  ZVecIndexType,
  ZVecInitialize,
  ZVecMetricType,
  ZVecOpen,
  ZVecQuantizeType,
  type ZVecQuery,
  type ZVecStatus,
  type ZVecVectorSchema,
} from '@zvec/zvec';
import type { Context } from '../../adapters/adapter.js';
import { installedVersion } from '../../adapters/installed-version.js';
import { MAIN_GOAL } from '../../tuning/goals.js';
import type { Options } from '../../workers/protocol.js';
import { toSql } from '../conditions.js';
import type { Driver, Store } from '../store.js';

/** zvec creates its folder itself. */
const FOLDER = 'collection';
const VECTOR = 'vector';
export const MOST_ROWS_IN_A_WRITE = 1024;
export const METRICS = {
  l2: ZVecMetricType.L2,
  cosine: ZVecMetricType.COSINE,
  dot: ZVecMetricType.IP,
};
const QUANTIZERS: Record<string, ZVecQuantizeType> = {
  fp16: ZVecQuantizeType.FP16,
  int8: ZVecQuantizeType.INT8,
};

export function createDriver({ metric, dimension, threads }: Context): Driver {
  // By default the widest ranges scan the column, which is slower than their inverted index.
  ZVecInitialize({ queryThreads: threads, optimizeThreads: threads, invertToForwardScanRatio: 1 });
  return {
    describe: async () => ({ version: await installedVersion('@zvec/zvec') }),

    async build(folder, batches, index) {
      const indexParams = vectorIndex(index, METRICS[metric]);
      const schema = new ZVecCollectionSchema({
        name: 'vectors',
        vectors: { name: VECTOR, dataType: ZVecDataType.VECTOR_FP32, dimension, indexParams },
        fields: scalarFields(),
      });
      const collection = ZVecCreateAndOpen(join(folder, FOLDER), schema);
      for await (const { ids, vectors, fields } of batches) {
        const documents = fields.map((values, row) => ({
          id: String(ids[row]),
          vectors: { [VECTOR]: vectors.subarray(row * dimension, (row + 1) * dimension) },
          fields: values,
        }));
        for (let first = 0; first < documents.length; first += MOST_ROWS_IN_A_WRITE) {
          const some = documents.slice(first, first + MOST_ROWS_IN_A_WRITE);
          collection.insertSync(some).forEach(assertWritten);
        }
      }
      collection.optimizeSync();
      collection.closeSync();
    },

    open: async (folder) => storeOf(ZVecOpen(join(folder, FOLDER))),
  };
}

export function vectorIndex(
  index: Options,
  metricType: ZVecMetricType,
): ZVecVectorSchema['indexParams'] {
  switch (index.type) {
    case 'hnsw':
      return {
        indexType: ZVecIndexType.HNSW,
        metricType,
        m: Number(index.m),
        efConstruction: Number(index.efConstruction),
        quantizeType: QUANTIZERS[String(index.quantizer)],
        useContiguousMemory: Boolean(index.contiguous),
      };
    case 'ivf-rabitq':
      return { indexType: ZVecIndexType.IVF_RABITQ, metricType, nList: Number(index.lists) };
    default:
      throw new Error(`zvec has no index of type "${index.type}".`);
  }
}

export function scalarFields(): ZVecFieldSchema[] {
  const forValues = { indexType: ZVecIndexType.INVERT, enableRangeOptimization: false };
  const forRanges = { indexType: ZVecIndexType.INVERT, enableRangeOptimization: true };
  return [
    { name: 'tenant', dataType: ZVecDataType.STRING, indexParams: forValues },
    { name: 'time', dataType: ZVecDataType.INT32, indexParams: forRanges },
    { name: 'price', dataType: ZVecDataType.DOUBLE, indexParams: forRanges },
    { name: 'text', dataType: ZVecDataType.STRING },
  ];
}

/** The synchronous calls are zvec's fastest, since they spare it a trip through the thread pool. */
function storeOf(collection: ZVecCollection): Store<ZVecDoc[]> {
  return {
    searcher(payload, search) {
      const { indexType } = collection.schema.vector(VECTOR).indexParams!;
      const effort = 'probes' in search ? { nprobe: search.probes } : { ef: search.ef };
      const params = {
        indexType,
        ...(search.exact ? { isLinear: true } : effort),
        // A linear search reads the quantized rows, so it is exact only with the refiner.
        isUsingRefiner: Boolean(search.refine ?? search.exact),
      } as ZVecQuery['params'];
      const shared: ZVecQuery = {
        fieldName: VECTOR,
        topk: MAIN_GOAL.k,
        includeVector: payload === 'vectors',
        ...(payload !== 'metadata' && { outputFields: [] }),
        params,
      };
      return (vector, condition) =>
        collection.querySync(
          condition ? { vector, filter: toSql(condition), ...shared } : { vector, ...shared },
        );
    },
    get: (ids) => Object.values(collection.fetchSync(ids.map(String))),
    write: (id, vector, fields) =>
      assertWritten(
        collection.upsertSync({ id: String(id), vectors: { [VECTOR]: vector }, fields }),
      ),
    rowsOf: (documents) =>
      documents.map(({ id, fields, vectors }) => ({
        id: Number(id),
        text: fields.text as string | undefined,
        vector: vectors[VECTOR] as Float32Array | undefined,
      })),
    close: async () => collection.closeSync(),
  };
}

export function assertWritten({ ok, message }: ZVecStatus): void {
  if (!ok) throw new Error(message);
}
