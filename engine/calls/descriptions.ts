// Every call on a collection: its arguments and options, what it does to the rows, and what it gives.
import { invalid, mustBe } from '../errors.js';
import { readBatch, readMetadataUpdates } from '../input/batch.js';
import { readIds } from '../input/ids.js';
import { checkSample, LEARNING_METHODS } from '../input/optimize-request.js';
import { checkPatch, readAssignments } from '../input/patch.js';
import { fieldPaths } from '../input/paths.js';
import { type Query, readQuery, readQueryBatch } from '../input/query.js';
import { readCollectionMetadata } from '../input/settings.js';
import { readFilterTarget, readTarget } from '../input/target.js';
import { readTextSettings } from '../input/text-settings.js';
import { oneOf, optionalCallback, someOf, text } from '../input/values.js';
import type { VectorRows } from '../input/vector-rows.js';
import { readQueries, type Shape } from '../input/vectors.js';
import { LIMITS } from '../limits.js';
import type * as Public from '../types.js';
import {
  Column,
  type Field,
  type FieldTable,
  FILTER,
  FLAG,
  groupField,
  INCLUDE,
  localField,
  orAbsent,
  PATH,
  SELECT,
  SIGNAL,
  type ValuesOf,
  wholeField,
  withDefault,
} from './fields.js';
import {
  checkSearchOptions,
  SEARCH_OPTIONS,
  type SearchRequest,
  type Serving,
  shapingOptionOf,
} from './search-options.js';

/** A server says which it has. Raise it with every call or option that is added. */
export const REVISION = 1;

export type AnyHit = Public.Hit<Public.AnyVector> & { score?: number };
export type AnyRow = Public.StoredRow<Public.AnyVector>;

/** The kinds of result. Each has one form in a message, and one way to merge those of several shards. */
export interface Results {
  nothing: void;
  number: number;
  /** Numbers by name. */
  counts: Record<string, number>;
  rows: (AnyRow | undefined)[];
  slices: AsyncIterable<AnyRow[]>;
  page: Public.Page<Public.AnyVector>;
  facets: Public.Facet[];
  hits: AnyHit[];
  hitLists: AnyHit[][];
  explanation: Public.Explanation;
  recall: { recall: number };
  lessons: Public.OptimizeResult;
  stats: Public.Stats;
}

export interface Call {
  /** In the order of the method's parameters. */
  arguments: FieldTable;
  /** Those of the object that follows the arguments, if the method takes one. */
  options?: FieldTable;
  /** Checks the rules between its fields. */
  check?(request: never, shape: Shape): void;
  /**
   * A call that `appends` has a result that is known before it is done, and one that `edits` has to
   * read first. Both go through a cluster's logs. One that `tunes` changes no row, and goes to every replica.
   */
  effect: 'reads' | 'appends' | 'edits' | 'tunes';
  gives: keyof Results;
  /** For a caller who passes options to a call that takes none. */
  hint?: string;
  /** See `Field`. */
  revision?: number;
}

const ROWS = { type: 'rows', read: (value, _, shape) => readBatch(value, shape) } satisfies Field;

const QUERY: Field<Query> = { type: 'query', read: (value, _, shape) => readQuery(value, shape) };

const QUERIES: Field<VectorRows> = {
  type: 'queries',
  read: (value, _, shape) => readQueryBatch(value, shape),
};

/** Ids, or `{ filter }`. */
function targetOf(call: string) {
  return {
    type: 'target',
    read: (value, _, shape) => readTarget(value, call, shape),
  } satisfies Field;
}

function readCursor(value: unknown, name: string): string {
  if (typeof value === 'string') return text(value, name, LIMITS.cursorBytes);
  throw mustBe(name, 'the string that came with the last page', value);
}

function readSampleQueries(value: unknown, name: string, shape: Shape): Float32Array | null {
  if (value === null) return null;
  if (!shape.sparse) return readQueries(value, shape, name);
  throw invalid(`${name} tune an index, and a sparse collection is searched exactly without one.`);
}

/** For the calls that look into one plain search, and give no hits. */
function checkDiagnosis(call: string, request: SearchRequest & { query?: Query }): void {
  checkSearchOptions(request);
  const extra = request.query?.text === undefined ? shapingOptionOf(request) : 'text';
  if (extra) throw invalid(`${call} looks into a plain search by a vector. Leave out ${extra}.`);
  request.include = 0;
}

