// Turns the rows or columns of a write into a checked copy.
import { invalid, mustBe, NearlistError, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Id } from '../types.js';
import { encodeIds, idList, readId, splitIds } from './ids.js';
import { packMetadata } from './metadata.js';
import { checkVectorCount, listVectors, readSparseRows, type VectorList } from './sparse.js';
import { checkBytes, fields, type Fields } from './values.js';
import { joinRows, sliceRows, SparseRows, type VectorRows } from './vector-rows.js';
import {
  allocateVectors,
  checkedVectorBytes,
  checkValues,
  copyVector,
  copyVectors,
  countVectors,
  isNumericArray,
  type Shape,
} from './vectors.js';

export interface Batch {
  count: number;
  /** Encoded. */
  ids: Buffer;
  vectors: Float32Array;
  /** For a sparse collection, in place of the vectors. */
  sparse?: SparseRows;
  /** Packed. Empty if no row has any. */
  metadata: (Uint8Array | undefined)[];
  /** For rows copied from a store that keeps only codes: those, in place of the vectors. */
  records?: Buffer;
  /** For rows that are written again with the same vectors: the slots that they have now. */
  sources?: Uint32Array;
  /** For copied rows: pairs of a row and when it and those after it were written. */
  times?: number[];
}

export const vectorsIn = ({ sparse, vectors }: Batch): VectorRows => sparse ?? vectors;

export const metadataBytes = ({ metadata }: Batch): number =>
  metadata.reduce((sum, packed) => sum + (packed?.length ?? 0), 0);

/** The part of a batch that holds these. */
export function holding(rows: VectorRows): Pick<Batch, 'vectors' | 'sparse'> {
  return rows instanceof SparseRows
    ? { vectors: new Float32Array(), sparse: rows }
    : { vectors: rows };
}

const ROW_KEYS = ['id', 'vector', 'metadata'];
const TOO_LARGE = 'Split the batch, or use load().';

/** Gathers a batch's ids and metadata. `firstRow` is the number that messages give its first row. */
class Labels {
  readonly ids: Id[] = [];
  readonly metadata: (Uint8Array | undefined)[] = [];

  constructor(
    readonly firstRow: number,
    /** Of the batch so far. */
    private bytes: number,
    readonly shape: Shape,
  ) {}

  readonly describe = (row: number): string =>
    `row ${this.firstRow + row} (id ${show(this.ids[row])})`;

  add(id: unknown, metadata: unknown): void {
    const row = this.ids.length;
    this.ids.push(readId(id, () => `the id of row ${this.firstRow + row}`));
    const packed = packMetadata(metadata, () => this.describe(row), this.shape.encodeMetadata);
    if (packed === undefined) return;
    while (this.metadata.length < row) this.metadata.push(undefined);
    this.metadata.push(packed);
    this.#count(packed.length, row);
  }

  #count(bytes: number, row: number): void {
    if ((this.bytes += bytes) > LIMITS.batchBytes)
      checkBytes(this.bytes, `by ${this.describe(row)} the batch`, TOO_LARGE);
  }

  finish(vectors: VectorRows): Batch {
    const { ids, metadata } = this;
    if (vectors instanceof SparseRows) this.#count(8 * vectors.values.length, ids.length - 1);
    return { count: ids.length, ids: encodeIds(ids), ...holding(vectors), metadata };
  }
}

/** `rowAt` is called once for each row, in order. */
function readEachRow(
  length: number,
  shape: Shape,
  firstRow: number,
  rowAt: (row: number) => Fields,
): Batch {
  const dense = allocateVectors(shape.sparse ? 0 : length, shape, TOO_LARGE);
  const labels = new Labels(firstRow, dense.byteLength, shape);
  const at = (row: number): unknown => {
    const { id, vector, metadata } = rowAt(row);
    labels.add(id, metadata);
    return vector;
  };
  if (shape.sparse) return labels.finish(readSparseRows({ length, at }, shape, labels.describe));
  for (let row = 0; row < length; row++) copyVector(at(row), dense, row, shape, labels.describe);
  return labels.finish(checkValues(dense, shape, labels.describe));
}

export function readRows(rows: readonly unknown[], shape: Shape, firstRow = 0): Batch {
  return readEachRow(rows.length, shape, firstRow, (row) =>
    fields(rows[row] ?? null, ROW_KEYS, `row ${firstRow + row}`),
  );
}

/** Columns whose lengths agree. */
export interface AlignedColumns {
  count: number;
  ids: ArrayLike<unknown>;
  /** An array or a typed array, unless the collection is sparse. */
  vectors: VectorList;
  metadata: unknown[] | undefined;
}

