import { BIASING_CATALOGUE } from './biasing/kind.js';
import type { AnyKind } from './kind.js';
import { TOKEN_MEMORY } from './tokens/kind.js';

const ALL = [TOKEN_MEMORY, BIASING_CATALOGUE] as unknown as AnyKind[];

/** By the names that are stored. */
export const KINDS = new Map(ALL.map((kind) => [kind.name, kind]));
