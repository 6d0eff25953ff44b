// The options of a database and of a collection.
import { availableParallelism } from 'node:os';
import { kernels } from '../../rust-kernels/index.js';
import { invalid, NearlistError, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { DeviceKind, Metric, Sparsity } from '../types.js';
import { type IndexSettings, readIndexSettings } from './index-settings.js';
import { readSparseSettings } from './sparse.js';
import { type Fields, fields, flag, integer, oneOf, optionalInteger, text } from './values.js';
import type { Shape } from './vectors.js';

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
  /** With this, the settings above are those of a table of zeros that gives the rows their slots. */
  sparse?: Sparsity & { dimension: number };
}

/** What a collection's vectors are like, as its users see them. */
export type Form = Required<Pick<Shape, 'dimension' | 'metric' | 'sparse'>>;

export function formOf({ dimension, metric, sparse }: CollectionSettings): Form {
  return sparse
    ? { dimension: sparse.dimension, metric, sparse: Object.freeze({ keepTop: sparse.keepTop }) }
    : { dimension, metric, sparse: null };
}

export function isSameForm(a: Form, b: Form): boolean {
  return (
    a.dimension === b.dimension && a.metric === b.metric && a.sparse?.keepTop === b.sparse?.keepTop
  );
}

function describeForm({ dimension, metric, sparse }: Form): string {
  if (!sparse) return `dimension ${dimension} and metric "${metric}"`;
  return `sparse vectors of dimension ${dimension}${sparse.keepTop === null ? '' : ` and keepTop ${sparse.keepTop}`}`;
}

/** Reads the options of `collection`, and gives the check of what it opens. */
export function readExpectation(options: unknown): (found: Shape) => void {
  const { sparse } = fields(options, ['sparse'], 'the options of collection');
  const wanted = sparse === undefined ? undefined : flag(sparse, 'sparse');
  return (found) => {
    if (wanted !== undefined && wanted !== Boolean(found.sparse))
      throw invalid(
        `collection ${show(found.name)} holds ${wanted ? 'dense' : 'sparse'} vectors. Open it with sparse: ${!wanted}.`,
      );
  };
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

function readDense(given: Fields): CollectionSettings {
  const dimension = integer(given.dimension, 'dimension', 1, LIMITS.dimension);
  const metric = oneOf(given.metric, 'metric', ['l2', 'cosine', 'dot']);
  const storeVectors = given.storeVectors === undefined || flag(given.storeVectors, 'storeVectors');
  const index = readIndexSettings(given.index, { dimension, metric, storeVectors });
  return { dimension, metric, index, window: readWindow(given.window), storeVectors };
}

function readSparse(given: Fields, sparsity: Sparsity): CollectionSettings {
  const { index, storeVectors = true, metric = 'dot', window } = given;
  if (index !== undefined || storeVectors !== true)
    throw invalid(
      `${index === undefined ? 'storeVectors' : 'index'} does not go with sparse vectors, which are kept whole and searched exactly. Leave it out.`,
    );
  if (metric !== 'dot')
    throw invalid(
      `sparse vectors are compared by "dot", not ${show(metric)}. For cosine, scale each to length 1.`,
    );
  const most = LIMITS.sparseDimension;
  const dimension = optionalInteger(given.dimension, 'dimension', 1, most) ?? most;
  return { ...readDense({ dimension: 1, metric, window }), sparse: { dimension, ...sparsity } };
}

/** The options of `createCollection`. */
export interface Creation {
  settings: CollectionSettings;
  /** How a cluster is to lay it out. */
  spread: { shards: number | undefined; replicas: number | undefined };
  ifNotExists: boolean;
}

export function readCollectionSettings(options: unknown): Creation {
  const given = fields(
    options,
    [
      'dimension',
      'metric',
      'index',
      'window',
      'sparse',
      'storeVectors',
      'shards',
      'replicas',
      'ifNotExists',
    ],
    'the options of createCollection',
  );
  const sparsity = readSparseSettings(given.sparse);
  return {
    settings: sparsity ? readSparse(given, sparsity) : readDense(given),
    spread: {
      shards: optionalInteger(given.shards, 'shards', 1, LIMITS.shards),
      replicas: optionalInteger(given.replicas, 'replicas', 1, LIMITS.replicas),
    },
    ifNotExists: flag(given.ifNotExists, 'ifNotExists'),
  };
}

/** Throws unless a collection that exists may stand for the one that was to be created. */
export function checkReusable(
  name: string,
  existing: CollectionSettings,
  { settings, ifNotExists }: Creation,
): void {
  if (ifNotExists && isSameForm(formOf(existing), formOf(settings))) return;
  const remedy = ifNotExists
    ? 'Ask for those, or choose another name'
    : 'Choose another name, or pass ifNotExists: true';
  throw new NearlistError(
    'ALREADY_EXISTS',
    `collection ${show(name)} exists, with ${describeForm(formOf(existing))}. ${remedy}.`,
  );
}