export const CALLS = {
  upsert: {
    arguments: { rows: ROWS },
    effect: 'appends',
    gives: 'counts',
    hint: 'To change single fields, use patch. To delete rows in the same step, use replace.',
  },
  updateMetadata: {
    arguments: {
      updates: { type: 'updates', read: (value, _, shape) => readMetadataUpdates(value, shape) },
    },
    effect: 'edits',
    gives: 'counts',
    hint: 'It replaces all of the metadata. To change some fields and keep the rest, use patch.',
  },
  delete: {
    arguments: { target: targetOf('delete') },
    effect: 'edits',
    gives: 'number',
    hint: 'To delete only those of some ids that match, pass { filter: { $id: { $in: ids }, ... } }.',
  },
  replace: {
    arguments: {
      target: { type: 'target', read: (value, _, shape) => readFilterTarget(value, shape) },
      rows: ROWS,
    },
    effect: 'edits',
    gives: 'counts',
    revision: 1,
  },
  patch: {
    arguments: { target: targetOf('patch') },
    options: {
      set: orAbsent({ type: 'assignments', read: readAssignments }),
      unset: orAbsent({ type: 'paths', read: fieldPaths }),
    },
    check: checkPatch,
    effect: 'edits',
    gives: 'number',
    revision: 1,
  },
  configure: {
    arguments: {},
    options: {
      text: orAbsent({ type: 'textSettings', read: readTextSettings }),
      metadata: orAbsent({
        type: 'metadata',
        read: (value, _, shape) => readCollectionMetadata(value, shape.encodeMetadata),
      }),
    },
    effect: 'edits',
    gives: 'nothing',
    revision: 1,
  },

  get: {
    arguments: { ids: { type: 'ids', read: readIds } },
    effect: 'reads',
    gives: 'rows',
    hint: 'It gives whole rows. For some columns of some rows, use list with a filter on $id.',
  },
  count: { arguments: { filter: FILTER }, effect: 'reads', gives: 'number' },
  scan: { arguments: {}, options: { filter: FILTER }, effect: 'reads', gives: 'slices' },
  list: {
    arguments: {},
    options: {
      filter: FILTER,
      orderBy: orAbsent(
        groupField({
          field: {
            type: 'text',
            read: (value, name, shape) => (value === '$id' ? value : PATH.read(value, name, shape)),
            flag: ['--order-by <field>', 'the field that orders the rows (default: $id)'],
          } satisfies Field<string>,
          descending: withDefault(FLAG, false, { flag: ['--descending', 'the highest first'] }),
        }),
      ),
      limit: withDefault(wholeField(1, LIMITS.k), 100, {
        flag: ['--limit <count>', 'how many rows'],
      }),
      cursor: orAbsent(
        { type: 'text', read: readCursor },
        { flag: ['--cursor <text>', 'go on after the page that gave this'] },
      ),
      include: withDefault(INCLUDE, Column.metadata),
      select: SELECT,
    },
    effect: 'reads',
    gives: 'page',
    revision: 1,
  },
  facets: {
    arguments: { field: PATH },
    options: {
      filter: FILTER,
      limit: withDefault(wholeField(1, LIMITS.k), 10, {
        flag: ['--limit <count>', 'how many values'],
      }),
    },
    effect: 'reads',
    gives: 'facets',
    revision: 1,
  },

  search: {
    arguments: { query: QUERY },
    options: SEARCH_OPTIONS,
    check: checkSearchOptions,
    effect: 'reads',
    gives: 'hits',
  },
  searchBatch: {
    arguments: { queries: QUERIES },
    options: SEARCH_OPTIONS,
    check: checkSearchOptions,
    effect: 'reads',
    gives: 'hitLists',
  },
  explain: {
    arguments: { query: QUERY },
    options: SEARCH_OPTIONS,
    check: (request: SearchRequest) => checkDiagnosis('explain', request),
    effect: 'reads',
    gives: 'explanation',
  },
  measureRecall: {
    arguments: { queries: QUERIES },
    options: SEARCH_OPTIONS,
    check(request: SearchRequest & { queries: VectorRows }): void {
      checkDiagnosis('measureRecall', request);
      if (request.queries.length === 0) throw invalid('measureRecall needs at least one query.');
    },
    effect: 'reads',
    gives: 'recall',
  },

  stats: { arguments: {}, effect: 'reads', gives: 'stats' },
  optimize: {
    arguments: {},
    options: {
      sampleQueries: localField(readSampleQueries),
      positives: localField(readIds),
      learn: localField((value, name) =>
        someOf(value, name, LEARNING_METHODS, LEARNING_METHODS.length),
      ),
      adopt: localField((value, name) => oneOf(value, name, ['ifBetter', 'always'])),
      retrain: withDefault(FLAG, true),
      onProgress: localField(optionalCallback<Public.OptimizeProgress>),
      signal: SIGNAL,
    },
    check: checkSample,
    effect: 'tunes',
    gives: 'lessons',
  },
  setUpkeep: { arguments: { paused: FLAG }, effect: 'tunes', gives: 'nothing' },
} satisfies Record<string, Call>;

type Calls = typeof CALLS;

export type CallName = keyof Calls;

/** The checked arguments and options of a call, by name. */
export type RequestOf<Name extends CallName> = ValuesOf<Calls[Name]['arguments']> &
  (Calls[Name] extends { options: infer Options extends FieldTable }
    ? ValuesOf<Options>
    : unknown) &
  Serving;

export type ResultOf<Name extends CallName> = Results[Calls[Name]['gives']];

export function describeCall(name: CallName): Call {
  return CALLS[name];
}

/** Its arguments and its options. */
export function fieldsOf(name: CallName): [string, Field][] {
  const call = describeCall(name);
  return Object.entries({ ...call.arguments, ...call.options });
}
