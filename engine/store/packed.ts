// Reads hits and rows as native code packs them: see packing.rs in the binding.
import { unpackPart } from '../../storage/unpacking.js';
import type { CollectionSettings } from '../input/settings.js';
import type { AnyVector, Hit, Metadata, Stored } from '../types.js';

const HEADER_NUMBERS = 4;

/** One buffer, seen as each type that it holds. */
export class PackedBytes {
  readonly numbers: Float64Array;
  readonly floats: Float32Array;

  constructor(readonly bytes: Buffer) {
    this.numbers = new Float64Array(bytes.buffer, bytes.byteOffset, bytes.length >>> 3);
    this.floats = new Float32Array(bytes.buffer, bytes.byteOffset, bytes.length >>> 2);
  }
}

/** The most hits, and the most bytes of their columns, that a call on the event loop's thread gives. */
export const INLINE = { hits: 512, columnBytes: 128 << 10 };

/** Every such call packs its answer here. */
export const inlineBytes = new PackedBytes(
  Buffer.allocUnsafeSlow(40 * INLINE.hits + INLINE.columnBytes),
);

export class HitReader {
  /** The size of the columns that were asked for. */
  readonly columnBytes: number;
  /** Whether they were left out, for being too large. */
  readonly lacksColumns: boolean;
  readonly #packed: PackedBytes;
  readonly #text: string;
  readonly #end: number;
  /** Absent without vectors. */
  readonly #settings: CollectionSettings | undefined;
  readonly #metadata: (Metadata | null)[] | undefined;
  #at = HEADER_NUMBERS;
  #textAt = 0;
  #vectorAt: number;
  #row = 0;

  constructor(packed: PackedBytes, text: string, settings: CollectionSettings) {
    const { numbers } = packed;
    const vectorsAt = numbers[0];
    const metadataAt = numbers[1];
    const end = numbers[2];
    this.columnBytes = numbers[3];
    this.lacksColumns = this.columnBytes > 0 && end === vectorsAt;
    this.#packed = packed;
    this.#text = text;
    this.#end = vectorsAt >>> 3;
    this.#vectorAt = vectorsAt >>> 2;
    this.#settings = metadataAt > vectorsAt ? settings : undefined;
    if (end > metadataAt)
      this.#metadata = unpackPart(packed.bytes, metadataAt, end, 'the metadata of a row');
  }

  get isDone(): boolean {
    return this.#at >= this.#end;
  }

  #nextVector({ sparse, dimension }: CollectionSettings): Stored<AnyVector> {
    const { floats, bytes } = this.#packed;
    const take = (count: number): Float32Array =>
      floats.slice(this.#vectorAt, (this.#vectorAt += count));
    if (!sparse) return take(dimension);
    const count = bytes.readUInt32LE(4 * this.#vectorAt++);
    return { indices: new Uint32Array(take(count).buffer), values: take(count) };
  }

  /** The hits of the next query. Their slots are added to `slots`. */
  next(slots?: number[]): Hit<AnyVector>[] {
    const { numbers } = this.#packed;
    const hits = new Array<Hit<AnyVector>>(numbers[this.#at]);
    let at = this.#at + 1;
    for (let rank = 0; rank < hits.length; rank++, at += 3) {
      const isText = numbers[at + 1] < 0;
      const id = isText
        ? this.#text.slice(this.#textAt, (this.#textAt += numbers[at + 2]))
        : numbers[at + 2];
      const hit: Hit<AnyVector> = { id, distance: numbers[at] };
      if (this.#metadata) hit.metadata = this.#metadata[this.#row++] ?? undefined;
      if (this.#settings) hit.vector = this.#nextVector(this.#settings);
      slots?.push(isText ? -1 - numbers[at + 1] : numbers[at + 1]);
      hits[rank] = hit;
    }
    this.#at = at;
    return hits;
  }
}
