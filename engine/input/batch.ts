// Turns the rows or columns of a write into a checked copy.
import { invalid, NearlistError, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Id } from '../types.js';
import { encodeIds, idList, readId } from './ids.js';
import { packMetadata } from './metadata.js';
import { fields } from './values.js';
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
  /** Packed. Empty if no row has any. */
  metadata: (Uint8Array | undefined)[];
  /** For rows copied from a store that keeps only codes: those, in place of the vectors. */
  records?: Buffer;
  /** For copied rows: pairs of a row and when it and those after it were written. */
  times?: number[];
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
    this.#bytes += packed.length;
    if (this.#bytes > LIMITS.batchBytes) {
      throw overLimit(
        `by ${this.describe(row)} the batch is over the limit of ${LIMITS.batchBytes >> 20} MiB. ${TOO_LARGE}`,
      );
    }
  }

  finish(vectors: Float32Array): Batch {
    return { count: this.ids.length, ids: encodeIds(this.ids), vectors, metadata: this.metadata };
  }
}

function rowFields(row: unknown, known: string[], number: number): Record<string, unknown> {
  return fields(row ?? null, known, `row ${number}`);
}

export function readRows(rows: readonly unknown[], shape: Shape, firstRow = 0): Batch {
  const count = rows.length;
  const vectors = allocateVectors(count, shape, TOO_LARGE);
  const labels = new Labels(firstRow, vectors.byteLength, shape);
  for (let row = 0; row < count; row++) {
    const { id, vector, metadata } = rowFields(rows[row], ROW_KEYS, firstRow + row);
    labels.add(id, metadata);
    copyVector(vector, vectors, row, shape, labels.describe);
  }
  return labels.finish(checkValues(vectors, shape, labels.describe));
}

/** Columns whose lengths agree. */
export interface AlignedColumns {
  count: number;
  ids: ArrayLike<unknown>;
  vectors: unknown[] | Float32Array;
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
  const [ids, count] = [idList(givenIds, 'ids'), countVectors(vectors, shape, 'vectors')];
  if (count !== ids.length) {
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
  return { count, ids, vectors: vectors as Float32Array, metadata };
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
  const out = allocateVectors(end - first, shape, TOO_LARGE);
  const labels = new Labels(firstRow, out.byteLength, shape);
  for (let row = first; row < end; row++) labels.add(ids[row], metadata?.[row]);
  if (first === end) return labels.finish(out);
  const own = Array.isArray(vectors)
    ? vectors.slice(first, end)
    : vectors.subarray(first * shape.dimension, end * shape.dimension);
  return labels.finish(copyVectors(own, out, shape, labels.describe));
}

export function readBatch(input: unknown, shape: Shape): Batch {
  if (Array.isArray(input)) return readRows(input, shape);
  const columns = alignColumns(input, shape);
  return readColumns(columns, 0, columns.count, shape);
}

/** The ids and new metadata of `updateMetadata`, with room for the vectors. */
export function readMetadataUpdates(updates: unknown, shape: Shape): Batch {
  if (!Array.isArray(updates))
    throw invalid(`expected an array of { id, metadata }, not ${show(updates)}.`);
  const count = updates.length;
  const vectors = allocateVectors(count, shape, 'Update fewer at a time.');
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
  const vectors = new Float32Array(batches.reduce((sum, batch) => sum + batch.vectors.length, 0));
  const metadata: Batch['metadata'] = [];
  let [count, filled] = [0, 0];
  for (const batch of batches) {
    vectors.set(batch.vectors, filled);
    batch.metadata.forEach((packed, row) => (metadata[count + row] = packed));
    [count, filled] = [count + batch.count, filled + batch.vectors.length];
  }
  return { count, ids: Buffer.concat(batches.map((batch) => batch.ids)), vectors, metadata };
}
