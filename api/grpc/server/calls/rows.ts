// The streams of rows, to a collection and from it.
import { invalid, overLimit, throwIfAborted } from '../../../../engine/errors.js';
import { LIMITS } from '../../../../engine/limits.js';
import { type AnyRow, type Endpoint, joinRows, readRequest } from '../../../../engine/portable.js';
import { rowsToWire } from '../../columns.js';
import { columnsFromWire, type ReceivedColumns, requestFromWire } from '../../fields.js';
import type { CollectionSource, Handlers } from '../handler.js';
import { endpointIn } from './described.js';

/** Stock clients take messages of up to 4 MiB. */
const SCAN_BYTES = 1 << 20;

function sizeOf({ id, vector, metadata }: AnyRow): number {
  const vectorBytes =
    vector instanceof Float32Array ? vector.byteLength : 4 + 9 * vector.values.length;
  return vectorBytes + 3 * (String(id).length + (JSON.stringify(metadata)?.length ?? 0));
}

function joined(parts: ReceivedColumns[]): ReceivedColumns {
  if (parts.length === 1) return parts[0];
  const metadata = parts.some((part) => part.metadata)
    ? parts.flatMap(({ ids, metadata }) => metadata ?? ids.map(() => undefined))
    : undefined;
  return {
    ids: parts.flatMap(({ ids }) => ids),
    vectors: joinRows(parts.map(({ vectors }) => vectors)),
    metadata,
  };
}

export const rowCalls: Handlers<'upsertStream' | 'scan', CollectionSource> = {
  async *upsertStream(requests, { database, ticket }) {
    let endpoint: Endpoint | undefined;
    const parts: ReceivedColumns[] = [];
    const releases: (() => void)[] = [];
    let count = 0;
    for await (const [{ collection: name, rows, more }, release] of requests) {
      if (endpoint && name !== '' && name !== endpoint.shape.name)
        throw invalid('a stream writes to one collection.');
      endpoint ??= await endpointIn(database, name);
      const part = columnsFromWire(rows, endpoint.shape);
      parts.push(part);
      count += part.ids.length;
      if (count > LIMITS.batchRows)
        throw overLimit(`a batch has at most ${LIMITS.batchRows} rows. Set "more" less often.`);
      releases.push(release);
      if (more) continue;
      throwIfAborted(ticket.signal);
      await endpoint.run(
        'upsert',
        readRequest('upsert', [joined(parts.splice(0))], endpoint.shape),
      );
      for (const each of releases.splice(0)) each();
      yield { count };
      count = 0;
    }
    if (parts.length > 0)
      throw invalid(
        'the stream ended after a message with "more", so its last batch was not stored.',
      );
  },

  async *scan(message, { database, ticket }) {
    const endpoint = await endpointIn(database, message.collection);
    const { dimension } = endpoint.shape;
    // The engine reads up to 4 MiB of rows ahead.
    ticket.hold(5 * SCAN_BYTES);
    const request = await requestFromWire('scan', message, endpoint.shape);
    const rows: AnyRow[] = [];
    let bytes = 0;
    for await (const slice of endpoint.scan(() => request)) {
      for (const row of slice) {
        rows.push(row);
        bytes += sizeOf(row);
        if (bytes < SCAN_BYTES) continue;
        bytes = 0;
        yield { rows: rowsToWire(rows.splice(0), dimension) };
      }
    }
    if (rows.length > 0) yield { rows: rowsToWire(rows, dimension) };
  },
};
