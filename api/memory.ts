// The entry point `nearlist/memory`. Each export has its type spelled out, so that the declarations
// lead to nothing internal.
import { AttentionMemory as EmbeddedAttention } from '../engine/memory/attention/attention-memory.js';
import { ATTENTION_MEMORY } from '../engine/memory/attention/kind.js';
import { BiasingCatalogue as EmbeddedCatalogue } from '../engine/memory/biasing/catalogue.js';
import { BIASING_CATALOGUE } from '../engine/memory/biasing/kind.js';
import { lifecycleOf } from '../engine/memory/lifecycle.js';
import { SLOT_MEMORY } from '../engine/memory/slots/kind.js';
import { SlotMemory as EmbeddedSlots } from '../engine/memory/slots/slot-memory.js';
import { EmbeddingTable as EmbeddedTable } from '../engine/memory/tables/embedding-table.js';
import { EMBEDDING_TABLE } from '../engine/memory/tables/kind.js';
import { TOKEN_MEMORY } from '../engine/memory/tokens/kind.js';
import { TokenMemory as EmbeddedTokenMemory } from '../engine/memory/tokens/token-memory.js';
import type * as Attention from '../engine/memory/types/attention.js';
import type * as Biasing from '../engine/memory/types/biasing.js';
import type { MemoryClass } from '../engine/memory/types/memory.js';
import type * as Slots from '../engine/memory/types/slots.js';
import type * as Tables from '../engine/memory/types/tables.js';
import type * as Tokens from '../engine/memory/types/tokens.js';

export type * from '../engine/memory/types/attention.js';
export type * from '../engine/memory/types/biasing.js';
export type * from '../engine/memory/types/memory.js';
export type * from '../engine/memory/types/slots.js';
export type * from '../engine/memory/types/tables.js';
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

export type AttentionMemory = Attention.AttentionMemory;
export const AttentionMemory: MemoryClass<AttentionMemory, Attention.AttentionOptions> =
  Object.assign(EmbeddedAttention, lifecycleOf(ATTENTION_MEMORY));

export type EmbeddingTable = Tables.EmbeddingTable;
export const EmbeddingTable: MemoryClass<EmbeddingTable, Tables.EmbeddingTableOptions> =
  Object.assign(EmbeddedTable, lifecycleOf(EMBEDDING_TABLE));

export type SlotMemory = Slots.SlotMemory;
export const SlotMemory: MemoryClass<SlotMemory, Slots.SlotMemoryOptions> = Object.assign(
  EmbeddedSlots,
  lifecycleOf(SLOT_MEMORY),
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
