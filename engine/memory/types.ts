// The public interface of the memories. It names nothing internal.
export type * from './types/attention.js';
export type * from './types/biasing.js';
export type * from './types/memory.js';
export type * from './types/slots.js';
export type * from './types/tables.js';
export type * from './types/tokens.js';
