export { open } from '../engine/database.js';
export { type ErrorCode, NearlistError } from '../engine/errors.js';
export type {
  Collection,
  CollectionOptions,
  Columns,
  Database,
  Explanation,
  Filter,
  Hit,
  Id,
  IndexOptions,
  LoadOptions,
  Metadata,
  Metric,
  OpenOptions,
  OptimizeOptions,
  OptimizeProgress,
  Row,
  SearchOptions,
  Stats,
  StoredRow,
  Vector,
} from '../engine/types.js';
