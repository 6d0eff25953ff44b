// Rows and hits as the columns that they travel in.
import { invalid, NearlistError } from '../../engine/errors.js';
import {
  checkVectorCount,
  holder,
  invalidVector,
  joinVectors,
  listVectors,
  readSparseRows,
  type Shape,
  SparseRows,
  vectorAt,
  type VectorRows,
} from '../../engine/portable.js';
import type { AnyVector, Id, ListedRow, Metadata, Stored, StoredRow } from '../../engine/types.js';
import { parseJson, spellJson } from '../json.js';
import type { Wire } from './service.js';

const USUAL_SPARSE_VALUES = 256;

export function idsToWire(ids: readonly Id[]): Wire.Ids {
  const [integers, texts]: [number[], string[]] = [[], []];
  for (const id of ids)
    if (typeof id === 'number') integers.push(id);
    else texts.push(id);
  const isMixed = integers.length > 0 && texts.length > 0;
  return { integers, texts, isText: isMixed ? ids.map((id) => typeof id === 'string') : [] };
}

export function idsFromWire(ids: Wire.Ids | undefined): Id[] {
  const { integers = [], texts = [], isText = [] } = ids ?? {};
  if (isText.length === 0 && (integers.length === 0 || texts.length === 0))
    return texts.length > 0 ? texts : integers;
  if (
    isText.length !== integers.length + texts.length ||
    isText.filter(Boolean).length !== texts.length
  )
    throw invalid(
      `there are ${integers.length} integer ids and ${texts.length} of text, so is_text must say which each is.`,
    );
  let [integer, text] = [0, 0];
  return isText.map((takesText) => (takesText ? texts[text++] : integers[integer++]));
}

export function vectorsToWire(vectors: VectorRows, dimension: number): Wire.Vectors {
  if (vectors instanceof SparseRows) {
    // The encoder only iterates over them.
    const sparse: Record<keyof Wire.SparseVectors, Iterable<number>> = vectors;
    return { values: [], raw: new Uint8Array(), sparse: sparse as Wire.SparseVectors };
  }
  const { buffer, byteOffset, byteLength } = vectors;
  return { values: [], raw: new Uint8Array(buffer, byteOffset, byteLength), dimension };
}

/** The engine checks each vector. */
export function sparseFromWire({ counts, indices, values }: Wire.SparseVectors): SparseRows {
  checkVectorCount(counts.length);
  const total = counts.reduce((sum, count) => sum + count, 0);
  if (indices.length !== total || values.length !== total)
    throw invalidVector(
      `the counts of the sparse vectors add up to ${total}, but there are ${indices.length} indices and ${values.length} values.`,
    );
  return new SparseRows(
    new Uint32Array(counts),
    new Uint32Array(indices),
    new Float32Array(values),
  );
}

/** Vectors of the kind that a collection holds. */
export function vectorRowsFromWire(vectors: Wire.Vectors | undefined, shape: Shape): VectorRows {
  if (!shape.sparse) return vectorsFromWire(vectors, shape);
  const dense = vectorsFromWire(vectors && { ...vectors, sparse: undefined }, shape);
  if (!vectors?.sparse)
    return readSparseRows(listVectors(dense, shape, 'vectors'), shape, (row) => `vector ${row}`);
  if (dense.length > 0) throw invalid('vectors must be either dense or sparse, not both.');
  return sparseFromWire(vectors.sparse);
}

/** What to allow for a stored vector that has yet to be read. */
export function vectorBytes({ dimension, sparse }: Shape): number {
  return sparse ? 8 * Math.min(dimension, sparse.keepTop ?? USUAL_SPARSE_VALUES) : 4 * dimension;
}

export function vectorsFromWire(
  vectors: Wire.Vectors | undefined,
  shape: { name: string; noun?: string; dimension: number },
): Float32Array {
  const { dimension: stated = shape.dimension } = vectors ?? {};
  if (stated === shape.dimension) return floatsFromWire(vectors);
  throw new NearlistError(
    'DIMENSION_MISMATCH',
    `the vectors have dimension ${stated}, but ${holder(shape)} holds ${shape.dimension}.`,
  );
}

/** The values, whatever their dimension. */
export function floatsFromWire(vectors: Wire.Vectors | undefined): Float32Array {
  const { values = [], raw = new Uint8Array() } = vectors ?? {};
  if (vectors?.sparse)
    throw invalidVector('the vectors are sparse, and dense ones are needed here.');
  if (values.length > 0 && raw.length > 0)
    throw invalid('vectors must be either values or raw, not both.');
  if (raw.length % 4 !== 0)
    throw new NearlistError(
      'INVALID_VECTOR',
      `raw has ${raw.length} bytes, which is not a whole number of float32 values.`,
    );
  // A copy, because the bytes need not be aligned.
  return raw.length > 0 ? new Float32Array(new Uint8Array(raw).buffer) : new Float32Array(values);
}

/** Empty text stands for nothing. */
export const jsonToWire = (value: unknown): string => (value === undefined ? '' : spellJson(value));

export function jsonFromWire<T>(text: string, name: string): T | undefined {
  try {
    return text === '' ? undefined : (parseJson(text) as T);
  } catch (error) {
    throw invalid(`${name} is not JSON: ${(error as Error).message}.`);
  }
}

export function metadataFromWire(texts: string[]): (Metadata | undefined)[] {
  return texts.map((text, row) => jsonFromWire<Metadata>(text, `the metadata of row ${row}`));
}

export function rowsToWire(rows: ListedRow<AnyVector>[], dimension: number): Wire.Rows {
  const vectors =
    rows[0]?.vector && joinVectors(rows.map(({ vector }) => vector as Stored<AnyVector>));
  return {
    ids: idsToWire(rows.map(({ id }) => id)),
    vectors: vectors && vectorsToWire(vectors, dimension),
    metadata: rows.some(({ metadata }) => metadata)
      ? rows.map(({ metadata }) => jsonToWire(metadata))
      : [],
  };
}

export function rowsFromWire(rows: Wire.Rows | undefined, shape: Shape): StoredRow<AnyVector>[] {
  const [vectors, metadata] = [
    rows?.vectors ? vectorRowsFromWire(rows.vectors, shape) : new Float32Array(),
    metadataFromWire(rows?.metadata ?? []),
  ];
  return idsFromWire(rows?.ids).map((id, row) => ({
    id,
    vector: vectorAt(vectors, row, shape.dimension),
    metadata: metadata[row],
  }));
}
