// The public interface. It names nothing internal, so that another transport can implement it.
export type * from './types/database.js';
export type * from './types/integrity.js';
export type * from './types/listing.js';
export type * from './types/rows.js';
export type * from './types/search.js';
export type * from './types/settings.js';
export type * from './types/stats.js';
export type * from './types/upkeep.js';
