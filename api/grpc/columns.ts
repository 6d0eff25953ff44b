// Rows and hits as the columns that they travel in.
import { invalid, NearlistError } from '../../engine/errors.js';
import { holder } from '../../engine/input/vectors.js';
import type { Hit, Id, Metadata, StoredRow } from '../../engine/types.js';
import { parseJson, spellJson } from '../json.js';
import type { Wire } from './service.js';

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

export function vectorsToWire(
  { buffer, byteOffset, byteLength }: Float32Array,
  dimension: number,
): Wire.Vectors {
  return { values: [], raw: new Uint8Array(buffer, byteOffset, byteLength), dimension };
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
  if (values.length > 0 && raw.length > 0)
    throw invalid('vectors must be either values or raw, not both.');
  if (raw.length % 4 !== 0)
    throw new NearlistError(
      'INVALID_VECTOR',
      `raw has ${raw.length} bytes, which is not a whole number of float32 values.`,
    );
  // A copy, because the bytes need not be aligned.
  return raw.length > 0 ? new Float32Array(new Uint8Array(raw).buffer) : Float32Array.from(values);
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

export function rowsToWire(rows: (Hit | StoredRow)[], dimension: number): Wire.Rows {
  const vectors = new Float32Array(rows[0]?.vector ? rows.length * dimension : 0);
  if (vectors.length > 0)
    rows.forEach(({ vector = [] }, row) => vectors.set(vector, row * dimension));
  return {
    ids: idsToWire(rows.map(({ id }) => id)),
    vectors: vectors.length > 0 ? vectorsToWire(vectors, dimension) : undefined,
    metadata: rows.some(({ metadata }) => metadata)
      ? rows.map(({ metadata }) => jsonToWire(metadata))
      : [],
  };
}

type Shape = Parameters<typeof vectorsFromWire>[1];

export function rowsFromWire(rows: Wire.Rows | undefined, shape: Shape): StoredRow[] {
  const [vectors, metadata] = [
    vectorsFromWire(rows?.vectors, shape),
    metadataFromWire(rows?.metadata ?? []),
  ];
  const { dimension } = shape;
  return idsFromWire(rows?.ids).map((id, row) => ({
    id,
    vector: vectors.slice(row * dimension, (row + 1) * dimension),
    metadata: metadata[row],
  }));
}

export function hitsToWire(results: Hit[][], dimension: number): Wire.Hits {
  const hits: Hit[] = [];
  for (const some of results) for (const hit of some) hits.push(hit);
  return {
    counts: results.map(({ length }) => length),
    distances: hits.map(({ distance }) => distance),
    rows: rowsToWire(hits, dimension),
  };
}

export function hitsFromWire(
  hits: Wire.Hits | undefined,
  { includeMetadata, includeVectors }: Wire.SearchOptions,
  shape: Shape,
): Hit[][] {
  const { counts = [], distances = [], rows } = hits ?? {};
  const all: Hit[] = idsFromWire(rows?.ids).map((id, at) => ({ id, distance: distances[at] }));
  if (includeMetadata || includeVectors) {
    rowsFromWire(rows, shape).forEach(({ vector, metadata }, at) => {
      if (includeMetadata) all[at].metadata = metadata;
      if (includeVectors) all[at].vector = vector;
    });
  }
  let end = 0;
  return counts.map((count) => all.slice(end, (end += count)));
}
