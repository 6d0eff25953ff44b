// The public face of an embedding table: it checks each call's arguments and passes the call on.
import { kernels } from '../../../rust-kernels/index.js';
import { NearlistError, overLimit, throwIfAborted } from '../../errors.js';
import { decodeIds, encodeIds, readIds } from '../../input/ids.js';
import { fields, optionalSignal } from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import type { Id } from '../../types.js';
import { readMatrix, requireFinite, requireSameCount } from '../matrices.js';
import { SharedLock } from '../shared-lock.js';
import type * as Public from '../types/tables.js';
import { readLinkRequest, readMixing } from './input.js';
import type { Rows, TableHome } from './rows.js';

const LARGEST_HALF = 65_504;

export class EmbeddingTable implements Public.EmbeddingTable {
  readonly name: string;
  readonly dimension: number;
  readonly subRows: number;
  readonly #rows: Rows;
  readonly #home: TableHome;
  readonly #lock = new SharedLock();
  #rowsAsked = 0;

  constructor(rows: Rows) {
    [this.#rows, this.#home] = [rows, rows.home];
    this.name = rows.home.name;
    ({ dimension: this.dimension, subRows: this.subRows } = rows.home.settings);
    Object.freeze(this);
  }

  /** The encoded ids of rows that one call may hold, and their number. */
  #readIds(given: unknown, name: string): [Buffer, number] {
    const ids = readIds(given, name);
    if (ids.length * this.subRows * this.dimension <= LIMITS.batchBytes / 4)
      return [encodeIds(ids), ids.length];
    throw overLimit(
      `the rows of ${ids.length} ids take more than ${LIMITS.batchBytes >> 20} MiB. Pass fewer at a time.`,
    );
  }

  put(givenIds: unknown, givenRows: unknown): Promise<{ count: number }> {
    return this.#home.gate.pass(async () => {
      const [[ids, count], { subRows, codec }] = [
        this.#readIds(givenIds, 'ids'),
        this.#home.settings,
      ];
      const width = subRows * this.dimension;
      const rows = readMatrix(givenRows, this.#home.shape(width), 'rows');
      requireSameCount(count, 'ids', rows.length / width, 'rows');
      const at = codec === 'f16' ? kernels().firstOutside(rows, -LARGEST_HALF, LARGEST_HALF) : null;
      if (at !== null)
        throw new NearlistError(
          'INVALID_VECTOR',
          `row ${Math.floor(at / width)} has ${rows[at]}, and f16 holds only ±${LARGEST_HALF}. Use the codec "f32" or "int8".`,
        );
      if (count > 0) await this.#lock.write(() => this.#rows.put(ids, rows));
      return { count };
    });
  }

  copy(givenFrom: unknown, givenTo: unknown): Promise<{ count: number }> {
    return this.#home.gate.pass(async () => {
      const [[from, count], [to, toCount]] = [
        this.#readIds(givenFrom, 'from'),
        this.#readIds(givenTo, 'to'),
      ];
      requireSameCount(count, 'ids to copy from', toCount, 'to copy to');
      await this.#lock.write(() => this.#rows.copy(from, to));
      return { count };
    });
  }

  remove(given: unknown): Promise<number> {
    return this.#home.gate.pass(() => {
      const ids = encodeIds(readIds(given, 'ids'));
      return this.#lock.write(() => this.#rows.remove(ids));
    });
  }

  count(): Promise<number> {
    return this.#home.gate.pass(() => this.#lock.read(async () => this.#home.records.state.rows));
  }

  gather(given: unknown, options?: unknown): Promise<Float32Array> {
    return this.#home.gate.pass(async () => {
      const [ids, count] = this.#readIds(given, 'ids');
      const mixing = readMixing(options, count, this.#home.settings);
      this.#rowsAsked += count;
      const results = await this.#lock.read(() => this.#rows.gather(ids, mixing));
      // Only a product of three values can overflow.
      if (mixing.weights.length > 0 && mixing.scale.length > 0)
        requireFinite(results, 'Lower the weights or the scale.');
      return results;
    });
  }

  prefetch(given: unknown): Promise<void> {
    return this.#home.gate.pass(async () => {
      const [ids] = this.#readIds(given, 'ids');
      await this.#lock.read(() => this.#rows.prefetch(ids));
    });
  }

  predictLinks(
    entities: unknown,
    relations: unknown,
    options: unknown,
  ): Promise<{ id: Id; score: number }[][]> {
    return this.#home.gate.pass(() => {
      const given = fields(
        options,
        ['model', 'side', 'norm', 'k', 'exclude', 'signal'],
        'the options of predictLinks',
      );
      const [[ids, count], signal, { settings }] = [
        this.#readIds(entities, 'entities'),
        optionalSignal(given.signal),
        this.#home,
      ];
      const request = readLinkRequest(relations, given, count, settings);
      return this.#lock.read(async () => {
        const [known, { native }] = [
          await this.#rows.gather(ids, readMixing(undefined, count, settings)),
          this.#rows,
        ];
        if (count === 0 || !native) return [];
        const ranking = await native.beginLinks(known, request);
        for await (const slice of this.#rows.slices()) {
          throwIfAborted(signal);
          await native.offerLinks(ranking, slice.ids, slice.rows);
        }
        const { counts, ids: found, scores } = await native.finishLinks(ranking);
        const links = decodeIds(found).map((id, at) => ({ id, score: scores[at] }));
        let end = 0;
        return counts.map((own) => links.slice(end, (end += own)));
      });
    });
  }

  stats(): Promise<Public.EmbeddingTableStats> {
    const stats = async ({
      native,
      rowsRead,
      scannedBytes,
    }: Rows): Promise<Public.EmbeddingTableStats> => ({
      rows: this.#home.records.state.rows,
      rowBytes: native?.rowBytes ?? 0,
      codebookBytes: this.#home.records.state.codebookBytes,
      cachedBytes: ((await native?.cachedBytes()) ?? 0) + scannedBytes,
      rowsAsked: this.#rowsAsked,
      rowsRead,
    });
    return this.#home.gate.pass(() => this.#lock.read(() => stats(this.#rows)));
  }

  close(): Promise<void> {
    return this.#home.leave();
  }
}
