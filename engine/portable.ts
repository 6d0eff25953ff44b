// The front door to what every transport shares with the embedded database. The gRPC client imports
// it, so nothing here may load the addon or LevelDB.
export { receiveBackup } from '../storage/incoming-backup.js';
export {
  alignColumns,
  type Batch,
  readBatch,
  readMetadataUpdates,
  vectorsIn,
} from './input/batch.js';
export { compileFilter } from './input/filter.js';
export { decodeIds, encodeIds, readDeletion, readId, readIds, splitIds } from './input/ids.js';
export { loadBatches } from './input/load-source.js';
export { packMetadata } from './input/metadata.js';
export {
  LEAST_SAMPLE_QUERIES,
  type OptimizeRequest,
  readOptimizeRequest,
} from './input/optimize-request.js';
export { readQuery, readQueryBatch } from './input/query.js';
export { ROOM, type Room, roomIn } from './input/room.js';
export { checkBatchHits, readSearchRequest, type SearchRequest } from './input/search-request.js';
export {
  checkReusable,
  type Creation,
  type Form,
  formOf,
  isSameForm,
  readCollectionSettings,
  readExpectation,
  readName,
  readPath,
} from './input/settings.js';
export { checkVectorCount, listVectors, readSparseRows } from './input/sparse.js';
export {
  fields,
  type Fields,
  flag,
  isPlainObject,
  oneOf,
  optionalCallback,
  optionalInteger,
  optionalSignal,
} from './input/values.js';
export {
  bytesAt,
  countRows,
  joinFloats,
  joinRows,
  joinSparse,
  sliceRows,
  SparseRows,
  vectorAt,
  type VectorRows,
} from './input/vector-rows.js';
export {
  checkValues,
  copyVector,
  holder,
  invalidVector,
  isNumericArray,
  type Shape,
} from './input/vectors.js';
export { unlessAborted } from './runtime/abortable.js';
export { Gate } from './runtime/gate.js';
export { InFlight } from './runtime/in-flight.js';
export { Lock } from './runtime/lock.js';
export { WriteQueue } from './store/write-queue.js';
export { Listeners } from './upkeep/listeners.js';
