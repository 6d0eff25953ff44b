// Reads a page of a store's rows, and counts the values of a field.
import { pack } from '../../storage/packing.js';
import { unpackPart } from '../../storage/unpacking.js';
import type { RequestOf } from '../calls/descriptions.js';
import { freeBytesOf } from '../input/room.js';
import { checkBytes } from '../input/values.js';
import { LIMITS } from '../limits.js';
import { unpackHits } from '../store/reading.js';
import type { Store } from '../store/store.js';
import type { AnyVector, Facet, ListedRow, Page, Scalar } from '../types.js';
import { Listing, SHARD_IDENTITY } from './pages.js';

export async function list(
  store: Store,
  request: RequestOf<'list'>,
  name: string,
): Promise<Page<AnyVector>> {
  const { filter, limit, room, signal } = request;
  const identity = store.rows.head.position ? SHARD_IDENTITY : (store.settings.identity ?? name);
  const listing = await Listing.of(request);
  const { order, columns } = listing;
  const start = listing.start(identity);
  const options = {
    field: order.field,
    isDescending: order.isDescending,
    after: start && Buffer.from(pack(start)),
    limit: limit + 1,
    include: columns,
    mostBytes: freeBytesOf(room),
  };
  const packed = await store.filters.applying(filter, signal, (own) =>
    store.table.page(options, own),
  );
  const [hits] = await unpackHits(store, [packed], { columns, room, signal });
  const rows = hits.map(({ id, metadata, vector }): ListedRow<AnyVector> => ({
    id,
    metadata,
    vector,
  }));
  return listing.page(rows, identity);
}

export async function facets(store: Store, request: RequestOf<'facets'>): Promise<Facet[]> {
  const { field, filter, limit, room, signal } = request;
  let mostBytes = room?.bytes ?? LIMITS.batchBytes;
  for (let reserved = 0; ;) {
    const packed = await store.filters.applying(filter, signal, (own) =>
      store.table.facets(field, limit, mostBytes, own),
    );
    if (typeof packed !== 'number') {
      const items = unpackPart<Scalar[]>(packed, 0, packed.length, 'the values of a field');
      return Array.from({ length: items.length / 2 }, (_, at) => ({
        value: items[2 * at],
        count: items[2 * at + 1] as number,
      }));
    }
    checkBytes(packed, 'these values', 'Lower the limit.');
    await room?.reserve(packed - reserved);
    mostBytes = reserved = packed;
  }
}
