import { Packr } from 'msgpackr';

// Plain MessagePack: with msgpackr's record extension, one lost value would garble others.
const packr = new Packr({ useRecords: false, variableMapSize: true });

/** The result shares a buffer with later results. */
export function pack(value: unknown): Buffer {
  return packr.pack(value);
}

export function unpack<T>(bytes: Uint8Array): T {
  return packr.unpack(bytes) as T;
}
