// What one write stores about its rows, other than their vectors and metadata.
import { isBytes, isCount, listOf, mapOf, type Shape, wholeNumber } from './shapes.js';

export interface IdRecord {
  sequence: number;
  count: number;
  /** Pairs of a row and when it and those after it were written, in milliseconds since 1970. */
  times: number[];
  ids: Buffer;
  /** A bit for each row that has metadata, lowest first. It ends at the last. */
  described: Buffer;
}

const fields = mapOf({
  sequence: isCount,
  count: wholeNumber(1),
  times: listOf(isCount, 2),
  ids: isBytes,
  described: isBytes,
});

export const ID_RECORD: Shape = (value) => {
  const record = value as IdRecord;
  return fields(value) && 2 * record.count <= record.ids.length && record.times.length % 2 === 0;
};

/** Every row's packed metadata end to end, and where each ends. Both are empty if no row has any. */
export function joinMetadata(
  metadata: (Uint8Array | undefined)[],
  count: number,
): { metadata: Buffer; metadataEnds: Uint32Array } {
  const metadataEnds = new Uint32Array(metadata.length > 0 ? count : 0);
  let end = 0;
  for (let row = 0; row < metadataEnds.length; row++)
    metadataEnds[row] = end += metadata[row]?.length ?? 0;
  const joined = Buffer.allocUnsafe(end);
  metadata.forEach(
    (packed, row) => packed && joined.set(packed, metadataEnds[row] - packed.length),
  );
  return { metadata: joined, metadataEnds };
}

export function isDescribed({ described }: IdRecord, row: number): boolean {
  return row >>> 3 < described.length && (described[row >>> 3] & (1 << (row & 7))) !== 0;
}

export function describedBits(metadata: (Uint8Array | undefined)[]): Buffer {
  const bits = Buffer.alloc(Math.ceil((metadata.findLastIndex(Boolean) + 1) / 8));
  metadata.forEach((packed, row) => packed && (bits[row >>> 3] |= 1 << (row & 7)));
  return bits;
}
