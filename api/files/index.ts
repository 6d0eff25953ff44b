export { exportFile } from './export.js';
export { importFile } from './import.js';
export { readRows } from './read-rows.js';
export type * from './types.js';
