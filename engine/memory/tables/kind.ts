import type { TableLayout } from '../../../rust-kernels/index.js';
import { among, isCount, mapOf, wholeNumber } from '../../../storage/shapes.js';
import { corrupt } from '../../../storage/storage-error.js';
import { invalid, overLimit } from '../../errors.js';
import { integer, oneOf, optionalInteger } from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import type { MemoryKind } from '../kind.js';
import { readMatrix } from '../matrices.js';
import { EmbeddingTable } from './embedding-table.js';
import { CODEBOOKS, ROWS, Rows, type TableHome, type TableState, trainCodebooks } from './rows.js';

const CODECS = ['f32', 'f16', 'int8', 'pq'] as const;
const ROW_VALUES = 1 << 20;

/** Counts the rows, and gives the ids of those that have the wrong length. */
async function survey(home: TableHome): Promise<[rows: number, unsound: Buffer[]]> {
  const { native } = await Rows.open(home);
  const [rowBytes, unsound] = [native?.rowBytes, [] as Buffer[]];
  native?.free();
  let rows = 0;
  for await (const entries of home.records.read(ROWS)) {
    for (const [id, row] of entries) if (row.length !== rowBytes) unsound.push(id);
    rows += entries.length;
  }
  return [rows - unsound.length, unsound];
}

export const EMBEDDING_TABLE: MemoryKind<TableLayout, TableState, EmbeddingTable> = {
  name: 'EmbeddingTable',
  options: ['dimension', 'subRows', 'codec', 'codebooks', 'bits', 'sample', 'cacheBytes'],
  identity: ['dimension', 'subRows'],
  settingsShape: mapOf({
    dimension: wholeNumber(1, LIMITS.dimension),
    subRows: wholeNumber(1, LIMITS.subRows),
    codec: among(...CODECS),
    codebooks: wholeNumber(1, LIMITS.dimension),
    bits: wholeNumber(1, 8),
    cacheBytes: isCount,
  }),
  stateShape: mapOf({ rows: isCount, codebookBytes: isCount }),
  emptyState: { rows: 0, codebookBytes: 0 },

  read(given, name) {
    const [dimension, codec] = [
      integer(given.dimension, 'dimension', 1, LIMITS.dimension),
      oneOf(given.codec ?? 'f32', 'codec', CODECS),
    ];
    const misplaced = ['codebooks', 'bits', 'sample'].find(
      (option) => codec !== 'pq' && given[option] !== undefined,
    );
    if (misplaced) throw invalid(`${misplaced} is for the codec "pq", not "${codec}".`);
    const settings = {
      dimension,
      codec,
      subRows: optionalInteger(given.subRows, 'subRows', 1, LIMITS.subRows) ?? 1,
      codebooks:
        optionalInteger(given.codebooks, 'codebooks', 1, dimension) ?? Math.ceil(dimension / 4),
      bits: optionalInteger(given.bits, 'bits', 1, 8) ?? 8,
      cacheBytes:
        optionalInteger(given.cacheBytes, 'cacheBytes', 0, Number.MAX_SAFE_INTEGER) ?? 64 << 20,
    };
    if (dimension * settings.subRows > ROW_VALUES)
      throw overLimit(
        `a row has at most ${ROW_VALUES} values, not ${dimension * settings.subRows}.`,
      );
    const sample =
      given.sample === undefined
        ? undefined
        : readMatrix(given.sample, { name, noun: 'memory', dimension, metric: 'dot' }, 'sample');
    return async (site) => {
      const codebooks = sample && (await trainCodebooks(site, settings, sample));
      return {
        settings,
        state: { codebookBytes: codebooks?.length ?? 0 },
        contents: codebooks ? [[CODEBOOKS, 0, codebooks]] : [],
      };
    };
  },

  async load(home) {
    const rows = await Rows.open(home);
    return { memory: new EmbeddingTable(rows), free: () => rows.native?.free() };
  },

  async check(home) {
    const [rows, unsound] = await survey(home);
    if (unsound.length > 0 || rows !== home.records.state.rows)
      throw corrupt('a row of the table is missing, or has the wrong length');
    return rows;
  },

  async salvage(home) {
    const [{ records }, before] = [home, home.records.state.rows];
    // Codes mean nothing without their codebooks, and then no row has the right length.
    await records.commit({
      codebookBytes: (await records.getMany(CODEBOOKS, [0]))[0]?.length ?? 0,
    });
    const [rows, unsound] = await survey(home);
    await records.commit(
      { rows },
      unsound.map((id) => [ROWS, id]),
    );
    return rows < before ? [`${before - rows} rows are lost.`] : [];
  },
};
