// What is derived from a collection's rows: generations of its vector index, and field indexes.
import { key, Kind, namedKey, numberRange } from './keys.js';
import { pack, unpack } from './packing.js';
import type { Change, Records } from './records.js';
import { corrupt } from './storage-error.js';

const GENERATION_KINDS = [
  Kind.model,
  Kind.calibration,
  Kind.learned,
  Kind.list,
  Kind.appendedCodes,
];
const LAST_GENERATION = 0xffffffff;

export class IndexRecords {
  constructor(
    readonly records: Records,
    readonly space: number,
  ) {}

  modelChange(generation: number, model: Buffer): Change {
    return [key(this.space, Kind.model, generation), model];
  }

  calibrationChange(generation: number, calibration: unknown): Change {
    return [key(this.space, Kind.calibration, generation), pack(calibration)];
  }

  learnedChange(generation: number, learned: Buffer): Change {
    return [key(this.space, Kind.learned, generation), learned];
  }

  /** What a generation has learned from sample queries. */
  async learned(generation: number): Promise<Buffer> {
    const stored = await this.records.get(key(this.space, Kind.learned, generation));
    if (!stored) throw corrupt('the record of what an index has learned is missing');
    return stored;
  }

  /** A chunk of one list. `serial` only has to make its key unique. */
  chunkChange(generation: number, list: number, serial: number, chunk: Buffer): Change {
    return [key(this.space, Kind.list, generation, list, serial), chunk];
  }

  /** The codes of one write. They go under one key, so that a small write stays small. */
  appendedCodesChange(generation: number, firstSlot: number, codes: Buffer): Change {
    return [key(this.space, Kind.appendedCodes, generation, firstSlot), codes];
  }

  async load<Calibration>(
    generation: number,
  ): Promise<{ model: Buffer; calibration: Calibration }> {
    const keys = [Kind.model, Kind.calibration].map((kind) => key(this.space, kind, generation));
    const [model, calibration] = await this.records.getMany(keys);
    if (!model || !calibration)
      throw corrupt('the model or the calibration of an index is missing');
    return { model, calibration: unpack(calibration) };
  }

  /** Every run of codes in a generation. */
  async *codes(generation: number): AsyncGenerator<Buffer> {
    for (const kind of [Kind.list, Kind.appendedCodes]) {
      for await (const entries of this.records.read(numberRange(this.space, kind, generation))) {
        yield Buffer.concat(entries.map(([, runs]) => runs));
      }
    }
  }

  /** Deletes earlier generations, and later ones that were never finished. */
  async purgeAllBut(generation: number): Promise<void> {
    for (const kind of GENERATION_KINDS) {
      await this.records.purge(numberRange(this.space, kind, 0, generation));
      await this.records.purge(numberRange(this.space, kind, generation + 1, LAST_GENERATION));
    }
  }

  sampleChange<Sample extends { queries: Float32Array }>(sample: Sample): Change {
    const { buffer, byteOffset, byteLength } = sample.queries;
    return [
      key(this.space, Kind.queries),
      pack({ ...sample, queries: Buffer.from(buffer, byteOffset, byteLength) }),
    ];
  }

  /** The queries that the user gave to calibrate on, with whatever came with them. */
  async sample<Sample extends { queries: Float32Array }>(): Promise<Sample | undefined> {
    const stored = await this.records.get(key(this.space, Kind.queries));
    if (!stored) return undefined;
    const sample = unpack<{ queries: Buffer }>(stored);
    return {
      ...sample,
      queries: new Float32Array(new Uint8Array(sample.queries).buffer),
    } as Sample;
  }

  field(path: string): Promise<Buffer | undefined> {
    return this.records.get(namedKey(this.space, Kind.field, path));
  }

  saveField(path: string, index: Buffer): Promise<void> {
    return this.records.write([[namedKey(this.space, Kind.field, path), index]]);
  }
}
