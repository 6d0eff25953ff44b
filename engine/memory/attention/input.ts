// Checks the arguments of an attention memory's calls, and refuses options that do not go together.
import type {
  AttentionRequest,
  AttentionShape,
  AttentionVectors,
} from '../../../rust-kernels/index.js';
import { isFlag, mapOf, type TypeOf, wholeNumber } from '../../../storage/shapes.js';
import { invalid, mustBe, overLimit } from '../../errors.js';
import { listVectors, readSparseRows } from '../../input/sparse.js';
import {
  checkBytes,
  type Fields,
  fields,
  integer,
  isPlainObject,
  numberFrom,
  oneOf,
  optionalInteger,
  optionalNumber,
  optionalOneOf,
  optionalPositive,
  optionalSignal,
  someOf,
} from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import type { Home } from '../home.js';
import { optionalSized, readMatrix, readWholeNumbers, requireSameCount } from '../matrices.js';

export interface AttentionSettings extends AttentionShape {
  keepTop: number | null;
}

export type AttentionState = TypeOf<typeof ATTENTION_STATE>;
export const ATTENTION_STATE = mapOf({
  rows: wholeNumber(0, LIMITS.attentionRows),
  /** 0 while there are none. */
  lists: wholeNumber(0, LIMITS.lists),
  queryClusters: wholeNumber(0),
  hasRouter: isFlag,
});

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
  signal: AbortSignal | undefined;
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
    const shape = { ...home.shape(keyDimension), sparse: { keepTop } };
    const list = listVectors(given, shape, name);
    const rows = readSparseRows(list, shape, (row) => `row ${row} of ${name}`);
    return { count: rows.length, dense: NOTHING, sparse: rows, routing: NOTHING };
  }
  const dense = readMatrix(given, home.shape(keyDimension), name);
  const count = dense.length / keyDimension;
  if (routingDimension === 0) return { count, dense, routing: NOTHING };
  if (needsRouting && routing === undefined)
    throw invalid(`the memory has routing vectors, so these ${name} need routing too.`);
  const routed = optionalSized(routing, count, home.shape(routingDimension), 'routing');
  return { count, dense, routing: routed ?? new Float32Array(count * routingDimension) };
}

function readSelection(select: unknown): Pick<Method, 'select' | 'counts'> {
  if (select === undefined || select === 'all') return { select: 'all', counts: [] };
  const kinds = isPlainObject(select)
    ? ['blocks', 'lists', 'votes'].filter((kind) => select[kind] !== undefined)
    : [];
  if (kinds.length !== 1)
    throw mustBe('select', '"all", or have one of blocks, lists and votes', select);
  const [kind] = kinds;
  const given = fields(select, kind === 'votes' ? kinds : [kind, 'by'], 'select');
  if (kind === 'votes') {
    const votes = fields(given.votes, ['k', 'keep', 'span'], 'select.votes');
    const k = optionalInteger(votes.k, 'select.votes.k', 1, MOST_VOTES) ?? 4;
    const keep = optionalInteger(votes.keep, 'select.votes.keep', 1, LIMITS.batchRows) ?? 127;
    const span = optionalInteger(votes.span, 'select.votes.span', 1, LIMITS.batchRows) ?? 32;
    return { select: 'votes', counts: [k, keep, span] };
  }
  const counts = [integer(given[kind], `select.${kind}`, 0, LIMITS.attentionRows)];
  return kind === 'blocks'
    ? { select: oneOf(given.by ?? 'mean', 'select.by', ['mean', 'bound']), counts }
    : { select: optionalOneOf(given.by, 'select.by', ['centroid', 'router']) ?? 'lists', counts };
}

function readSkip(skip: unknown): Pick<Method, 'skip' | 'skipByLength'> {
  if (!isPlainObject(skip))
    return { skip: optionalNumber(skip, 'skip', 0, 1) ?? 0, skipByLength: false };
  const { factor } = fields(skip, ['factor'], 'skip');
  return { skip: numberFrom(factor, 'skip.factor', 0, Number.MAX_VALUE), skipByLength: true };
}

