// The options of a database and of a collection.
import { availableParallelism } from 'node:os';
import { kernels } from '../../rust-kernels/index.js';
import { invalid, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { DeviceKind, Metric } from '../types.js';
import { type IndexSettings, readIndexSettings } from './index-settings.js';
import { fields, flag, integer, oneOf, optionalInteger, text } from './values.js';

export interface DatabaseSettings {
  threads: number;
  sync: boolean;
  simd: string;
  device: DeviceKind;
  memoryBudget: number | undefined;
}

/** As stored in the catalogue. */
export interface CollectionSettings {
  dimension: number;
  metric: Metric;
  index: IndexSettings;
  /** At most one is set. */
  window: { rows: number | null; ms: number | null };
  storeVectors: boolean;
}

const LEAST_BUDGET = 64 << 10;

function simdLevel(): string {
  const levels = kernels().simdLevels();
  const forced = process.env.NEARLIST_SIMD;
  return forced
    ? oneOf(forced, 'on this processor, NEARLIST_SIMD', levels)
    : levels[levels.length - 1];
}

export function readPath(path: unknown): string {
  if (typeof path === 'string' && path !== '' && !path.includes('\0')) return path;
  throw invalid(`the path must be a string that names a folder, not ${show(path)}.`);
}

export function readDatabaseSettings(options: unknown): DatabaseSettings {
  const {
    threads,
    durability = 'sync',
    device = 'cpu',
    memoryBudget,
  } = fields(options, ['threads', 'durability', 'memoryBudget', 'device'], 'the options of open');
  return {
    threads:
      optionalInteger(threads, 'threads', 1, LIMITS.threads) ??
      Math.min(availableParallelism(), LIMITS.threads),
    sync: oneOf(durability, 'durability', ['sync', 'buffered']) === 'sync',
    simd: simdLevel(),
    device: oneOf(device, 'device', ['cpu', 'cuda']),
    memoryBudget: optionalInteger(
      memoryBudget,
      'memoryBudget, in bytes,',
      LEAST_BUDGET,
      Number.MAX_SAFE_INTEGER,
    ),
  };
}

export function readName(name: unknown, noun = 'collection'): string {
  if (typeof name === 'string' && name !== '')
    return text(name, `the name of the ${noun}`, LIMITS.nameBytes);
  throw invalid(`the name of a ${noun} must be a string that is not empty, not ${show(name)}.`);
}

function readWindow(window: unknown): CollectionSettings['window'] {
  const { rows, ms } = fields(window, ['rows', 'ms'], 'window');
  if (window !== undefined && (rows === undefined) === (ms === undefined))
    throw invalid(`window must be either { rows } or { ms }, not ${show(window)}.`);
  return {
    rows: optionalInteger(rows, 'window.rows', 1, LIMITS.slots) ?? null,
    ms: optionalInteger(ms, 'window.ms', 1, Number.MAX_SAFE_INTEGER) ?? null,
  };
}

export function readCollectionSettings(options: unknown): {
  settings: CollectionSettings;
  ifNotExists: boolean;
} {
  const given = fields(
    options,
    ['dimension', 'metric', 'index', 'window', 'storeVectors', 'ifNotExists'],
    'the options of createCollection',
  );
  const dimension = integer(given.dimension, 'dimension', 1, LIMITS.dimension);
  const metric = oneOf(given.metric, 'metric', ['l2', 'cosine', 'dot']);
  const storeVectors = given.storeVectors === undefined || flag(given.storeVectors, 'storeVectors');
  const index = readIndexSettings(given.index, { dimension, metric, storeVectors });
  return {
    settings: { dimension, metric, index, window: readWindow(given.window), storeVectors },
    ifNotExists: flag(given.ifNotExists, 'ifNotExists'),
  };
}
