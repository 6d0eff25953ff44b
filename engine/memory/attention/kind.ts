import { isFlag, mapOf, maybe, wholeNumber } from '../../../storage/shapes.js';
import { invalid } from '../../errors.js';
import { readSparseSettings } from '../../input/sparse.js';
import { integer, optionalInteger } from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import type { MemoryKind } from '../kind.js';
import { AttentionMemory } from './attention-memory.js';
import { ATTENTION_STATE, type AttentionSettings, type AttentionState } from './input.js';
import { LISTS, MODEL, RUNS, Sequence, soundRows } from './sequence.js';

const LONGEST_BLOCK = 4096;
const NO_LISTS = { lists: 0, queryClusters: 0, hasRouter: false };

export const ATTENTION_MEMORY: MemoryKind<AttentionSettings, AttentionState, AttentionMemory> = {
  name: 'AttentionMemory',
  options: ['keyDimension', 'valueDimension', 'routingDimension', 'blockSize', 'sparse'],
  identity: ['keyDimension', 'valueDimension', 'routingDimension', 'sparse'],
  settingsShape: mapOf({
    keyDimension: wholeNumber(1, LIMITS.sparseDimension),
    valueDimension: wholeNumber(1, LIMITS.dimension),
    routingDimension: wholeNumber(0, LIMITS.dimension),
    blockSize: wholeNumber(1, LONGEST_BLOCK),
    sparse: isFlag,
    keepTop: maybe(wholeNumber(1, LIMITS.sparseValues)),
  }),
  stateShape: ATTENTION_STATE,
  emptyState: { rows: 0, ...NO_LISTS },

  read(given) {
    const sparse = readSparseSettings(given.sparse);
    if (sparse && given.routingDimension !== undefined)
      throw invalid('routingDimension does not go with sparse keys, which have no lists or votes.');
    const mostKeyDimension = sparse ? LIMITS.sparseDimension : LIMITS.dimension;
    const settings = {
      keyDimension: integer(given.keyDimension, 'keyDimension', 1, mostKeyDimension),
      valueDimension: integer(given.valueDimension, 'valueDimension', 1, LIMITS.dimension),
      routingDimension:
        optionalInteger(given.routingDimension, 'routingDimension', 1, LIMITS.dimension) ?? 0,
      blockSize: optionalInteger(given.blockSize, 'blockSize', 1, LONGEST_BLOCK) ?? 64,
      sparse: sparse !== null,
      keepTop: sparse?.keepTop ?? null,
    };
    return async () => ({ settings });
  },

  load: async (home) => new AttentionMemory(await new Sequence(home).load()),
  check: async (home) => (await new Sequence(home).load()).count,

  async salvage(home) {
    const { records } = home;
    const rows = await soundRows(home);
    const { rows: before, lists } = records.state;
    await records.erase(RUNS, rows);
    for (const section of [LISTS, MODEL]) await records.erase(section);
    await records.commit({ rows, ...NO_LISTS });
    return [
      ...(rows < before ? [`The rows from position ${rows} on are lost.`] : []),
      ...(lists > 0 ? ['The lists are lost. Call optimize() again.'] : []),
    ];
  },
};
