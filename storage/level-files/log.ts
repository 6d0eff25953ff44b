// LevelDB's logs, of writes and of its own manifest: blocks of 32 KiB that hold checksummed fragments.
import { ByteReader, hasChecksum, Malformed, mendOneBit, type Version } from './bytes.js';

const BLOCK_BYTES = 32_768;
/** A checksum (u32), a length (u16) and a type. */
const HEADER_BYTES = 7;
const [WHOLE, FIRST, LAST] = [1, 2, 4];

export type LogEvent = { record: Buffer } | { damageAt: number };

/** The type and the data of the fragment at an offset, if it is sound. */
function fragmentAt(log: Buffer, at: number, mends: boolean): Buffer | undefined {
  const limit = Math.min(log.length, at - (at % BLOCK_BYTES) + BLOCK_BYTES);
  if (at + HEADER_BYTES > limit) return undefined;
  const end = at + HEADER_BYTES + log.readUInt16LE(at + 4);
  if (end > limit) return undefined;
  const [fragment, checksum] = [log.subarray(at + HEADER_BYTES - 1, end), log.readUInt32LE(at)];
  const isTyped = (): boolean => fragment[0] >= WHOLE && fragment[0] <= LAST;
  const isSound =
    (isTyped() && hasChecksum(fragment, checksum)) || (mends && mendOneBit(fragment, checksum));
  return isSound && isTyped() ? fragment : undefined;
}

/**
 * The whole records of a log, and where it is damaged or cut short. After damage it goes on at the
 * next block, as LevelDB does. To salvage, it mends single bits and goes on at the next sound fragment.
 */
export function* readLog(log: Buffer, salvages = false): Generator<LogEvent> {
  let [parts, began] = [undefined as Buffer[] | undefined, 0];
  for (let at = 0, isLost = false; at < log.length;) {
    const room = BLOCK_BYTES - (at % BLOCK_BYTES);
    if (room < HEADER_BYTES) {
      at += room;
      continue;
    }
    const fragment = fragmentAt(log, at, salvages && !isLost);
    if (!fragment) {
      if (!isLost) yield { damageAt: at };
      [parts, isLost] = [undefined, true];
      at += salvages ? 1 : room;
      continue;
    }
    const type = fragment[0];
    if (type === WHOLE || type === FIRST) {
      if (parts) yield { damageAt: began };
      [parts, began] = [[], at];
    } else if (!parts && !isLost) yield { damageAt: at };
    isLost = !parts;
    parts?.push(fragment.subarray(1));
    if (parts && (type === WHOLE || type === LAST)) {
      yield { record: parts.length === 1 ? parts[0] : Buffer.concat(parts) };
      parts = undefined;
    }
    at += HEADER_BYTES - 1 + fragment.length;
  }
  if (parts) yield { damageAt: began };
}

/** The changes in one record of a log of writes. */
export function readBatch(record: Buffer): Version[] {
  const reader = new ByteReader(record);
  const first = reader.take(12).readUIntLE(0, 6);
  const versions: Version[] = [];
  while (!reader.isDone) {
    const tag = reader.varint();
    if (tag > 1) throw new Malformed();
    const key = reader.string();
    versions.push({
      key,
      sequence: first + versions.length,
      value: tag === 1 ? reader.string() : undefined,
    });
  }
  return versions;
}
