// The generations of a collection's vector index.
import { key, type KeyRange, Kind, kindRange, numberRange } from './keys.js';
import { pack } from './packing.js';
import type { Change, Records } from './records.js';
import type { Shape } from './shapes.js';
import { corrupt } from './storage-error.js';
import { unpackAs } from './unpacking.js';

/** The records of which a generation has one each. `learned` and `online` may be empty. */
export interface IndexParts {
  model: Buffer;
  calibration: Buffer;
  learned: Buffer;
  online: Buffer;
}

const PARTS = ['model', 'calibration', 'learned', 'online'] as const;
const LAST_GENERATION = 0xffffffff;
/** A run of codes starts with its list (u32) and its number of entries (u32). */
const RUN_HEADER_BYTES = 8;

export class IndexRecords {
  constructor(
    readonly records: Records,
    readonly space: number,
  ) {}

  partChanges(generation: number, parts: Partial<IndexParts>): Change[] {
    return PARTS.flatMap((name): Change[] =>
      parts[name] ? [[key(this.space, Kind[name], generation), parts[name]]] : [],
    );
  }

  async parts(generation: number): Promise<IndexParts> {
    const found = await this.records.getMany(
      PARTS.map((name) => key(this.space, Kind[name], generation)),
    );
    if (found.includes(undefined))
      throw corrupt(`the ${PARTS[found.indexOf(undefined)]} record of the index is missing`);
    const [model, calibration, learned, online] = found as Buffer[];
    return { model, calibration, learned, online };
  }

  /** Each run as a chunk of its list. Their serial numbers count up from `serial`. */
  chunkChanges(generation: number, serial: number, runs: Buffer, entryBytes: number): Change[] {
    const changes: Change[] = [];
    for (let at = 0, end; at < runs.length; at = end) {
      end = at + RUN_HEADER_BYTES;
      if (end <= runs.length) end += runs.readUInt32LE(at + 4) * entryBytes;
      if (end > runs.length) throw corrupt('a run of codes is cut short');
      changes.push([
        key(this.space, Kind.list, generation, runs.readUInt32LE(at), serial++),
        runs.subarray(at, end),
      ]);
    }
    return changes;
  }

  /** The codes of one write. They go under one key, so that a small write stays small. */
  appendedCodesChange(generation: number, firstSlot: number, codes: Buffer): Change {
    return [key(this.space, Kind.appendedCodes, generation, firstSlot), codes];
  }

  async *#runs(range: KeyRange): AsyncGenerator<Buffer> {
    for await (const entries of this.records.read(range))
      yield Buffer.concat(entries.map(([, runs]) => runs));
  }

  /** The runs of the writes from slot `first` on, which came after the generation was finished. */
  appendedCodes(generation: number, first: number): AsyncGenerator<Buffer> {
    const all = numberRange(this.space, Kind.appendedCodes, generation);
    return this.#runs({ ...all, gte: key(this.space, Kind.appendedCodes, generation, first) });
  }

  /** Every run of codes in a generation. */
  async *codes(generation: number): AsyncGenerator<Buffer> {
    yield* this.#runs(numberRange(this.space, Kind.list, generation));
    yield* this.appendedCodes(generation, 0);
  }

  /** Deletes earlier generations, and later ones that were never finished. */
  async deleteAllBut(generation: number, reclaimsNow: boolean): Promise<void> {
    for (const kind of [...PARTS.map((name) => Kind[name]), Kind.list, Kind.appendedCodes]) {
      const isBulky = reclaimsNow && (kind === Kind.list || kind === Kind.appendedCodes);
      for (const range of [
        numberRange(this.space, kind, 0, generation),
        numberRange(this.space, kind, generation + 1, LAST_GENERATION),
      ])
        await (isBulky ? this.records.purge(range) : this.records.erase(range));
    }
  }

  /** A second copy of what codes cannot be read without, for a collection that has nothing else. */
  spareChange(spare: IndexParts & { summary: unknown }): Change {
    return [key(this.space, Kind.spareIndex), pack(spare)];
  }

  spare(): Promise<Buffer | undefined> {
    return this.records.get(key(this.space, Kind.spareIndex));
  }

  sampleChange<Sample extends { queries: Float32Array }>(sample: Sample): Change {
    const { buffer, byteOffset, byteLength } = sample.queries;
    return [
      key(this.space, Kind.queries),
      pack({ ...sample, queries: Buffer.from(buffer, byteOffset, byteLength) }),
    ];
  }

  /** Also has LevelDB take the queries out of its files. */
  deleteSample(): Promise<void> {
    return this.records.purge(kindRange(this.space, Kind.queries));
  }

  /** The queries that the user gave to calibrate on, with whatever came with them. */
  async sample<Sample extends { queries: Float32Array }>(
    shape: Shape,
  ): Promise<Sample | undefined> {
    const stored = await this.records.get(key(this.space, Kind.queries));
    if (!stored) return undefined;
    const sample = unpackAs<{ queries: Buffer }>(stored, shape, 'the record of sample queries');
    return {
      ...sample,
      queries: new Float32Array(new Uint8Array(sample.queries).buffer),
    } as Sample;
  }
}
