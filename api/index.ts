export { open } from '../engine/database.js';
export { type ErrorCode, NearlistError } from '../engine/errors.js';
export { repair } from '../engine/integrity/repair.js';
export { verify } from '../engine/integrity/verify.js';
export type {
  CheckOptions,
  Collection,
  CollectionOptions,
  Columns,
  Database,
  Explanation,
  Filter,
  Hit,
  Id,
  IndexOptions,
  LearningMethod,
  LearningResult,
  LoadOptions,
  Metadata,
  Metric,
  OpenOptions,
  OptimizeOptions,
  OptimizeProgress,
  OptimizeResult,
  RepairResult,
  Row,
  SearchOptions,
  Stats,
  StoredRow,
  UpkeepEvent,
  Vector,
  VerifyResult,
} from '../engine/types.js';
