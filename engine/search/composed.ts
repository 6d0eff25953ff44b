// A search with text, groups, diversity, an offset or a choice of fields, made of plain searches. A
// plain one has a vector or text but not both, and no such option. One collection and a cluster of
// them both do it this way, so the hits of a cluster are ranked across all of its shards.
import type { AnyHit, RequestOf } from '../calls/descriptions.js';
import type { Backend } from '../calls/endpoint.js';
import { Column } from '../calls/fields.js';
import { NO_SHAPING, shapingOptionOf } from '../calls/search-options.js';
import { fuseRanks } from '../fusion.js';
import { compileFilter } from '../input/filter.js';
import { selectFields } from '../input/paths.js';
import { countRows, sliceRows } from '../input/vector-rows.js';
import type { Shape } from '../input/vectors.js';
import { diverse } from './diversity.js';
import { fillGroups, findGroups, groupsOf, hitsOfGroups } from './groups.js';
import { depthFor, type PlainSearch, Ranking } from './ranking.js';

type Search = RequestOf<'search'>;

export function isComposed(request: Search): boolean {
  return request.query.text !== undefined || shapingOptionOf(request) !== undefined;
}

/** Leaves each row only the columns and the fields that were asked for. */
export function trimColumns(
  rows: Pick<AnyHit, 'metadata' | 'vector'>[],
  { include, select }: Pick<Search, 'include' | 'select'>,
): void {
  if (select) selectFields(rows, select);
  for (const row of rows) {
    if (!(include & Column.metadata) && !select && 'metadata' in row) delete row.metadata;
    if (!(include & Column.vector) && 'vector' in row) delete row.vector;
  }
}

class Composition {
  /** By the vector, by the text, or both. */
  readonly #rankings: Ranking[] = [];
  readonly #weights: number[] = [];
  readonly #isHybrid: boolean;

  constructor(
    readonly request: Search,
    readonly search: PlainSearch,
    readonly shape: Shape,
  ) {
    const { query, weights, groupBy, diversity, include, maxDistance } = request;
    const { vector, text } = query;
    this.#isHybrid = vector !== undefined && text !== undefined;
    const needed = (groupBy ? Column.metadata : 0) | (diversity > 0 ? Column.vector : 0);
    // Most of the rows that are fused are not hits, so the hits get their columns afterwards.
    const plain = {
      ...request,
      ...NO_SHAPING,
      include: this.#isHybrid ? needed : needed | include,
    };
    const add = (weight = 1, own: Partial<Search>): void => {
      if (this.#isHybrid && weight === 0) return;
      this.#rankings.push(new Ranking({ ...plain, ...own }, search, shape));
      this.#weights.push(weight);
    };
    if (vector) add(weights?.vector, { query: { vector } });
    if (text !== undefined)
      add(weights?.text, { query: { text }, maxDistance: vector ? undefined : maxDistance });
  }

  /** The same hits with their distances from the vector, and with some columns. */
  async #measured(hits: AnyHit[], include: number): Promise<AnyHit[]> {
    if (hits.length === 0) return hits;
    const { request, shape } = this;
    const found = await this.search({
      ...request,
      ...NO_SHAPING,
      query: { vector: request.query.vector },
      filter: compileFilter({ $id: { $in: hits.map(({ id }) => id) } }, shape.encodeFilter),
      k: hits.length,
      recall: undefined,
      probes: undefined,
      candidates: undefined,
      include,
    });
    const byId = new Map(found.map((hit) => [hit.id, hit]));
    return hits.flatMap((hit) => {
      const measured = byId.get(hit.id);
      return measured ? [Object.assign(hit, measured)] : [];
    });
  }

  /** All the rows found so far, best first. */
  async #ranked(): Promise<AnyHit[]> {
    const lists = this.#rankings.map(({ hits }) => hits);
    if (!this.#isHybrid) return lists[0];
    const byId = new Map(lists.flat().map((hit) => [hit.id, hit]));
    const fused = fuseRanks(lists, { weights: this.#weights }).map(({ id, score }) => ({
      ...(byId.get(id) as AnyHit),
      score,
    }));
    return this.request.maxDistance === undefined ? fused : this.#measured(fused, 0);
  }

  /** How many rows or groups the hits are chosen from. */
  get #poolSize(): number {
    const { k, offset, diversity } = this.request;
    if (diversity > 0) return depthFor(2 * (k + offset));
    return this.#isHybrid ? depthFor(k + offset) : k + offset;
  }

  /** Those of the ranked rows, or of the groups' best rows, that the request asks for. */
  async #choose(ranked: AnyHit[]): Promise<AnyHit[]> {
    const { k, offset, diversity, query } = this.request;
    if (diversity === 0) return ranked.slice(offset, offset + k);
    const isCosine = this.shape.metric === 'cosine' && query.text === undefined;
    const pool = ranked.slice(0, this.#poolSize);
    return (await diverse(pool, offset + k, diversity, isCosine)).slice(offset);
  }

  async #rows(): Promise<AnyHit[]> {
    for (const ranking of this.#rankings) await ranking.extend(this.#poolSize);
    return this.#choose(await this.#ranked());
  }

  async #groupedRows({ field, size }: NonNullable<Search['groupBy']>): Promise<AnyHit[]> {
    const { k, offset, diversity } = this.request;
    const wanted = diversity > 0 ? this.#poolSize : k + offset;
    for (const ranking of this.#rankings) await findGroups(ranking, field, wanted);
    const groups = new Map(groupsOf(await this.#ranked(), field).map((own) => [own.hits[0], own]));
    const leaders = await this.#choose([...groups.keys()]);
    const chosen = leaders.flatMap((leader) => groups.get(leader) ?? []);
    const short = chosen.filter(({ hits }) => hits.length < size).map(({ value }) => value);
    for (const ranking of this.#rankings) await fillGroups(ranking, field, short, size);
    const values = chosen.map(({ value }) => value);
    const ranked = await this.#ranked();
    const filled = hitsOfGroups(ranked, field, values);
    // The rows that were added may have changed the fused ranks.
    if (this.#isHybrid && diversity === 0)
      filled.sort((a, b) => (b[0]?.score ?? 0) - (a[0]?.score ?? 0));
    return filled.flatMap((hits) => hits.slice(0, size));
  }

  async hits(): Promise<AnyHit[]> {
    const { request } = this;
    let hits = await (request.groupBy ? this.#groupedRows(request.groupBy) : this.#rows());
    if (this.#isHybrid) hits = await this.#measured(hits, request.include);
    else if (request.query.text !== undefined) for (const hit of hits) hit.score = -hit.distance;
    trimColumns(hits, request);
    return hits;
  }
}

/** Answers the queries of a batch one by one, as each takes rounds of its own. */
export async function searchEach(
  request: RequestOf<'searchBatch'>,
  searcher: Pick<Backend, 'shape' | 'search'>,
): Promise<AnyHit[][]> {
  const { dimension } = searcher.shape;
  const lists: AnyHit[][] = [];
  for (let at = 0; at < countRows(request.queries, dimension); at++) {
    const vector = sliceRows(request.queries, at, at + 1, dimension);
    lists.push(await searcher.search({ ...request, query: { vector } }));
  }
  return lists;
}

/** The query must have a vector in the place of an id. */
export function composeSearch(
  request: Search,
  search: PlainSearch,
  shape: Shape,
): Promise<AnyHit[]> {
  return new Composition(request, search, shape).hits();
}
