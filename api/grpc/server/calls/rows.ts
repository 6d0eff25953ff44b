import { invalid, overLimit, throwIfAborted } from '../../../../engine/errors.js';
import { LIMITS } from '../../../../engine/limits.js';
import {
  alignColumns,
  joinRows,
  type Room,
  ROOM,
  type VectorRows,
} from '../../../../engine/portable.js';
import type { AnyVector, Collection, Columns, Id, StoredRow } from '../../../../engine/types.js';
import {
  idsFromWire,
  metadataFromWire,
  rowsToWire,
  vectorBytes,
  vectorRowsFromWire,
} from '../../columns.js';
import { filterFromWire } from '../../filters.js';
import type { Wire } from '../../service.js';
import type { CollectionSource, Handlers } from '../handler.js';

/** A row's metadata is counted as this until its real size is known. */
export const METADATA_BYTES = 1024;
/** Stock clients take messages of up to 4 MiB. */
const SCAN_BYTES = 1 << 20;

interface Part extends Omit<Columns, 'vectors'> {
  ids: Id[];
  vectors: VectorRows;
}

/** A collection also takes vectors in the form in which it gathers them, which its types leave unsaid. */
export const asGiven = (vectors: VectorRows): Float32Array => vectors as Float32Array;

/** A collection's `get` also takes a room and a signal, which its types leave unsaid. */
export function getWithin<V extends AnyVector>(
  collection: Collection<V>,
  ids: Id[],
  room: Room | undefined,
  signal: AbortSignal,
): ReturnType<Collection<V>['get']> {
  const get: (ids: Id[], options: object) => ReturnType<Collection<V>['get']> =
    collection.get.bind(collection);
  return get(ids, { [ROOM]: room, signal });
}

const sizeOf = ({ vector }: StoredRow<AnyVector>): number =>
  vector instanceof Float32Array ? vector.byteLength : 4 + 9 * vector.values.length;

function columnsOf(rows: Wire.Rows | undefined, collection: Collection): Part {
  const metadata = rows?.metadata.length ? metadataFromWire(rows.metadata) : undefined;
  const columns = {
    ids: idsFromWire(rows?.ids),
    vectors: vectorRowsFromWire(rows?.vectors, collection),
    metadata,
  };
  alignColumns(columns, collection);
  return columns;
}

function joined(parts: Part[]): Columns {
  if (parts.length === 1) return { ...parts[0], vectors: asGiven(parts[0].vectors) };
  const metadata = parts.some((part) => part.metadata)
    ? parts.flatMap(({ ids, metadata }) => metadata ?? ids.map(() => undefined))
    : undefined;
  return {
    ids: parts.flatMap(({ ids }) => ids),
    vectors: asGiven(joinRows(parts.map(({ vectors }) => vectors))),
    metadata,
  };
}

export const rowCalls: Handlers<
  'upsert' | 'upsertStream' | 'updateMetadata' | 'delete' | 'get' | 'count' | 'scan',
  CollectionSource
> = {
  async upsert({ collection: name, rows }, { database, ticket }) {
    const collection = await database.collection(name);
    throwIfAborted(ticket.signal);
    return collection.upsert(joined([columnsOf(rows, collection)]));
  },

  async *upsertStream(requests, { database, ticket }) {
    let collection: Collection | undefined;
    let [parts, releases, count] = [[] as Part[], [] as (() => void)[], 0];
    for await (const [{ collection: name, rows, more }, release] of requests) {
      if (collection && name !== '' && name !== collection.name)
        throw invalid('a stream writes to one collection.');
      collection ??= await database.collection(name);
      count += parts[parts.push(columnsOf(rows, collection)) - 1].ids.length;
      if (count > LIMITS.batchRows)
        throw overLimit(`a batch has at most ${LIMITS.batchRows} rows. Set "more" less often.`);
      releases.push(release);
      if (more) continue;
      throwIfAborted(ticket.signal);
      const stored = await collection.upsert(joined(parts));
      for (const each of releases) each();
      [parts, releases, count] = [[], [], 0];
      yield stored;
    }
    if (parts.length > 0)
      throw invalid(
        'the stream ended after a message with "more", so its last batch was not stored.',
      );
  },

  async updateMetadata(request, { database }) {
    const [ids, metadata] = [idsFromWire(request.ids), metadataFromWire(request.metadata)];
    if (ids.length !== metadata.length)
      throw invalid(`there are ${ids.length} ids, but ${metadata.length} entries of metadata.`);
    return (await database.collection(request.collection)).updateMetadata(
      ids.map((id, at) => ({ id, metadata: metadata[at] })),
    );
  },

  async delete({ collection, ids, filter = '' }, { database }) {
    if (Boolean(ids) === Boolean(filter))
      throw invalid(
        'delete needs either ids or a filter. To delete every row, give the filter "{}".',
      );
    const target = ids ? idsFromWire(ids) : { filter: (await filterFromWire(filter)) as never };
    return { count: await (await database.collection(collection)).delete(target) };
  },

  async get(request, { database, ticket }) {
    const [collection, ids] = [
      await database.collection(request.collection),
      idsFromWire(request.ids),
    ];
    const room = ticket.roomFor(ids.length * (vectorBytes(collection) + METADATA_BYTES));
    const rows = await getWithin(collection, ids, room, ticket.signal);
    return {
      found: rows.map(Boolean),
      rows: rowsToWire(
        rows.filter((row) => row !== undefined),
        collection.dimension,
      ),
    };
  },

  count: async ({ collection, filter }, { database }) => ({
    count: await (await database.collection(collection)).count(await filterFromWire(filter)),
  }),

  async *scan(request, { database, ticket }) {
    const collection = await database.collection(request.collection);
    // The engine reads up to 4 MiB of rows ahead.
    ticket.hold(5 * SCAN_BYTES);
    let [rows, bytes] = [[] as StoredRow[], 0];
    for await (const row of collection.scan({ filter: await filterFromWire(request.filter) })) {
      rows.push(row);
      bytes +=
        sizeOf(row) + 3 * (String(row.id).length + (JSON.stringify(row.metadata)?.length ?? 0));
      if (bytes < SCAN_BYTES) continue;
      yield { rows: rowsToWire(rows, collection.dimension) };
      [rows, bytes] = [[], 0];
    }
    if (rows.length > 0) yield { rows: rowsToWire(rows, collection.dimension) };
  },
};
