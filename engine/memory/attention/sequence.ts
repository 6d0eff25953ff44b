// The rows of an attention memory, on disk and in memory. They are stored in runs, each under its
// first position, so that a decoder's append of one row writes one row. Changes come one at a time.
import { type AttentionRows, kernels, type TrainedLists } from '../../../rust-kernels/index.js';
import { bytesOf, type Content, floatsOf } from '../../../storage/memory-records.js';
import { pack } from '../../../storage/packing.js';
import { isBytes, mapOf, type TypeOf } from '../../../storage/shapes.js';
import { corrupt } from '../../../storage/storage-error.js';
import { unpackAs } from '../../../storage/unpacking.js';
import { overLimit } from '../../errors.js';
import { LIMITS } from '../../limits.js';
import type { AttentionHome, AttentionSettings, Vectors } from './input.js';

/** The sections: runs of rows, the model of the lists, and the list of each row by the same kind of runs. */
export const RUNS = 'r';
export const MODEL = 'm';
export const LISTS = 'l';
const RUN_BYTES = 256 << 10;

/** As stored. Under sparse keys, `keys` has the values of `indices`, and `counts` says how many each row has. */
type Run = TypeOf<typeof RUN>;
const RUN = mapOf({
  keys: isBytes,
  values: isBytes,
  routing: isBytes,
  counts: isBytes,
  indices: isBytes,
});

interface Rows {
  keys: Vectors;
  values: Float32Array;
}

type Cut = [deletions: Content[], first: number, value: Buffer | undefined];

const wordsOf = (parts: Buffer[], count: number, name: string): Uint32Array =>
  new Uint32Array(floatsOf(parts, count, name).buffer);
const sumOf = (counts: Uint32Array): number => counts.reduce((sum, count) => sum + count, 0);

function* runsOf({ keys, values }: Rows, first: number, end = keys.count): Generator<Content> {
  const { count, dense, routing, sparse } = keys;
  const step = Math.ceil(
    (RUN_BYTES * count) /
      (4 * (dense.length + values.length + routing.length + 2 * (sparse?.values.length ?? 0))),
  );
  for (let row = 0, taken = 0; row < end; row += step) {
    const last = Math.min(end, row + step);
    const part = (all: Float32Array | Uint32Array): Buffer =>
      bytesOf(all.subarray((row * all.length) / count, (last * all.length) / count));
    const own = [taken, (taken += sparse ? sumOf(sparse.counts.subarray(row, last)) : 0)];
    const run: Run = {
      keys: sparse ? bytesOf(sparse.values.subarray(...own)) : part(dense),
      values: part(values),
      routing: part(routing),
      counts: part(sparse?.counts ?? new Uint32Array()),
      indices: bytesOf(sparse?.indices.subarray(...own) ?? new Uint32Array()),
    };
    yield [RUNS, first + row, pack(run)];
  }
}

/** Joins stored runs, which must follow each other from position `first`. */
function rowsOf(entries: [Buffer, Buffer][], first: number, settings: AttentionSettings): Rows {
  let count = 0;
  const runs = entries.map(([place, value]) => {
    const run = unpackAs<Run>(value, RUN, 'a run of rows');
    if (place.length !== 4 || place.readUInt32BE() !== first + count)
      throw corrupt('a run of rows is missing');
    count += Math.floor(run.values.length / (4 * settings.valueDimension));
    return run;
  });
  const column = (name: keyof Run): Buffer[] => runs.map((run) => run[name]);
  const floats = (name: keyof Run, length: number): Float32Array =>
    floatsOf(column(name), length, 'a run of rows');
  const counts = settings.sparse ? wordsOf(column('counts'), count, 'a run of rows') : undefined;
  const keys: Vectors = {
    count,
    dense: counts ? new Float32Array() : floats('keys', count * settings.keyDimension),
    sparse: counts && {
      counts,
      indices: wordsOf(column('indices'), sumOf(counts), 'a run of rows'),
      values: floats('keys', sumOf(counts)),
    },
    routing: floats('routing', count * settings.routingDimension),
  };
  return { keys, values: floats('values', count * settings.valueDimension) };
}

