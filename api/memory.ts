// The entry point `nearlist/memory`. Each export has its type spelled out, so that the declarations
// lead to nothing internal.
import {
  ATTENTION_MEMORY,
  AttentionMemory as EmbeddedAttention,
  BIASING_CATALOGUE,
  BiasingCatalogue as EmbeddedCatalogue,
  EMBEDDING_TABLE,
  EmbeddingTable as EmbeddedTable,
  lifecycleOf,
  SLOT_MEMORY,
  SlotMemory as EmbeddedSlots,
  TOKEN_MEMORY,
  TokenMemory as EmbeddedTokenMemory,
} from '../engine/memory/index.js';
import type * as Public from '../engine/memory/types.js';

export type * from '../engine/memory/types.js';

export type TokenMemory = Public.TokenMemory;
export const TokenMemory: Public.MemoryClass<TokenMemory, Public.TokenMemoryOptions> =
  Object.assign(EmbeddedTokenMemory, lifecycleOf(TOKEN_MEMORY));

export type BiasingCatalogue = Public.BiasingCatalogue;
export const BiasingCatalogue: Public.BiasingCatalogueClass = Object.assign(
  EmbeddedCatalogue,
  lifecycleOf(BIASING_CATALOGUE),
);

export type AttentionMemory = Public.AttentionMemory;
export const AttentionMemory: Public.MemoryClass<AttentionMemory, Public.AttentionOptions> =
  Object.assign(EmbeddedAttention, lifecycleOf(ATTENTION_MEMORY));

export type EmbeddingTable = Public.EmbeddingTable;
export const EmbeddingTable: Public.MemoryClass<EmbeddingTable, Public.EmbeddingTableOptions> =
  Object.assign(EmbeddedTable, lifecycleOf(EMBEDDING_TABLE));

export type SlotMemory = Public.SlotMemory;
export const SlotMemory: Public.MemoryClass<SlotMemory, Public.SlotMemoryOptions> = Object.assign(
  EmbeddedSlots,
  lifecycleOf(SLOT_MEMORY),
);

/** Adds the entries in the two files that a kNN-MT toolkit wrote. Bad files change nothing. */
export async function importDatastore(
  memory: TokenMemory,
  files: Public.DatastoreFiles,
  options?: Public.ImportDatastoreOptions,
): Promise<{ count: number }> {
  return (await import('./files/datastore.js')).importDatastore(memory, files, options);
}

/** Writes the keys as float32 and the tokens as int32, in two .npy files. Tags are left out. */
export async function exportDatastore(
  memory: TokenMemory,
  files: Public.DatastoreFiles,
): Promise<{ count: number }> {
  return (await import('./files/datastore.js')).exportDatastore(memory, files);
}
