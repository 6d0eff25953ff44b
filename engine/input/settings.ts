// The options of a database and of a collection.
import { availableParallelism } from 'node:os';
import { kernels } from '../../rust-kernels/index.js';
import {
  among,
  isBytes,
  isFlag,
  isText,
  mapOf,
  maybe,
  orNull,
  type TypeOf,
  wholeNumber,
} from '../../storage/shapes.js';
import {
  alreadyExists,
  invalid,
  missingCollection,
  mustBe,
  NearlistError,
  show,
} from '../errors.js';
import { LIMITS } from '../limits.js';
import type { DeviceKind, Sparsity } from '../types.js';
import { INDEX_SETTINGS, readIndexSettings } from './index-settings.js';
import { packMetadata } from './metadata.js';
import { readSparseSettings } from './sparse.js';
import { readTextSettings, TEXT_SETTINGS } from './text-settings.js';
import {
  checkCount,
  type Fields,
  fields,
  flag,
  integer,
  oneOf,
  optionalInteger,
  optionalOneOf,
  text,
} from './values.js';
import type { Shape } from './vectors.js';

export interface DatabaseSettings {
  threads: number;
  sync: boolean;
  simd: string;
  device: DeviceKind;
  memoryBudget: number | undefined;
  checkRecall: boolean;
}

const METRICS = ['l2', 'cosine', 'dot'] as const;

/** As stored in the catalogue. */
export type CollectionSettings = TypeOf<typeof SETTINGS>;
export const SETTINGS = mapOf({
  dimension: wholeNumber(1, LIMITS.dimension),
  metric: among(...METRICS),
  index: INDEX_SETTINGS,
  /** At most one is set. */
  window: mapOf({ rows: orNull(wholeNumber(1)), ms: orNull(wholeNumber(1)) }),
  storeVectors: isFlag,
  /** With this, the settings above are those of a table of zeros that gives the rows their slots. */
  sparse: maybe(
    mapOf({
      dimension: wholeNumber(1, LIMITS.sparseDimension),
      keepTop: orNull(wholeNumber(1, LIMITS.sparseValues)),
    }),
  ),
  text: maybe(TEXT_SETTINGS),
  /** The collection's own, packed. */
  metadata: maybe(isBytes),
  /** Random, so that it differs from that of an earlier collection of the same name. */
  identity: maybe(isText),
});

/** The settings that can be changed. One that is undefined stays as it is. */
export type Configuration = Pick<CollectionSettings, 'text' | 'metadata'>;

/** Null stands for none. */
export function readCollectionMetadata(
  metadata: unknown,
  encode: Shape['encodeMetadata'],
): Buffer | null {
  const what = "bytes in the collection's metadata";
  const packed = packMetadata(metadata, () => 'the collection');
  if (!packed) return null;
  checkCount(packed.length, what, LIMITS.collectionMetadataBytes, 'Keep large content elsewhere.');
  return (encode && packMetadata(metadata, () => 'the collection', encode)) ?? Buffer.from(packed);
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
  const wanted = optionalOneOf(sparse, 'sparse', [true, false]);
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
  const forced = process.env.NEARLIST_SIMD || levels.at(-1);
  return oneOf(forced, 'on this processor, NEARLIST_SIMD', levels);
}

export function readPath(path: unknown): string {
  if (typeof path === 'string' && path !== '' && !path.includes('\0')) return path;
  throw mustBe('the path', 'a string that names a folder', path);
}

export function readDatabaseSettings(options: unknown): DatabaseSettings {
  const known = ['threads', 'durability', 'memoryBudget', 'device', 'checkRecall'];
  const given = fields(options, known, 'the options of open');
  const { threads, durability = 'sync', device = 'cpu', memoryBudget } = given;
  return {
    threads:
      optionalInteger(threads, 'threads', 1, LIMITS.threads) ??
      Math.min(availableParallelism(), LIMITS.threads),
    sync: oneOf(durability, 'durability', ['sync', 'buffered']) === 'sync',
    simd: simdLevel(),
    device: oneOf(device, 'device', ['cpu', 'cuda']),
    memoryBudget: optionalInteger(memoryBudget, 'memoryBudget, in bytes,', LEAST_BUDGET),
    checkRecall: flag(given.checkRecall, 'checkRecall', true),
  };
}

export function readName(name: unknown, noun = 'collection'): string {
  if (typeof name === 'string' && name !== '')
    return text(name, `the name of the ${noun}`, LIMITS.nameBytes);
  throw mustBe(`the name of a ${noun}`, 'a string that is not empty', name);
}

function readWindow(window: unknown): CollectionSettings['window'] {
  const { rows, ms } = fields(window, ['rows', 'ms'], 'window');
  if (window !== undefined && (rows === undefined) === (ms === undefined))
    throw mustBe('window', 'either { rows } or { ms }', window);
  return {
    rows: optionalInteger(rows, 'window.rows', 1, LIMITS.slots) ?? null,
    ms: optionalInteger(ms, 'window.ms', 1) ?? null,
  };
}

function readDense(given: Fields): CollectionSettings {
  const dimension = integer(given.dimension, 'dimension', 1, LIMITS.dimension);
  const metric = oneOf(given.metric, 'metric', METRICS);
  const storeVectors = flag(given.storeVectors, 'storeVectors', true);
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

export function readCollectionSettings(
  options: unknown,
  encode?: Shape['encodeMetadata'],
): Creation {
  const stored = [
    'dimension',
    'metric',
    'index',
    'window',
    'sparse',
    'storeVectors',
    'text',
    'metadata',
  ];
  const known = [...stored, 'shards', 'replicas', 'ifNotExists'];
  const given = fields(options, known, 'the options of createCollection');
  const sparsity = readSparseSettings(given.sparse);
  const settings = sparsity ? readSparse(given, sparsity) : readDense(given);
  if (given.text !== undefined) settings.text = readTextSettings(given.text);
  if (given.metadata !== undefined)
    settings.metadata = readCollectionMetadata(given.metadata, encode);
  return {
    settings,
    spread: {
      shards: optionalInteger(given.shards, 'shards', 1, LIMITS.shards),
      replicas: optionalInteger(given.replicas, 'replicas', 1, LIMITS.replicas),
    },
    ifNotExists: flag(given.ifNotExists, 'ifNotExists'),
  };
}

export interface Renaming {
  from: string;
  to: string;
  replace: boolean;
}

export function readRenaming(from: unknown, to: unknown, options: unknown): Renaming {
  const { replace } = fields(options, ['replace'], 'the options of renameCollection');
  const renaming = { from: readName(from), to: readName(to), replace: flag(replace, 'replace') };
  if (renaming.from !== renaming.to) return renaming;
  throw invalid(`collection ${show(from)} has that name already. Give it another.`);
}

/** `exists` says whether there is a collection with a name. */
export function checkRenaming(
  { from, to, replace }: Renaming,
  exists: (name: string) => boolean,
): void {
  if (!exists(from)) throw missingCollection(from);
  if (exists(to) && !replace)
    throw new NearlistError(
      'ALREADY_EXISTS',
      `collection ${show(to)} exists. To drop it in the same step, pass replace: true.`,
    );
}

/** Throws unless a collection that exists may stand for the one that was to be created. */
export function checkReusable(
  name: string,
  existing: CollectionSettings,
  { settings, ifNotExists }: Creation,
): void {
  if (ifNotExists && isSameForm(formOf(existing), formOf(settings))) return;
  const found = `collection ${show(name)} exists, with ${describeForm(formOf(existing))}`;
  throw alreadyExists(found, ifNotExists);
}
