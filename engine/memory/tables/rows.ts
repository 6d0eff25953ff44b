// The rows of an embedding table: a record for each, and a cache of them. Changes come one at a time.
import {
  kernels,
  type RowMixing,
  type TableLayout,
  type TableRows,
} from '../../../rust-kernels/index.js';
import type { Content } from '../../../storage/memory-records.js';
import { isCount, mapOf, type TypeOf } from '../../../storage/shapes.js';
import { invalid, missingRow, NearlistError } from '../../errors.js';
import { decodeIds, splitIds } from '../../input/ids.js';
import { lastOfEach, mapInTurns } from '../../runtime/turns.js';
import type { Home } from '../home.js';
import type { Site } from '../kind.js';

/** `codebookBytes` is 0 unless PQ's have been trained. */
export type TableState = TypeOf<typeof TABLE_STATE>;
export const TABLE_STATE = mapOf({ rows: isCount, codebookBytes: isCount });

export type TableHome = Home<TableLayout, TableState>;

/** Some rows in the order of their ids' bytes. */
export interface Slice {
  ids: Buffer;
  rows: Buffer;
}

/** The sections: a row under its encoded id, and PQ's codebooks. */
export const ROWS = 'r';
export const CODEBOOKS = 'm';

export async function trainCodebooks(
  { resources }: Site,
  layout: TableLayout,
  sample: Float32Array,
): Promise<Buffer> {
  if (sample.length < layout.dimension << layout.bits)
    throw invalid(
      `codebooks of ${layout.bits} bits need ${1 << layout.bits} rows or more to train on, not ${sample.length / layout.dimension}. Pass more in the first put, or create the table with a sample.`,
    );
  return kernels().trainTableCodebooks(resources.workers, resources.simd, layout, sample);
}

const notFound = (id: Buffer): NearlistError => missingRow(decodeIds(id)[0]);

export class Rows {
  /** Absent while PQ has no codebooks, and so no rows. */
  native: TableRows | undefined;
  rowsRead = 0;
  /** Every row, from the last full read, if they fit in as much again as the cache. */
  #slices: Slice[] | undefined;

  private constructor(readonly home: TableHome) {}

  static async open(home: TableHome): Promise<Rows> {
    const rows = new Rows(home);
    if (home.records.state.codebookBytes > 0) {
      const [codebooks] = await home.records.require(CODEBOOKS, [0], "the table's codebooks");
      rows.native = rows.#nativeOf(codebooks);
    } else if (home.settings.codec !== 'pq') rows.native = rows.#nativeOf(Buffer.alloc(0));
    return rows;
  }

  get scannedBytes(): number {
    return this.#slices?.reduce((sum, { ids, rows }) => sum + ids.length + rows.length, 0) ?? 0;
  }

  #nativeOf(codebooks: Buffer): TableRows {
    const { workers, simd } = this.home.resources;
    return this.home.own(new (kernels().TableRows)(workers, simd, this.home.settings, codebooks));
  }

  /** Stores the last value for each id, or deletes it. Gives how many of the ids had rows. */
  async #change(
    ids: Buffer,
    valueOf: (at: number) => Buffer | undefined,
    codebooks?: Buffer,
  ): Promise<number> {
    const { records } = this.home;
    const each = splitIds(ids);
    const last = await lastOfEach(each, (id) => id.toString('latin1'));
    const distinct = last.map((at) => each[at]);
    const known = (await records.has(ROWS, distinct)).filter(Boolean).length;
    const contents = await mapInTurns(last, (at): Content => [ROWS, each[at], valueOf(at)]);
    const rows = records.state.rows - known + contents.filter(([, , value]) => value).length;
    if (codebooks) contents.push([CODEBOOKS, 0, codebooks]);
    const codebookBytes = codebooks?.length ?? records.state.codebookBytes;
    await records.commit({ rows, codebookBytes }, contents);
    this.#slices = undefined;
    await this.native?.forget(ids);
    return known;
  }

  async put(ids: Buffer, values: Float32Array): Promise<void> {
    const { home } = this;
    const codebooks = this.native ? undefined : await trainCodebooks(home, home.settings, values);
    const native = this.native ?? this.#nativeOf(codebooks as Buffer);
    const encoded = await native.encode(values);
    const { rowBytes } = native;
    const rowAt = (at: number): Buffer => encoded.subarray(at * rowBytes, (at + 1) * rowBytes);
    await this.#change(ids, rowAt, codebooks);
    this.native = native;
  }

  async copy(from: Buffer, to: Buffer): Promise<void> {
    const rows = await this.#fetch(from);
    await this.#change(to, (at) => rows[at]);
  }

  remove(ids: Buffer): Promise<number> {
    return this.#change(ids, () => undefined);
  }

  async #fetch(ids: Buffer): Promise<Buffer[]> {
    const each = splitIds(ids);
    const rows = await this.home.records.getMany(ROWS, each);
    if (rows.includes(undefined)) throw notFound(each[rows.indexOf(undefined)]);
    return rows as Buffer[];
  }

  /** Without mixing, the rows are only brought into the cache. */
  async gather(ids: Buffer, mixing?: RowMixing): Promise<Float32Array> {
    if (ids.length === 0) return new Float32Array();
    if (!this.native) throw notFound(ids);
    const gathering = await this.native.begin(ids);
    const fetched = await this.#fetch(gathering.missing);
    this.rowsRead += fetched.length;
    return this.native.finish(gathering, Buffer.concat(fetched), mixing);
  }

  /** Ids that have no row are passed over, since nobody may be waiting to hear of them. */
  async prefetch(ids: Buffer): Promise<void> {
    try {
      await this.gather(ids);
    } catch (error) {
      if ((error as NearlistError).code !== 'NOT_FOUND') throw error;
      const each = splitIds(ids);
      const isKnown = await this.home.records.has(ROWS, each);
      await this.gather(Buffer.concat(each.filter((_, at) => isKnown[at])));
    }
  }

  async *slices(): AsyncGenerator<Slice> {
    if (this.#slices) return yield* this.#slices;
    let kept: Slice[] | undefined = [];
    let bytes = 0;
    for await (const entries of this.home.records.read(ROWS)) {
      const slice = {
        ids: Buffer.concat(entries.map(([id]) => id)),
        rows: Buffer.concat(entries.map(([, row]) => row)),
      };
      if ((bytes += slice.ids.length + slice.rows.length) > this.home.settings.cacheBytes)
        kept = undefined;
      kept?.push(slice);
      yield slice;
    }
    this.#slices = kept;
  }
}
