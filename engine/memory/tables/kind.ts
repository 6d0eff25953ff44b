import type { TableLayout } from '../../../rust-kernels/index.js';
import type { Content } from '../../../storage/memory-records.js';
import { among, isCount, mapOf, wholeNumber } from '../../../storage/shapes.js';
import { corrupt } from '../../../storage/storage-error.js';
import { invalid, overLimit } from '../../errors.js';
import { firstGiven, integer, oneOf, optionalInteger } from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import { shapeOf } from '../home.js';
import type { MemoryKind } from '../kind.js';
import { optionalMatrix } from '../matrices.js';
import { EmbeddingTable } from './embedding-table.js';
import {
  CODEBOOKS,
  ROWS,
  Rows,
  TABLE_STATE,
  type TableHome,
  type TableState,
  trainCodebooks,
} from './rows.js';

const CODECS = ['f32', 'f16', 'int8', 'pq'] as const;
const ROW_VALUES = 1 << 20;

/** Counts the rows, and gives the ids of those that have the wrong length. */
async function survey(home: TableHome): Promise<[rows: number, unsound: Buffer[]]> {
  const { native } = await Rows.open(home);
  const unsound: Buffer[] = [];
  let rows = 0;
  for await (const entries of home.records.read(ROWS)) {
    for (const [id, row] of entries) if (row.length !== native?.rowBytes) unsound.push(id);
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
  stateShape: TABLE_STATE,
  emptyState: { rows: 0, codebookBytes: 0 },

  read(given, name) {
    const dimension = integer(given.dimension, 'dimension', 1, LIMITS.dimension);
    const codec = oneOf(given.codec ?? 'f32', 'codec', CODECS);
    const misplaced = codec !== 'pq' && firstGiven(given, ['codebooks', 'bits', 'sample']);
    if (misplaced) throw invalid(`${misplaced} is for the codec "pq", not "${codec}".`);
    const settings = {
      dimension,
      codec,
      subRows: optionalInteger(given.subRows, 'subRows', 1, LIMITS.subRows) ?? 1,
      codebooks:
        optionalInteger(given.codebooks, 'codebooks', 1, dimension) ?? Math.ceil(dimension / 4),
      bits: optionalInteger(given.bits, 'bits', 1, 8) ?? 8,
      cacheBytes: optionalInteger(given.cacheBytes, 'cacheBytes', 0) ?? 64 << 20,
    };
    if (dimension * settings.subRows > ROW_VALUES)
      throw overLimit(
        `a row has at most ${ROW_VALUES} values, not ${dimension * settings.subRows}.`,
      );
    const sample = optionalMatrix(given.sample, shapeOf(name, dimension), 'sample');
    return async (site) => {
      if (!sample) return { settings };
      const trained = await trainCodebooks(site, settings, sample);
      const state = { codebookBytes: trained.length };
      return { settings, state, contents: [[CODEBOOKS, 0, trained]] };
    };
  },

  load: async (home) => new EmbeddingTable(await Rows.open(home)),

  async check(home) {
    const [rows, unsound] = await survey(home);
    if (unsound.length > 0 || rows !== home.records.state.rows)
      throw corrupt('a row of the table is missing, or has the wrong length');
    return rows;
  },

  async salvage(home) {
    const { records } = home;
    const before = records.state.rows;
    // Codes mean nothing without their codebooks, and then no row has the right length.
    const [codebooks] = await records.getMany(CODEBOOKS, [0]);
    await records.commit({ codebookBytes: codebooks?.length ?? 0 });
    const [rows, unsound] = await survey(home);
    const deletions = unsound.map((id): Content => [ROWS, id]);
    await records.commit({ rows }, deletions);
    return rows < before ? [`${before - rows} rows are lost.`] : [];
  },
};
