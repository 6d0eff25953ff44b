// LevelDB's tables, uncompressed: checksummed blocks of entries, an index of them, and a footer.
import {
  ByteReader,
  hasChecksum,
  Malformed,
  mendOneBit,
  unlessMalformed,
  type Version,
} from './bytes.js';

const FOOTER_BYTES = 48;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');
/** A type of compression, and a checksum (u32). */
const TRAILER_BYTES = 5;
/** After its entries, a block has an offset (u32) for every this many, and their count (u32). */
const RESTART_INTERVAL = 16;

interface Place {
  offset: number;
  size: number;
}

function readPlace(reader: ByteReader): Place {
  return { offset: reader.varint(), size: reader.varint() };
}

function isSound(table: Buffer, { offset, size }: Place, mends: boolean): boolean {
  if (offset + size + TRAILER_BYTES > table.length) return false;
  const [covered, checksum] = [
    table.subarray(offset, offset + size + 1),
    table.readUInt32LE(offset + size + 1),
  ];
  return hasChecksum(covered, checksum) || (mends && mendOneBit(covered, checksum));
}

/** A block's entries, up to its first offset, which is 0 and so reads as an entry with no key. */
function* readEntries(reader: ByteReader): Generator<[key: Buffer, value: Buffer]> {
  for (let key: Buffer = Buffer.alloc(0); ;) {
    const start = reader.at;
    const [shared, own, length] = [reader.varint(), reader.varint(), reader.varint()];
    if (shared + own === 0) return void (reader.at = start);
    if (shared > key.length) throw new Malformed();
    key =
      shared === 0 ? reader.take(own) : Buffer.concat([key.subarray(0, shared), reader.take(own)]);
    yield [key, reader.take(length)];
  }
}

function blockReader(table: Buffer, { offset, size }: Place): ByteReader {
  return new ByteReader(table.subarray(offset, offset + size));
}

/** The blocks of data and of filters, unless the footer or an index is damaged. */
function indexedBlocks(
  table: Buffer,
  mends: boolean,
): { filters: Place[]; data: Place[] } | undefined {
  if (table.length < FOOTER_BYTES || !table.subarray(-MAGIC.length).equals(MAGIC)) return undefined;
  return unlessMalformed(() => {
    const footer = new ByteReader(table, table.length - FOOTER_BYTES);
    const [filters, data] = [readPlace(footer), readPlace(footer)].map((index) => {
      if (!isSound(table, index, mends)) throw new Malformed();
      return Array.from(readEntries(blockReader(table, index)), ([, value]) =>
        readPlace(new ByteReader(value)),
      );
    });
    return { filters, data };
  });
}

/** Checks the blocks one at a time, and gives for each its offset if it is damaged. */
export function* checkBlocks(table: Buffer): Generator<number | undefined, void, void> {
  const blocks = indexedBlocks(table, false);
  if (!blocks) return yield Math.max(0, table.length - FOOTER_BYTES);
  for (const place of [...blocks.data, ...blocks.filters])
    yield isSound(table, place, false) ? undefined : place.offset;
}

/** Finds the blocks of data by reading through them, as far as that makes sense. */
function* walkedBlocks(table: Buffer): Generator<Place, void, void> {
  for (let offset = 0; offset < table.length;) {
    const reader = new ByteReader(table, offset);
    const entries = unlessMalformed(() => [...readEntries(reader)].length);
    if (!entries) return yield { offset, size: table.length - offset };
    const size = reader.at - offset + 4 * Math.ceil(entries / RESTART_INTERVAL) + 4;
    yield { offset, size };
    offset += size + TRAILER_BYTES;
  }
}

/** All that can be read of a table, block by block. A damaged block gives values to be checked, and no deletions. */
export function* salvageTable(table: Buffer): Generator<Version[], void> {
  for (const place of indexedBlocks(table, true)?.data ?? walkedBlocks(table)) {
    const [isTrusted, versions] = [isSound(table, place, true), [] as Version[]];
    unlessMalformed(() => {
      for (const [tagged, value] of readEntries(blockReader(table, place))) {
        // A key ends with 1 for a value or 0 for a deletion, and seven bytes of sequence.
        const end = tagged.length - 8;
        if (end < 0) throw new Malformed();
        const isDeletion = isTrusted && tagged[end] === 0;
        versions.push({
          key: tagged.subarray(0, end),
          sequence: tagged.readUIntLE(end + 1, 6),
          value: isDeletion ? undefined : value,
        });
      }
    });
    yield versions;
  }
}
