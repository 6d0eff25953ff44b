// The entry point `nearlist/memory`. Each export has its type spelled out, so that the declarations
// lead to nothing internal.
import { BiasingCatalogue as EmbeddedCatalogue } from '../engine/memory/biasing/catalogue.js';
import { BIASING_CATALOGUE } from '../engine/memory/biasing/kind.js';
import { lifecycleOf } from '../engine/memory/lifecycle.js';
import { TOKEN_MEMORY } from '../engine/memory/tokens/kind.js';
import { TokenMemory as EmbeddedTokenMemory } from '../engine/memory/tokens/token-memory.js';
import type * as Biasing from '../engine/memory/types/biasing.js';
import type { MemoryClass } from '../engine/memory/types/memory.js';
import type * as Tokens from '../engine/memory/types/tokens.js';

export type * from '../engine/memory/types/biasing.js';
export type * from '../engine/memory/types/memory.js';
export type * from '../engine/memory/types/tokens.js';

export type TokenMemory = Tokens.TokenMemory;
export const TokenMemory: MemoryClass<TokenMemory, Tokens.TokenMemoryOptions> = Object.assign(
  EmbeddedTokenMemory,
  lifecycleOf(TOKEN_MEMORY),
);

export type BiasingCatalogue = Biasing.BiasingCatalogue;
export const BiasingCatalogue: Biasing.BiasingCatalogueClass = Object.assign(
  EmbeddedCatalogue,
  lifecycleOf(BIASING_CATALOGUE),
);

/** Adds the entries in the two files that a kNN-MT toolkit wrote. Bad files change nothing. */
export async function importDatastore(
  memory: TokenMemory,
  files: Tokens.DatastoreFiles,
  options?: Tokens.ImportDatastoreOptions,
): Promise<{ count: number }> {
  return (await import('./files/datastore.js')).importDatastore(memory, files, options);
}

/** Writes the keys as float32 and the tokens as int32, in two .npy files. Tags are left out. */
export async function exportDatastore(
  memory: TokenMemory,
  files: Tokens.DatastoreFiles,
): Promise<{ count: number }> {
  return (await import('./files/datastore.js')).exportDatastore(memory, files);
}
