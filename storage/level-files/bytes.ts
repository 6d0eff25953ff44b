// The numbers, strings and checksums of LevelDB's files.
import { createRequire } from 'node:module';
import type * as Crc from '@node-rs/crc32';

/** Bytes that do not have the form that they should. */
export class Malformed extends Error {}

export class ByteReader {
  constructor(
    readonly bytes: Buffer,
    public at = 0,
  ) {}

  get isDone(): boolean {
    return this.at >= this.bytes.length;
  }

  take(length: number): Buffer {
    if (length > this.bytes.length - this.at) throw new Malformed();
    return this.bytes.subarray(this.at, (this.at += length));
  }

  varint(): number {
    for (let value = 0, unit = 1; !this.isDone && unit < 2 ** 56; unit *= 128) {
      const byte = this.bytes[this.at++];
      value += (byte & 127) * unit;
      if (byte < 128) return value;
    }
    throw new Malformed();
  }

  /** A length, and that many bytes. */
  string(): Buffer {
    return this.take(this.varint());
  }
}

/** Gives nothing if `read` meets malformed bytes. */
export function unlessMalformed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}

/** One version of a key. */
export interface Version {
  key: Buffer;
  /** Later versions have higher ones. */
  sequence: number;
  /** Absent for a deletion. */
  value: Buffer | undefined;
}

const POLYNOMIAL = 0x82f63b78;
const MASK_DELTA = 0xa282ead8;
let crc: typeof Crc | undefined;

function crc32c(bytes: Buffer): number {
  return (crc ??= createRequire(import.meta.url)('@node-rs/crc32') as typeof Crc).crc32c(bytes);
}

/** LevelDB rotates and shifts a CRC-32C before it stores it. */
function unmask(stored: number): number {
  const rotated = (stored - MASK_DELTA) >>> 0;
  return ((rotated >>> 17) | (rotated << 15)) >>> 0;
}

export function hasChecksum(bytes: Buffer, stored: number): boolean {
  return crc32c(bytes) === unmask(stored);
}

/** Undoes the damage in place, if one flipped bit explains the wrong checksum. */
export function mendOneBit(bytes: Buffer, stored: number): boolean {
  const actual = crc32c(bytes);
  for (let bit = 0; bit < 32; bit++)
    if (unmask((stored ^ (1 << bit)) >>> 0) === actual) return true;
  // A CRC is linear: flipping a bit changes it by a value that depends only on the bits after it.
  const difference = actual ^ unmask(stored);
  for (let bit = 8 * bytes.length - 1, change = POLYNOMIAL | 0; bit >= 0; bit--) {
    if (change === difference) {
      bytes[Math.floor(bit / 8)] ^= 1 << (bit % 8);
      return true;
    }
    change = (change >>> 1) ^ (change & 1 ? POLYNOMIAL : 0);
  }
  return false;
}