export function readMethod(given: Fields, { keyDimension, sparse }: AttentionSettings): Method {
  const { include = [] } = given;
  const method: Method = {
    scale: optionalPositive(given.scale, 'scale', 1e6) ?? keyDimension ** -0.5,
    prefix: optionalInteger(given.prefix, 'prefix', 0, LIMITS.attentionRows) ?? 0,
    recent: optionalInteger(given.recent, 'recent', 0, LIMITS.attentionRows) ?? 0,
    ...readSelection(given.select),
    ...readSkip(given.skip),
    tail: oneOf(given.tail ?? 'drop', 'tail', ['drop', 'monopole', 'dipole']),
    reportsRows: someOf(include, 'include', ['rows']).length > 0,
  };
  if (sparse && method.select !== 'all')
    throw invalid(
      'select does not go with sparse keys, whose postings score every row. Use skip to read fewer values.',
    );
  if (method.tail !== 'drop' && !byLists(method))
    throw invalid('tail estimates the lists that are not read, so it needs select: { lists }.');
  return method;
}

function readGate(gate: unknown, count: number): Pick<Step, 'gates' | 'sufficient'> {
  const gates = new Uint8Array(count).fill(1);
  if (gate === undefined || typeof gate === 'boolean')
    return { gates: gates.fill(Number(gate ?? true)), sufficient: Infinity };
  if (!Array.isArray(gate)) {
    const { logSumExp } = fields(gate, ['logSumExp'], 'gate');
    return { gates, sufficient: numberFrom(logSumExp, 'gate.logSumExp', -Infinity, Infinity) };
  }
  requireSameCount(count, 'queries', gate.length, 'gates');
  for (let at = 0; at < count; at++)
    gates[at] = Number(oneOf(gate[at], `gate[${at}]`, [true, false]));
  return { gates, sufficient: Infinity };
}

function readUpTo(given: unknown, count: number): Uint32Array | undefined {
  if (given === undefined) return undefined;
  if (typeof given === 'number')
    return new Uint32Array(count).fill(integer(given, 'upTo', 0, LIMITS.attentionRows));
  const upTo = readWholeNumbers(given, 'upTo', LIMITS.attentionRows);
  requireSameCount(count, 'queries', upTo.length, 'values of upTo');
  return upTo;
}

export function readStep(
  home: AttentionHome,
  givenQueries: unknown,
  given: Fields,
  method: Method,
): Step {
  const signal = optionalSignal(given.signal);
  const isRouted = byLists(method) || method.select === 'votes';
  const queries = readVectors(home, givenQueries, 'queries', given.routing, isRouted);
  const { count } = queries;
  checkBytes(16 * count * home.settings.valueDimension, `the answers to ${count} queries`);
  if (method.select === 'votes' && count > MOST_VOTES)
    throw overLimit(`at most ${MOST_VOTES} queries vote together, not ${count}.`);
  const hasGate = given.gate !== undefined;
  if (hasGate && method.prefix + method.recent === 0)
    throw invalid(
      'gate chooses between the window and the whole store, so it needs prefix or recent.',
    );
  const upTo = readUpTo(given.upTo, count);
  return { queries, upTo, ...readGate(given.gate, count), hasGate, signal };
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
  const { keyDimension, valueDimension, blockSize } = settings;
  const centreValues = (queryClusters + 1) * (keyDimension + valueDimension);
  const tailBytes = 4 * lists * (keyDimension * valueDimension + centreValues);
  if (method.tail !== 'drop' && tailBytes > LIMITS.stateBytes)
    throw overLimit(
      `tail needs ${tailBytes} bytes of summaries, and the limit is ${LIMITS.stateBytes}. Optimize with fewer lists or queryClusters.`,
    );
  if (method.reportsRows) {
    const most =
      selectedRows(method, rows, blockSize, lists) + method.prefix + method.recent + blockSize;
    checkBytes(4 * queries.count * Math.min(rows, most), `the rows of ${queries.count} queries`);
  }
  const select = method.select === 'lists' ? (hasRouter ? 'router' : 'centroid') : method.select;
  const ends = upTo ?? new Uint32Array(queries.count).fill(rows);
  return { ...method, select, ends, gates, sufficient };
}

/** About the most rows that one query selects. */
function selectedRows(method: Method, rows: number, blockSize: number, lists: number): number {
  const [count, keep, span] = method.counts;
  if (method.select === 'all') return rows;
  if (method.select === 'votes') return keep * span;
  return byLists(method) ? (4 * count * rows) / lists : count * blockSize;
}
