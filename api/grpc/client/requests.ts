// Checks a call's arguments as the engine does, and turns them into messages.
import {
  type Batch,
  bytesAt,
  decodeIds,
  type OptimizeRequest,
  readQuery,
  readSearchRequest,
  type SearchRequest,
  type Shape,
  sliceRows,
  type VectorRows,
  vectorsIn,
} from '../../../engine/portable.js';
import { idsToWire, jsonToWire, vectorsToWire } from '../columns.js';
import { filterToWire } from '../filters.js';
import type { Wire } from '../service.js';
import { idBytes, partsOf } from './parts.js';

export function searchMessage(given: unknown): [Wire.SearchOptions, SearchRequest] {
  let filter = '';
  const request = readSearchRequest(given, (given) => void (filter = filterToWire(given)));
  const { k, recall, probes, candidates, exact, maxDistance, withMetadata, withVector } = request;
  return [
    {
      k,
      recall,
      probes,
      candidates,
      exact,
      maxDistance,
      filter,
      includeMetadata: withMetadata,
      includeVectors: withVector,
      allowPartial: request.onPartial !== undefined,
    },
    request,
  ];
}

export function queryMessage(given: unknown, shape: Shape): Wire.Query {
  const query = readQuery(given, shape);
  if (typeof query === 'object') return { vector: vectorsToWire(query, shape.dimension) };
  return { id: typeof query === 'number' ? { integer: query } : { text: query } };
}

export function someVectors(
  vectors: VectorRows,
  first: number,
  end: number,
  { dimension }: Shape,
): Wire.Vectors {
  return vectorsToWire(sliceRows(vectors, first, end, dimension), dimension);
}

/** With this, the engine's checks give a batch whose metadata is JSON. */
export function sendingShape({ name, dimension, metric, sparse }: Shape): Shape {
  return {
    name,
    dimension,
    metric,
    sparse,
    encodeMetadata: (checked) => Buffer.from(jsonToWire(checked)),
  };
}

export function metadataTexts({ count, metadata }: Batch): string[] {
  return Array.from({ length: count }, (_, row) => metadata[row]?.toString() ?? '');
}

/** One batch, in as many messages as it needs. */
export function upsertMessages(batch: Batch, shape: Shape): Wire.UpsertStreamRequest[] {
  const [ids, metadata] = [
    decodeIds(batch.ids),
    batch.metadata.length > 0 ? metadataTexts(batch) : [],
  ];
  const vectors = vectorsIn(batch);
  const parts = partsOf(
    batch.count,
    (row) =>
      idBytes(ids[row]) + bytesAt(vectors, row, shape.dimension) + 3 * (metadata[row]?.length ?? 0),
  );
  return parts.map(([first, end]) => ({
    collection: shape.name,
    rows: {
      ids: idsToWire(ids.slice(first, end)),
      vectors: someVectors(vectors, first, end, shape),
      metadata: metadata.slice(first, end),
    },
    more: end < batch.count,
  }));
}

export function optimizeMessages(
  { sample, mayRetrain }: OptimizeRequest,
  shape: Shape,
): Wire.OptimizeRequest[] {
  const options = {
    collection: shape.name,
    retrain: mayRetrain,
    sampleQueries: undefined,
    positives: undefined,
    learn: undefined,
  };
  if (sample === null) return [{ ...options, forgetSampleQueries: true }];
  if (!sample) return [options];
  const positives = sample.positives ? decodeIds(sample.positives) : undefined;
  const parts = partsOf(
    sample.queries.length / shape.dimension,
    (query) => 4 * shape.dimension + idBytes(positives?.[query] ?? 0),
  );
  return parts.map(([first, end]) => ({
    ...options,
    learn: { names: sample.methods },
    adopt: sample.adopt,
    sampleQueries: someVectors(sample.queries, first, end, shape),
    positives: positives && idsToWire(positives.slice(first, end)),
  }));
}
