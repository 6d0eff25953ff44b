// Every stored value ends in the CRC-32 of its key and itself.
import { crc32 } from 'node:zlib';

export const CHECKSUM_BYTES = 4;

export function checksum(key: Buffer, value: Uint8Array): number {
  // Given an empty array that has no memory, zlib starts afresh.
  return value.length === 0 ? crc32(key) : crc32(value, crc32(key));
}

/** The payload of a stored value, unless it fails its checksum. */
export function payloadOf(key: Buffer, stored: Buffer): Buffer | undefined {
  const length = stored.length - CHECKSUM_BYTES;
  const value = stored.subarray(0, Math.max(0, length));
  return length >= 0 && checksum(key, value) === stored.readUInt32LE(length) ? value : undefined;
}
