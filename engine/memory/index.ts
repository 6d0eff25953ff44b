// The front door to the memories.
export { AttentionMemory } from './attention/attention-memory.js';
export { ATTENTION_MEMORY } from './attention/kind.js';
export { BiasingCatalogue } from './biasing/catalogue.js';
export { BIASING_CATALOGUE } from './biasing/kind.js';
export { lifecycleOf } from './lifecycle.js';
export { requireSameCount } from './matrices.js';
export { SLOT_MEMORY } from './slots/kind.js';
export { SlotMemory } from './slots/slot-memory.js';
export { EmbeddingTable } from './tables/embedding-table.js';
export { EMBEDDING_TABLE } from './tables/kind.js';
export { TOKEN_MEMORY } from './tokens/kind.js';
export { TokenMemory } from './tokens/token-memory.js';
