// The vector of one row of a sparse collection: its indices (u32), ascending, and then its values.

export interface SparseRecord {
  indices: Uint32Array;
  values: Float32Array;
}

export function packSparse({ indices, values }: SparseRecord): Buffer {
  return Buffer.concat(
    [indices, values].map((own) => new Uint8Array(own.buffer, own.byteOffset, own.byteLength)),
  );
}

/** Gives nothing if the record is missing or has another form. */
export function tryUnpackSparse(bytes: Uint8Array | undefined): SparseRecord | undefined {
  if (!bytes || bytes.length % 8 !== 0) return undefined;
  const { buffer, byteOffset } = bytes.byteOffset % 4 === 0 ? bytes : new Uint8Array(bytes);
  const count = bytes.length / 8;
  const indices = new Uint32Array(buffer, byteOffset, count);
  const values = new Float32Array(buffer, byteOffset + 4 * count, count);
  for (let at = 0; at < count; at++)
    if (!Number.isFinite(values[at]) || (at > 0 && indices[at] <= indices[at - 1]))
      return undefined;
  return { indices, values };
}
