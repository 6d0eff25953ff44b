import { readCollectionSettings } from '../../input/settings.js';
import { fields, flag, integer } from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import { openStore } from '../../store/loading.js';
import type { IndexOptions } from '../../types.js';
import type { MemoryKind } from '../kind.js';
import {
  ADAPTER,
  Datastore,
  KEYS,
  loadAdapter,
  TOKEN_SETTINGS,
  TOKEN_STATE,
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
  const codebooks = index.codebooks ?? (isOurs ? Math.min(dimension, MOST_CODEBOOKS) : undefined);
  return { ...index, rerank, codebooks };
}

export const TOKEN_MEMORY: MemoryKind<TokenSettings, TokenState, TokenMemory> = {
  name: 'TokenMemory',
  options: ['dimension', 'index', 'storeKeys'],
  identity: ['dimension'],
  settingsShape: TOKEN_SETTINGS,
  stateShape: TOKEN_STATE,
  emptyState: { generation: 0, adapted: null, keyMixing: null, adaptedMixing: null },

  read(given) {
    const dimension = integer(given.dimension, 'dimension', 1, LIMITS.dimension);
    const storeVectors = flag(given.storeKeys, 'storeKeys', true);
    const index = indexOf(given.index, dimension, storeVectors);
    const keys = readCollectionSettings({ dimension, metric: 'l2', index, storeVectors }).settings;
    return async () => ({ settings: { dimension, keys } });
  },

  load: async (home) => new TokenMemory(await Datastore.open(home)),

  async check(home) {
    await loadAdapter(home);
    const entry = home.catalogues.parts.get(`${home.name}/${KEYS}`);
    const store = entry && (await openStore(home.resources, entry.settings, entry.space));
    await store?.free();
    return store?.counts.live ?? 0;
  },

  async salvage(home) {
    // The keys behind the adapter are made again at the next opening.
    for (const role of home.roles) if (role !== KEYS) await home.dropPart(role);
    const adapter = await loadAdapter(home).catch(() => undefined);
    const hadOne =
      home.records.state.adapted !== null || (await home.records.getMany(ADAPTER, [0]))[0];
    await (adapter
      ? home.records.commit({})
      : home.records.commit({ adapted: null, adaptedMixing: null }, [[ADAPTER, 0]]));
    return hadOne && !adapter ? ['The adapter is lost. Train it again.'] : [];
  },
};
