// Turns the rows or columns of a write into a checked copy.
import { invalid, NearlistError, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Id } from '../types.js';
import { encodeIds, idList, readId } from './ids.js';
import { packMetadata } from './metadata.js';
import { checkVectorCount, listVectors, readSparseRows, type VectorList } from './sparse.js';
import { fields } from './values.js';
import { joinRows, SparseRows, type VectorRows } from './vector-rows.js';
import {
  allocateVectors,
  checkValues,
  copyVector,
  copyVectors,
  countVectors,
  type Describe,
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
  /** For copied rows: pairs of a row and when it and those after it were written. */
  times?: number[];
}

export const vectorsIn = ({ sparse, vectors }: Batch): VectorRows => sparse ?? vectors;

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
  #bytes: number;

  constructor(
    readonly firstRow: number,
    vectorBytes: number,
    readonly shape: Shape,
  ) {
    this.#bytes = vectorBytes;
  }

  readonly describe: Describe = (row) => `row ${this.firstRow + row} (id ${show(this.ids[row])})`;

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
    this.#bytes += bytes;
    if (this.#bytes > LIMITS.batchBytes) {
      throw overLimit(
        `by ${this.describe(row)} the batch is over the limit of ${LIMITS.batchBytes >> 20} MiB. ${TOO_LARGE}`,
      );
    }
  }

  finish(vectors: VectorRows): Batch {
    const { ids, metadata } = this;
    if (vectors instanceof SparseRows) this.#count(8 * vectors.values.length, ids.length - 1);
    return { count: ids.length, ids: encodeIds(ids), ...holding(vectors), metadata };
  }
}

/** `vectorOf` is called once for each row in order, and labels the row as it gives its vector. */
function readSparseBatch(
  length: number,
  shape: Shape,
  firstRow: number,
  vectorOf: (row: number, labels: Labels) => unknown,
): Batch {
  const labels = new Labels(firstRow, 0, shape);
  const list = { length, at: (row: number) => vectorOf(row, labels) };
  return labels.finish(readSparseRows(list, shape, labels.describe));
}

function rowFields(row: unknown, known: string[], number: number): Record<string, unknown> {
  return fields(row ?? null, known, `row ${number}`);
}

export function readRows(rows: readonly unknown[], shape: Shape, firstRow = 0): Batch {
  const count = rows.length;
  const labelled = (row: number, labels: Labels): unknown => {
    const { id, vector, metadata } = rowFields(rows[row], ROW_KEYS, firstRow + row);
    labels.add(id, metadata);
    return vector;
  };
  if (shape.sparse) return readSparseBatch(count, shape, firstRow, labelled);
  const vectors = allocateVectors(count, shape, TOO_LARGE);
  const labels = new Labels(firstRow, vectors.byteLength, shape);
  for (let row = 0; row < count; row++)
    copyVector(labelled(row, labels), vectors, row, shape, labels.describe);
  return labels.finish(checkValues(vectors, shape, labels.describe));
}

/** Columns whose lengths agree. */
export interface AlignedColumns {
  count: number;
  ids: ArrayLike<unknown>;
  /** An array or a typed array, unless the collection is sparse. */
  vectors: VectorList;
  metadata: unknown[] | undefined;
}

export function alignColumns(columns: unknown, shape: Shape): AlignedColumns {
  if (typeof columns !== 'object' || columns === null || !('ids' in columns)) {
    throw invalid(`expected an array of rows or columns { ids, vectors }, not ${show(columns)}.`);
  }
  const {
    ids: givenIds,
    vectors,
    metadata,
  } = fields(columns, ['ids', 'vectors', 'metadata'], 'the columns');
  const ids = idList(givenIds, 'ids');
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
  if (metadata !== undefined && !(Array.isArray(metadata) && metadata.length === count)) {
    throw invalid(
      `metadata must be an array with an entry for each of the ${count} ids, not ${show(metadata)}.`,
    );
  }
  return { count, ids, vectors: sparse ?? (vectors as VectorList), metadata };
}

/** The rows of the columns from `first` up to `end`. */
export function readColumns(
  columns: AlignedColumns,
  first: number,
  end: number,
  shape: Shape,
  firstRow = 0,
): Batch {
  const { ids, vectors, metadata } = columns;
  if (shape.sparse)
    return readSparseBatch(end - first, shape, firstRow, (row, labels) => {
      labels.add(ids[first + row], metadata?.[first + row]);
      return vectors.at(first + row);
    });
  const out = allocateVectors(end - first, shape, TOO_LARGE);
  const labels = new Labels(firstRow, out.byteLength, shape);
  for (let row = first; row < end; row++) labels.add(ids[row], metadata?.[row]);
  if (first === end) return labels.finish(out);
  const own = Array.isArray(vectors)
    ? vectors.slice(first, end)
    : (vectors as Float32Array).subarray(first * shape.dimension, end * shape.dimension);
  return labels.finish(copyVectors(own, out, shape, labels.describe));
}

export function readBatch(input: unknown, shape: Shape): Batch {
  if (Array.isArray(input)) return readRows(input, shape);
  const columns = alignColumns(input, shape);
  return readColumns(columns, 0, columns.count, shape);
}

/** The ids and new metadata of `updateMetadata`, with room for dense vectors. */
export function readMetadataUpdates(updates: unknown, shape: Shape): Batch {
  if (!Array.isArray(updates))
    throw invalid(`expected an array of { id, metadata }, not ${show(updates)}.`);
  const count = updates.length;
  if (shape.sparse) checkVectorCount(count);
  const vectors = allocateVectors(shape.sparse ? 0 : count, shape, 'Update fewer at a time.');
  const labels = new Labels(0, vectors.byteLength, shape);
  for (let row = 0; row < count; row++) {
    const update = rowFields(updates[row], ['id', 'metadata'], row);
    if (!('metadata' in update))
      throw invalid(`row ${row} has no metadata key. To remove metadata, set it to undefined.`);
    labels.add(update.id, update.metadata);
  }
  return labels.finish(vectors);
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
