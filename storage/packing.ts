import type * as Typed from 'msgpackr';
// This entry point loads no addon, which the gRPC client must not. Its own types do not resolve.
import { Packr } from 'msgpackr/pack';

// Plain MessagePack: with msgpackr's record extension, one lost value would garble others.
const packr = new (Packr as typeof Typed.Packr)({ useRecords: false, variableMapSize: true });

/** The result shares a buffer with later results. */
export function pack(value: unknown): Buffer {
  return packr.pack(value);
}
