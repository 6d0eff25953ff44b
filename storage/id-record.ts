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

export function describedBits(metadata: (Uint8Array | undefined)[]): Buffer {
  const bits = Buffer.alloc(Math.ceil((metadata.findLastIndex(Boolean) + 1) / 8));
  metadata.forEach((packed, row) => packed && (bits[row >>> 3] |= 1 << (row & 7)));
  return bits;
}

/** The slots that have metadata. LevelDB cannot tell a lost record from one that was never written. */
export class DescribedSlots {
  #bits = new Uint8Array();

  add(firstSlot: number, { described }: IdRecord): void {
    if (described.length === 0) return;
    const needed = (firstSlot >>> 3) + described.length + 1;
    if (needed > this.#bits.length) {
      const bits = new Uint8Array(Math.ceil(1.5 * needed));
      bits.set(this.#bits);
      this.#bits = bits;
    }
    described.forEach((byte, at) => {
      const shifted = byte << (firstSlot & 7);
      this.#bits[(firstSlot >>> 3) + at] |= shifted;
      this.#bits[(firstSlot >>> 3) + at + 1] |= shifted >>> 8;
    });
  }

  has(slot: number): boolean {
    return slot >>> 3 < this.#bits.length && (this.#bits[slot >>> 3] & (1 << (slot & 7))) !== 0;
  }

  /** The first from `first` on, or `end` if there is none before it. */
  next(first: number, end: number): number {
    const limit = Math.min(end, 8 * this.#bits.length);
    for (let slot = first; slot < limit; slot++) if (this.has(slot)) return slot;
    return end;
  }
}
