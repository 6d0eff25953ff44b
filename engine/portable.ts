// The front door to what every transport shares with the embedded database. The gRPC client imports
// it, so nothing here may load the addon or LevelDB.
export { receiveBackup } from '../storage/incoming-backup.js';
export * from './input/batch.js';
export * from './input/filter.js';
export * from './input/ids.js';
export * from './input/load-source.js';
export * from './input/metadata.js';
export * from './input/optimize-request.js';
export * from './input/query.js';
export * from './input/room.js';
export * from './input/search-request.js';
export * from './input/settings.js';
export * from './input/sparse.js';
export * from './input/values.js';
export * from './input/vector-rows.js';
export * from './input/vectors.js';
export { unlessAborted } from './runtime/abortable.js';
export { Gate } from './runtime/gate.js';
export { InFlight } from './runtime/in-flight.js';
export { Lock } from './runtime/lock.js';
export { WriteQueue } from './store/write-queue.js';
export { Listeners } from './upkeep/listeners.js';
