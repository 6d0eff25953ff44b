// The public face of an embedding table: it checks each call's arguments and passes the call on.
import { kernels } from '../../../rust-kernels/index.js';
import { throwIfAborted } from '../../errors.js';
import { decodeIds, encodeIds, readIds } from '../../input/ids.js';
import { checkBytes, fields, optionalSignal } from '../../input/values.js';
import { invalidVector } from '../../input/vectors.js';
import type { Id } from '../../types.js';
import { readMatrix, requireFinite, requireSameCount } from '../matrices.js';
import type * as Public from '../types/tables.js';
import { readLinkRequest, readMixing } from './input.js';
import type { Rows, TableHome } from './rows.js';

type Link = { id: Id; score: number };

const LINK_OPTIONS = ['model', 'side', 'norm', 'k', 'exclude', 'signal'];
const LARGEST_HALF = 65_504;

export class EmbeddingTable implements Public.EmbeddingTable {
  readonly name: string;
  readonly dimension: number;
  readonly subRows: number;
  readonly #rows: Rows;
  readonly #home: TableHome;
  #rowsAsked = 0;

  constructor(rows: Rows) {
    this.#rows = rows;
    this.#home = rows.home;
    this.name = rows.home.name;
    this.dimension = rows.home.settings.dimension;
    this.subRows = rows.home.settings.subRows;
    Object.freeze(this);
  }

  /** The encoded ids of rows that one call may hold, and their number. */
  #readIds(given: unknown, name: string): [Buffer, number] {
    const ids = readIds(given, name);
    checkBytes(4 * ids.length * this.subRows * this.dimension, `the rows of ${ids.length} ids`);
    return [encodeIds(ids), ids.length];
  }

  put(givenIds: unknown, givenRows: unknown): Promise<{ count: number }> {
    return this.#home.gate.pass(async () => {
      const [ids, count] = this.#readIds(givenIds, 'ids');
      const { subRows, codec } = this.#home.settings;
      const width = subRows * this.dimension;
      const rows = readMatrix(givenRows, this.#home.shape(width), 'rows');
      requireSameCount(count, 'ids', rows.length / width, 'rows');
      const at = codec === 'f16' ? kernels().firstOutside(rows, -LARGEST_HALF, LARGEST_HALF) : null;
      if (at !== null)
        throw invalidVector(
          `row ${Math.floor(at / width)} has ${rows[at]}, and f16 holds only ±${LARGEST_HALF}. Use the codec "f32" or "int8".`,
        );
      if (count > 0) await this.#home.lock.write(() => this.#rows.put(ids, rows));
      return { count };
    });
  }

  copy(givenFrom: unknown, givenTo: unknown): Promise<{ count: number }> {
    return this.#home.gate.pass(async () => {
      const [from, count] = this.#readIds(givenFrom, 'from');
      const [to, toCount] = this.#readIds(givenTo, 'to');
      requireSameCount(count, 'ids to copy from', toCount, 'to copy to');
      await this.#home.lock.write(() => this.#rows.copy(from, to));
      return { count };
    });
  }

  remove(given: unknown): Promise<number> {
    return this.#home.gate.pass(() => {
      const ids = encodeIds(readIds(given, 'ids'));
      return this.#home.lock.write(() => this.#rows.remove(ids));
    });
  }

  count(): Promise<number> {
    return this.#home.look(async () => this.#home.records.state.rows);
  }

  gather(given: unknown, options?: unknown): Promise<Float32Array> {
    return this.#home.gate.pass(async () => {
      const [ids, count] = this.#readIds(given, 'ids');
      const mixing = readMixing(options, count, this.#home.settings);
      this.#rowsAsked += count;
      const results = await this.#home.lock.read(() => this.#rows.gather(ids, mixing));
      // Only a product of three values can overflow.
      if (mixing.weights.length > 0 && mixing.scale.length > 0)
        requireFinite(results, 'Lower the weights or the scale.');
      return results;
    });
  }

  prefetch(given: unknown): Promise<void> {
    return this.#home.gate.pass(async () => {
      const [ids] = this.#readIds(given, 'ids');
      await this.#home.lock.read(() => this.#rows.prefetch(ids));
    });
  }

  predictLinks(entities: unknown, relations: unknown, options: unknown): Promise<Link[][]> {
    return this.#home.gate.pass(() => {
      const given = fields(options, LINK_OPTIONS, 'the options of predictLinks');
      const [ids, count] = this.#readIds(entities, 'entities');
      const signal = optionalSignal(given.signal);
      const { settings } = this.#home;
      const request = readLinkRequest(relations, given, count, settings);
      return this.#home.lock.read(async () => {
        const known = await this.#rows.gather(ids, readMixing(undefined, count, settings));
        const { native } = this.#rows;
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
    return this.#home.look(async () => {
      const { native, rowsRead, scannedBytes } = this.#rows;
      const { rows, codebookBytes } = this.#home.records.state;
      const rowBytes = native?.rowBytes ?? 0;
      const cachedBytes = ((await native?.cachedBytes()) ?? 0) + scannedBytes;
      return { rows, rowBytes, codebookBytes, cachedBytes, rowsAsked: this.#rowsAsked, rowsRead };
    });
  }

  close(): Promise<void> {
    return this.#home.leave();
  }
}
