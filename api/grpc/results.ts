// Each kind of result as the message that it travels in.
import {
  type AnyHit,
  type CallName,
  Column,
  describeCall,
  type RequestOf,
  type ResultOf,
  type Results,
  type SearchRequest,
  type Shape,
} from '../../engine/portable.js';
import type {
  AnyVector,
  Explanation,
  ListedRow,
  Metadata,
  Scalar,
  Stats,
} from '../../engine/types.js';
import { idsFromWire, jsonFromWire, jsonToWire, rowsFromWire, rowsToWire } from './columns.js';
import type { Wire } from './service.js';

/** Streams have code of their own. */
type Kind = Exclude<keyof Results, 'slices' | 'lessons'>;

interface Codec<Result> {
  toWire(result: Result, shape: Shape): object;
  fromWire(response: never, shape: Shape, request: never): Result;
}

function asItIs<Result extends object>(): Codec<Result> {
  return { toWire: (result) => result, fromWire: (response) => response };
}

/** Gives each row the columns that its request asked for. */
function withColumns<Row extends ListedRow<AnyVector>>(
  rows: Row[],
  sent: Wire.Rows | undefined,
  { include, select }: Pick<SearchRequest, 'include' | 'select'>,
  shape: Shape,
): Row[] {
  if (include === 0 && !select) return rows;
  rowsFromWire(sent, shape).forEach(({ vector, metadata }, at) => {
    if (include & Column.metadata || select) rows[at].metadata = metadata;
    if (include & Column.vector) rows[at].vector = vector;
  });
  return rows;
}

function hitsToWire(lists: AnyHit[][], { dimension }: Shape): { hits: Wire.Hits } {
  const all: AnyHit[] = [];
  for (const some of lists) for (const hit of some) all.push(hit);
  const hits = {
    counts: lists.map(({ length }) => length),
    distances: all.map(({ distance }) => distance),
    scores: all[0]?.score === undefined ? [] : all.map(({ score }) => score as number),
    rows: rowsToWire(all, dimension),
  };
  return { hits };
}

function hitsFromWire(
  { hits }: Wire.SearchResponse,
  shape: Shape,
  request: SearchRequest,
): AnyHit[][] {
  const { counts = [], distances = [], scores = [], rows, shortfall } = hits ?? {};
  if (shortfall) request.onPartial?.(shortfall);
  const all = idsFromWire(rows?.ids).map((id, at): AnyHit => ({ id, distance: distances[at] }));
  scores.forEach((score, at) => (all[at].score = score));
  withColumns(all, rows, request, shape);
  let end = 0;
  return counts.map((count) => all.slice(end, (end += count)));
}

const CODECS: { [Own in Kind]: Codec<Results[Own]> } = {
  nothing: { toWire: () => ({}), fromWire: () => undefined },
  number: { toWire: (count) => ({ count }), fromWire: ({ count }: Wire.CountResponse) => count },
  counts: asItIs(),
  recall: asItIs(),
  hitLists: { toWire: hitsToWire, fromWire: hitsFromWire },
  hits: {
    toWire: (hits, shape) => hitsToWire([hits], shape),
    fromWire: (response, shape, request) => hitsFromWire(response, shape, request)[0],
  },
  rows: {
    toWire: (rows, { dimension }): Wire.GetResponse => ({
      found: rows.map(Boolean),
      rows: rowsToWire(
        rows.filter((row) => row !== undefined),
        dimension,
      ),
    }),
    fromWire({ found, rows }: Wire.GetResponse, shape) {
      const present = rowsFromWire(rows, shape).reverse();
      return found.map((isFound) => (isFound ? present.pop() : undefined));
    },
  },
  page: {
    toWire: ({ rows, cursor }, { dimension }): Wire.ListResponse => ({
      rows: rowsToWire(rows, dimension),
      cursor,
    }),
    fromWire({ rows, cursor }: Wire.ListResponse, shape, request: RequestOf<'list'>) {
      const bare = idsFromWire(rows?.ids).map((id) => ({ id }));
      return { rows: withColumns(bare, rows, request, shape), ...(cursor && { cursor }) };
    },
  },
  facets: {
    toWire: (facets): Wire.FacetsResponse => ({
      values: facets.map(({ value }) => jsonToWire(value)),
      counts: facets.map(({ count }) => count),
    }),
    fromWire: ({ values, counts }: Wire.FacetsResponse) =>
      values.map((text, at) => ({
        value: jsonFromWire<Scalar>(text, 'a value') ?? null,
        count: counts[at],
      })),
  },
  explanation: {
    toWire: ({ reason, ...details }) => ({ reason, details: JSON.stringify(details) }),
    fromWire: ({ reason, details }: Wire.ExplainResponse) => ({
      ...(JSON.parse(details) as Explanation),
      reason,
    }),
  },
  stats: {
    toWire: ({ metadata, ...stats }): Wire.StatsResponse => ({
      rows: stats.rows,
      memoryBytes: stats.memoryBytes,
      diskBytes: stats.diskBytes,
      indexed: stats.index !== null,
      details: JSON.stringify(stats),
      metadata: jsonToWire(metadata ?? undefined),
    }),
    fromWire({ details, metadata }: Wire.StatsResponse) {
      const stats = JSON.parse(details) as Stats;
      const own = jsonFromWire<Metadata>(metadata, "the collection's metadata");
      return { ...stats, text: stats.text ?? null, metadata: own ?? null };
    },
  },
};

function codecOf<Name extends CallName>(name: Name): Codec<ResultOf<Name>> {
  return CODECS[describeCall(name).gives as Kind] as Codec<ResultOf<Name>>;
}

export function resultToWire<Name extends CallName>(
  name: Name,
  result: ResultOf<Name>,
  shape: Shape,
): object {
  return codecOf(name).toWire(result, shape);
}

export function resultFromWire<Name extends CallName>(
  name: Name,
  response: unknown,
  shape: Shape,
  request: RequestOf<Name>,
): ResultOf<Name> {
  return codecOf(name).fromWire(response as never, shape, request as never);
}