/** The rows before the first run that is missing or damaged. */
export async function soundRows({ records, settings }: AttentionHome): Promise<number> {
  let rows = 0;
  for await (const entries of records.read(RUNS)) {
    for (const entry of entries) {
      try {
        rows += rowsOf([entry], rows, settings).keys.count;
      } catch {
        return rows;
      }
    }
  }
  return rows;
}

export class Sequence {
  readonly rows: AttentionRows;

  constructor(readonly home: AttentionHome) {
    const { workers, simd } = home.resources;
    this.rows = home.own(new (kernels().AttentionRows)(workers, simd, home.settings));
  }

  async load(): Promise<this> {
    const { records, settings } = this.home;
    let count = 0;
    for await (const entries of records.read(RUNS)) {
      const { keys, values } = rowsOf(entries, count, settings);
      await this.rows.append(keys, values, new Uint32Array());
      count += keys.count;
    }
    if (count !== this.count) throw corrupt('a run of rows is missing');
    if (records.state.lists === 0) return this;
    const [model] = await records.require(MODEL, [0], 'the model of the lists');
    const runs: Buffer[] = [];
    for await (const entries of records.read(LISTS))
      for (const [, value] of entries) runs.push(value);
    await this.rows.setLists(model, wordsOf(runs, count, "the record of the rows' lists"));
    return this;
  }

  get count(): number {
    return this.home.records.state.rows;
  }

  async append(keys: Vectors, values: Float32Array): Promise<void> {
    const first = this.count;
    if (first + keys.count > LIMITS.attentionRows)
      throw overLimit(`an attention memory holds at most ${LIMITS.attentionRows} rows.`);
    const assigned = await this.rows.prepare(keys, keys.count);
    await this.home.records.commit(
      { rows: first + keys.count },
      runsOf({ keys, values }, first),
      assigned.length > 0 ? [[LISTS, first, bytesOf(assigned)]] : [],
    );
    await this.rows.append(keys, values, assigned);
  }

  /** Deletes the records of a section from the one that holds a position on, and gives that one. */
  async #cut(section: string, position: number): Promise<Cut> {
    const { records } = this.home;
    const first = (await records.lastNumber(section, position)) ?? 0;
    const [value] = await records.getMany(section, [first]);
    const numbers = await records.numbers(section, first);
    return [numbers.map((number) => [section, number]), first, value];
  }

  async truncate(count: number): Promise<void> {
    const [runs, first, run] = await this.#cut(RUNS, count);
    const [lists, firstListed, listed] = await this.#cut(LISTS, count);
    const place = Buffer.alloc(4);
    place.writeUInt32BE(first);
    const lastRows = rowsOf([[place, run as Buffer]], first, this.home.settings);
    const keptRuns = runsOf(lastRows, first, count - first);
    const keptLists: Content[] =
      listed && count > firstListed
        ? [[LISTS, firstListed, listed.subarray(0, 4 * (count - firstListed))]]
        : [];
    await this.home.records.commit({ rows: count }, runs, keptRuns, lists, keptLists);
    await this.rows.truncate(count);
  }

  async setLists(trained: TrainedLists, lists: number, queryClusters: number): Promise<void> {
    const { model, assigned, hasRouter } = trained;
    const [old] = await this.#cut(LISTS, 0);
    const step = RUN_BYTES / 4;
    const contents: Content[] = [[MODEL, 0, model]];
    for (let first = 0; first < assigned.length; first += step)
      contents.push([LISTS, first, bytesOf(assigned.subarray(first, first + step))]);
    await this.home.records.commit({ lists, queryClusters, hasRouter }, old, contents);
    await this.rows.setLists(model, assigned);
  }
}
