import type { CatalogueEntry } from '../../storage/catalogue.js';
import type { MemorySettings } from '../database/catalogues.js';
import { ATTENTION_MEMORY } from './attention/kind.js';
import { BIASING_CATALOGUE } from './biasing/kind.js';
import { homeOf, type MemoryKind, type Site } from './kind.js';
import { SLOT_MEMORY } from './slots/kind.js';
import { EMBEDDING_TABLE } from './tables/kind.js';
import { TOKEN_MEMORY } from './tokens/kind.js';

/** A kind's `check` and `salvage`, for a caller that knows neither its settings nor its state. */
export interface AnyKind {
  check(site: Site, entry: CatalogueEntry<MemorySettings>): Promise<number>;
  salvage(site: Site, entry: CatalogueEntry<MemorySettings>): Promise<string[]>;
}

function named<Settings, State>(kind: MemoryKind<Settings, State, unknown>): [string, AnyKind] {
  const check: AnyKind['check'] = async (site, entry) =>
    kind.check(await homeOf(kind, site, entry));
  const salvage: AnyKind['salvage'] = async (site, entry) =>
    kind.salvage(await homeOf(kind, site, entry, true));
  return [kind.name, { check, salvage }];
}

/** By the names that are stored. */
export const KINDS = new Map([
  named(TOKEN_MEMORY),
  named(BIASING_CATALOGUE),
  named(ATTENTION_MEMORY),
  named(EMBEDDING_TABLE),
  named(SLOT_MEMORY),
]);
