// Checks the arguments of an attention memory's calls, and refuses options that do not go together.
import type {
  AttentionRequest,
  AttentionShape,
  AttentionVectors,
} from '../../../rust-kernels/index.js';
import { invalid, overLimit, show } from '../../errors.js';
import { joinSparse, readSparseList } from '../../input/sparse.js';
import {
  type Fields,
  fields,
  integer,
  isPlainObject,
  oneOf,
  optionalInteger,
  optionalNumber,
} from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import type { Home } from '../home.js';
import { readMatrix, readSized, readWholeNumbers, requireSameCount } from '../matrices.js';

export interface AttentionSettings extends AttentionShape {
  keepTop: number | null;
}

export interface AttentionState {
  rows: number;
  /** 0 while there are none. */
  lists: number;
  queryClusters: number;
  hasRouter: boolean;
}

export type AttentionHome = Home<AttentionSettings, AttentionState>;

/** A request but for its queries' limits. `'lists'` stands for whichever ranking the memory has. */
export type Method = Omit<AttentionRequest, 'ends' | 'gates' | 'sufficient' | 'select'> & {
  select: AttentionRequest['select'] | 'lists';
};

export interface Vectors extends AttentionVectors {
  count: number;
}

export interface Step {
  queries: Vectors;
  upTo: Uint32Array | undefined;
  gates: Uint8Array;
  sufficient: number;
  hasGate: boolean;
}

export const METHOD_OPTIONS = ['scale', 'prefix', 'recent', 'select', 'skip', 'tail', 'include'];
export const STEP_OPTIONS = ['upTo', 'routing', 'gate', 'signal'];
const NOTHING = new Float32Array();
const MOST_VOTES = 4096;

const byLists = ({ select }: Method): boolean => ['lists', 'centroid', 'router'].includes(select);

export function readVectors(
  home: AttentionHome,
  given: unknown,
  name: string,
  routing: unknown,
  needsRouting: boolean,
): Vectors {
  const { keyDimension, routingDimension, sparse, keepTop } = home.settings;
  if (routing !== undefined && routingDimension === 0)
    throw invalid('routing needs a memory that was created with routingDimension.');
  if (sparse) {
    const rows = readSparseList(
      given,
      home.shape(keyDimension),
      keepTop,
      name,
      (row) => `row ${row} of ${name}`,
    );
    return { count: rows.length, dense: NOTHING, sparse: joinSparse(rows), routing: NOTHING };
  }
  const dense = readMatrix(given, home.shape(keyDimension), name);
  const count = dense.length / keyDimension;
  if (routing !== undefined)
    return {
      count,
      dense,
      routing: readSized(routing, count, home.shape(routingDimension), 'routing'),
    };
  if (needsRouting && routingDimension > 0)
    throw invalid(`the memory has routing vectors, so these ${name} need routing too.`);
  return {
    count,
    dense,
    routing: routingDimension > 0 ? new Float32Array(count * routingDimension) : NOTHING,
  };
}

function readSelection(select: unknown): Pick<Method, 'select' | 'counts'> {
  if (select === undefined || select === 'all') return { select: 'all', counts: [] };
  const kinds = isPlainObject(select)
    ? ['blocks', 'lists', 'votes'].filter((kind) => select[kind] !== undefined)
    : [];
  if (kinds.length !== 1)
    throw invalid(
      `select must be "all", or have one of blocks, lists and votes, not ${show(select)}.`,
    );
  const given = fields(select, kinds[0] === 'votes' ? kinds : [kinds[0], 'by'], 'select');
  if (kinds[0] === 'votes') {
    const votes = fields(given.votes, ['k', 'keep', 'span'], 'select.votes');
    const count = (name: string, usual: number, most: number): number =>
      optionalInteger(votes[name], `select.votes.${name}`, 1, most) ?? usual;
    return {
      select: 'votes',
      counts: [
        count('k', 4, MOST_VOTES),
        count('keep', 127, LIMITS.batchRows),
        count('span', 32, LIMITS.batchRows),
      ],
    };
  }
  const counts = [integer(given[kinds[0]], `select.${kinds[0]}`, 0, LIMITS.attentionRows)];
  if (kinds[0] === 'blocks')
    return { select: oneOf(given.by ?? 'mean', 'select.by', ['mean', 'bound']), counts };
  return {
    select: given.by === undefined ? 'lists' : oneOf(given.by, 'select.by', ['centroid', 'router']),
    counts,
  };
}

function readSkip(skip: unknown): Pick<Method, 'skip' | 'skipByLength'> {
  if (!isPlainObject(skip))
    return { skip: optionalNumber(skip, 'skip', 0, 1) ?? 0, skipByLength: false };
  return {
    skip:
      optionalNumber(
        fields(skip, ['factor'], 'skip').factor ?? null,
        'skip.factor',
        0,
        Number.MAX_VALUE,
      ) ?? 0,
    skipByLength: true,
  };
}

