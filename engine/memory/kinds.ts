import { ATTENTION_MEMORY } from './attention/kind.js';
import { BIASING_CATALOGUE } from './biasing/kind.js';
import type { AnyKind } from './kind.js';
import { SLOT_MEMORY } from './slots/kind.js';
import { EMBEDDING_TABLE } from './tables/kind.js';
import { TOKEN_MEMORY } from './tokens/kind.js';

const ALL = [
  TOKEN_MEMORY,
  BIASING_CATALOGUE,
  ATTENTION_MEMORY,
  EMBEDDING_TABLE,
  SLOT_MEMORY,
] as unknown as AnyKind[];

/** By the names that are stored. */
export const KINDS = new Map(ALL.map((kind) => [kind.name, kind]));
