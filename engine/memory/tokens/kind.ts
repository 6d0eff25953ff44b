import { isCount, isNumber, mapOf, maybe, wholeNumber } from '../../../storage/shapes.js';
import { readCollectionSettings } from '../../input/settings.js';
import { fields, flag, integer } from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import { openStore } from '../../store/loading.js';
import { SETTINGS } from '../../store/stored-shapes.js';
import type { IndexOptions } from '../../types.js';
import type { MemoryKind } from '../kind.js';
import {
  ADAPTER,
  Datastore,
  KEYS,
  loadAdapter,
  type TokenSettings,
  type TokenState,
} from './datastore.js';
import { TokenMemory } from './token-memory.js';

/** Up to this dimension a byte for each value is compact enough. Wider keys are known by their codes alone. */
const RERANKED_DIMENSION = 128;
const MOST_CODEBOOKS = 256;

function indexOf(given: unknown, dimension: number, storeKeys: boolean): IndexOptions {
  const index: IndexOptions = fields(given, Object.keys(given ?? {}), 'index');
  const { rerank = dimension <= RERANKED_DIMENSION && storeKeys ? 'int8' : 'none' } = index;
  const isOurs = rerank === 'none' && index.bits === undefined && index.quantizer === undefined;
  return {
    ...index,
    rerank,
    codebooks: index.codebooks ?? (isOurs ? Math.min(dimension, MOST_CODEBOOKS) : undefined),
  };
}

const MIXING = maybe(
  mapOf({ k: wholeNumber(1, LIMITS.k), temperature: isNumber, lambda: isNumber }),
);

export const TOKEN_MEMORY: MemoryKind<TokenSettings, TokenState, TokenMemory> = {
  name: 'TokenMemory',
  options: ['dimension', 'index', 'storeKeys'],
  identity: ['dimension'],
  settingsShape: mapOf({ dimension: wholeNumber(1, LIMITS.dimension), keys: SETTINGS }),
  stateShape: mapOf({
    generation: isCount,
    adapted: (value) => value === null || wholeNumber(1, LIMITS.fittedDimension)(value),
    keyMixing: MIXING,
    adaptedMixing: MIXING,
  }),
  emptyState: { generation: 0, adapted: null, keyMixing: null, adaptedMixing: null },

  read(given) {
    const dimension = integer(given.dimension, 'dimension', 1, LIMITS.dimension);
    const storeVectors = given.storeKeys === undefined || flag(given.storeKeys, 'storeKeys');
    const index = indexOf(given.index, dimension, storeVectors);
    const keys = readCollectionSettings({ dimension, metric: 'l2', index, storeVectors }).settings;
    return async () => ({ settings: { dimension, keys } });
  },

  async load(home) {
    const store = await Datastore.open(home);
    return { memory: new TokenMemory(store), free: () => store.adapted?.adapter?.free() };
  },

  async check(home) {
    (await loadAdapter(home))?.free();
    const entry = home.catalogues.parts.get(`${home.name}/${KEYS}`);
    const store = entry && (await openStore(home.resources, entry.settings, entry.space));
    await store?.free();
    return store?.counts.live ?? 0;
  },

  async salvage(home) {
    // The keys behind the adapter are made again at the next opening.
    for (const role of home.roles) if (role !== KEYS) await home.dropPart(role);
    const adapter = await loadAdapter(home).catch(() => undefined);
    adapter?.free();
    const hadOne =
      home.records.state.adapted !== null || (await home.records.getMany(ADAPTER, [0]))[0];
    await (adapter
      ? home.records.commit({})
      : home.records.commit({ adapted: null, adaptedMixing: null }, [[ADAPTER, 0]]));
    return hadOne && !adapter ? ['The adapter is lost. Train it again.'] : [];
  },
};