export function isColumns(value: unknown): boolean {
  return typeof value === 'object' && value !== null && 'ids' in value;
}

export function alignColumns(columns: unknown, shape: Shape): AlignedColumns {
  if (!isColumns(columns))
    throw invalid(`expected an array of rows or columns { ids, vectors }, not ${show(columns)}.`);
  const given = fields(columns, ['ids', 'vectors', 'metadata'], 'the columns');
  const { vectors, metadata } = given;
  const ids = idList(given.ids, 'ids');
  const sparse = shape.sparse && listVectors(vectors, shape, 'vectors');
  const count = sparse ? sparse.length : countVectors(vectors, shape, 'vectors');
  if (count !== ids.length) {
    if (sparse)
      throw invalid(`there are ${ids.length} ids, but ${count} vectors. Give one for each id.`);
    throw new NearlistError(
      Array.isArray(vectors) ? 'INVALID_ARGUMENT' : 'DIMENSION_MISMATCH',
      `there are ${ids.length} ids, but ${count} vectors of dimension ${shape.dimension}. Give one vector of that dimension for each id.`,
    );
  }
  if (metadata !== undefined && !(Array.isArray(metadata) && metadata.length === count))
    throw mustBe('metadata', `an array with an entry for each of the ${count} ids`, metadata);
  return { count, ids, vectors: sparse ?? (vectors as VectorList), metadata };
}

/** The rows of the columns from `first` up to `end`. */
export function readColumns(
  { ids, vectors, metadata }: AlignedColumns,
  first: number,
  end: number,
  shape: Shape,
  firstRow = 0,
): Batch {
  if (!isNumericArray(vectors))
    return readEachRow(end - first, shape, firstRow, (row) => ({
      id: ids[first + row],
      vector: vectors.at(first + row),
      metadata: metadata?.[first + row],
    }));
  const out = allocateVectors(end - first, shape, TOO_LARGE);
  const labels = new Labels(firstRow, out.byteLength, shape);
  for (let row = first; row < end; row++) labels.add(ids[row], metadata?.[row]);
  if (first === end) return labels.finish(out);
  const own = vectors.subarray(first * shape.dimension, end * shape.dimension);
  return labels.finish(copyVectors(own, out, shape, labels.describe));
}

export function readBatch(input: unknown, shape: Shape): Batch {
  if (Array.isArray(input)) return readRows(input, shape);
  const columns = alignColumns(input, shape);
  return readColumns(columns, 0, columns.count, shape);
}

/** The ids and new metadata of `updateMetadata`. It has no vectors. */
export function readMetadataUpdates(updates: unknown, shape: Shape): Batch {
  if (!Array.isArray(updates))
    throw invalid(`expected an array of { id, metadata }, not ${show(updates)}.`);
  const count = updates.length;
  if (shape.sparse) checkVectorCount(count);
  const bytes = checkedVectorBytes(shape.sparse ? 0 : count, shape, 'Update fewer at a time.');
  const labels = new Labels(0, bytes, shape);
  for (let row = 0; row < count; row++) {
    const update = fields(updates[row] ?? null, ['id', 'metadata'], `row ${row}`);
    if (!('metadata' in update))
      throw invalid(`row ${row} has no metadata key. To remove metadata, set it to undefined.`);
    labels.add(update.id, update.metadata);
  }
  return labels.finish(new Float32Array());
}

/** For each list of places in a batch, a copy of the rows there. */
export function splitBatch(batch: Batch, parts: number[][], dimension: number): Batch[] {
  const ids = splitIds(batch.ids);
  const vectors = vectorsIn(batch);
  const vectorAt = (at: number): VectorRows => sliceRows(vectors, at, at + 1, dimension);
  const none = sliceRows(vectors, 0, 0, dimension);
  return parts.map((places) => ({
    count: places.length,
    ids: Buffer.concat(places.map((at) => ids[at])),
    ...holding(joinRows([none, ...places.map(vectorAt)])),
    metadata: batch.metadata.length > 0 ? places.map((at) => batch.metadata[at]) : [],
  }));
}

/** Several batches as one, in order. */
export function joinBatches(batches: Batch[]): Batch {
  if (batches.length === 1) return batches[0];
  const metadata: Batch['metadata'] = [];
  let count = 0;
  for (const batch of batches) {
    batch.metadata.forEach((packed, row) => (metadata[count + row] = packed));
    count += batch.count;
  }
  const ids = Buffer.concat(batches.map((batch) => batch.ids));
  return { count, ids, ...holding(joinRows(batches.map(vectorsIn))), metadata };
}
