// The requests that may need several messages.
import {
  type Batch,
  bytesAt,
  decodeIds,
  type OptimizeRequest,
  type Shape,
  sliceRows,
  type VectorRows,
  vectorsIn,
} from '../../../engine/portable.js';
import { idsToWire, vectorsToWire } from '../columns.js';
import { metadataTexts } from '../fields.js';
import type { Wire } from '../service.js';
import { idBytes, partsOf } from './parts.js';

function someVectors(
  vectors: VectorRows,
  first: number,
  end: number,
  { dimension }: Shape,
): Wire.Vectors {
  return vectorsToWire(sliceRows(vectors, first, end, dimension), dimension);
}

/** One batch, in as many messages as it needs. */
export function upsertMessages(batch: Batch, shape: Shape): Wire.UpsertStreamRequest[] {
  const ids = decodeIds(batch.ids);
  const metadata = batch.metadata.length > 0 ? metadataTexts(batch) : [];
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
  { sampleQueries, positives, learn, adopt, retrain }: OptimizeRequest,
  shape: Shape,
): Wire.OptimizeRequest[] {
  const options = {
    collection: shape.name,
    retrain,
    sampleQueries: undefined,
    positives: undefined,
    learn: undefined,
  };
  if (sampleQueries === null) return [{ ...options, forgetSampleQueries: true }];
  if (!sampleQueries) return [options];
  const parts = partsOf(
    sampleQueries.length / shape.dimension,
    (query) => 4 * shape.dimension + idBytes(positives?.[query] ?? 0),
  );
  return parts.map(([first, end]) => ({
    ...options,
    learn: learn && { names: learn },
    adopt,
    sampleQueries: someVectors(sampleQueries, first, end, shape),
    positives: positives && idsToWire(positives.slice(first, end)),
  }));
}