export function readMethod(given: Fields, { keyDimension, sparse }: AttentionSettings): Method {
  const { include = [] } = given;
  if (!Array.isArray(include) || include.length > 8 || !include.every((part) => part === 'rows'))
    throw invalid(`include must be ["rows"] or empty, not ${show(include)}.`);
  const method: Method = {
    scale: optionalNumber(given.scale, 'scale', 0, 1e6, 'above') ?? keyDimension ** -0.5,
    prefix: optionalInteger(given.prefix, 'prefix', 0, LIMITS.attentionRows) ?? 0,
    recent: optionalInteger(given.recent, 'recent', 0, LIMITS.attentionRows) ?? 0,
    ...readSelection(given.select),
    ...readSkip(given.skip),
    tail: oneOf(given.tail ?? 'drop', 'tail', ['drop', 'monopole', 'dipole']),
    reportsRows: include.length > 0,
  };
  if (sparse && method.select !== 'all')
    throw invalid(
      'select does not go with sparse keys, whose postings score every row. Use skip to read fewer values.',
    );
  if (method.tail !== 'drop' && !byLists(method))
    throw invalid('tail estimates the lists that are not read, so it needs select: { lists }.');
  return method;
}

export function checkStreamed({ select }: Method): void {
  if (select === 'all' || select === 'votes')
    throw invalid(
      `stream revises answers with blocks or lists, so it does not go with select: ${select === 'all' ? '"all"' : '{ votes }'}.`,
    );
}

function readGate(gate: unknown, count: number): Pick<Step, 'gates' | 'sufficient'> {
  const gates = new Uint8Array(count).fill(1);
  if (gate === undefined || typeof gate === 'boolean')
    return { gates: gates.fill(Number(gate ?? true)), sufficient: Infinity };
  if (!Array.isArray(gate)) {
    const { logSumExp = null } = fields(gate, ['logSumExp'], 'gate');
    return {
      gates,
      sufficient: optionalNumber(logSumExp, 'gate.logSumExp', -Infinity, Infinity) ?? Infinity,
    };
  }
  requireSameCount(count, 'queries', gate.length, 'gates');
  return {
    gates: gates.map((_, at) => Number(oneOf(gate[at], `gate[${at}]`, [true, false]))),
    sufficient: Infinity,
  };
}

export function readStep(
  home: AttentionHome,
  givenQueries: unknown,
  given: Fields,
  method: Method,
): Step {
  const queries = readVectors(
    home,
    givenQueries,
    'queries',
    given.routing,
    byLists(method) || method.select === 'votes',
  );
  const { count } = queries;
  if (count * home.settings.valueDimension > LIMITS.batchBytes / 16)
    throw overLimit(
      `the answers to ${count} queries take more than ${LIMITS.batchBytes >> 20} MiB. Pass fewer at a time.`,
    );
  if (method.select === 'votes' && count > MOST_VOTES)
    throw overLimit(`at most ${MOST_VOTES} queries vote together, not ${count}.`);
  if (given.gate !== undefined && method.prefix + method.recent === 0)
    throw invalid(
      'gate chooses between the window and the whole store, so it needs prefix or recent.',
    );
  const upTo =
    typeof given.upTo === 'number'
      ? new Uint32Array(count).fill(integer(given.upTo, 'upTo', 0, LIMITS.attentionRows))
      : given.upTo === undefined
        ? undefined
        : readWholeNumbers(given.upTo, 'upTo', LIMITS.attentionRows);
  if (upTo) requireSameCount(count, 'queries', upTo.length, 'values of upTo');
  return { queries, upTo, ...readGate(given.gate, count), hasGate: given.gate !== undefined };
}

/** What depends on the memory as it is when the read has its turn. */
export function requestOf(
  { records, settings }: AttentionHome,
  method: Method,
  { queries, upTo, gates, sufficient }: Step,
): AttentionRequest {
  const { rows, lists, hasRouter, queryClusters } = records.state;
  const beyond = upTo?.find((end) => end > rows);
  if (beyond !== undefined)
    throw invalid(`upTo is ${beyond}, but the memory has only ${rows} rows.`);
  if (byLists(method) && lists === 0)
    throw invalid('select: { lists } needs lists. Call optimize() first.');
  if (method.select === 'router' && !hasRouter)
    throw invalid('select.by "router" needs a router. Call optimize() with sampleQueries first.');
  const { keyDimension, valueDimension } = settings;
  const tailBytes =
    4 *
    lists *
    (keyDimension * valueDimension + (queryClusters + 1) * (keyDimension + valueDimension));
  if (method.tail !== 'drop' && tailBytes > LIMITS.stateBytes)
    throw overLimit(
      `tail needs ${tailBytes} bytes of summaries, and the limit is ${LIMITS.stateBytes}. Optimize with fewer lists or queryClusters.`,
    );
  if (
    method.reportsRows &&
    queries.count * mostRows(method, rows, settings.blockSize, lists) > LIMITS.batchBytes / 4
  )
    throw overLimit(
      `the rows of ${queries.count} queries may take more than ${LIMITS.batchBytes >> 20} MiB. Pass fewer at a time.`,
    );
  const select = method.select === 'lists' ? (hasRouter ? 'router' : 'centroid') : method.select;
  return {
    ...method,
    select,
    ends: upTo ?? new Uint32Array(queries.count).fill(rows),
    gates,
    sufficient,
  };
}

/** About the most rows that one query reads. */
function mostRows(method: Method, rows: number, blockSize: number, lists: number): number {
  const [count, keep, span] = method.counts;
  const selected =
    method.select === 'votes'
      ? keep * span
      : byLists(method)
        ? (4 * count * rows) / lists
        : method.select === 'all'
          ? rows
          : count * blockSize;
  return Math.min(rows, selected + method.prefix + method.recent + blockSize);
}
