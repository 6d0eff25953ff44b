// A search with text, groups, diversity, an offset or a choice of fields, made of plain searches. A
// plain one has a vector or text but not both, and no such option. One collection and a cluster of
// them both do it this way, so the hits of a cluster are ranked across all of its shards.
import type { AnyHit, RequestOf } from '../calls/descriptions.js';
import type { Backend } from '../calls/endpoint.js';
import { Column } from '../calls/fields.js';
import { NO_SHAPING, shapingOptionOf } from '../calls/search-options.js';
import { DEFAULT_RANK_OFFSET } from '../fusion.js';
import { compileFilter } from '../input/filter.js';
import { selectFields } from '../input/paths.js';
import { countRows, sliceRows } from '../input/vector-rows.js';
import type { Shape } from '../input/vectors.js';
import type { Id } from '../types.js';
import { diverse } from './diversity.js';
import { fillGroups, findGroups, type Group, groupsOf, hitsOfGroups } from './groups.js';
import { groupsAtOffset } from './offset.js';
import { depthFor, type PlainSearch, Ranking } from './ranking.js';

type Search = RequestOf<'search'>;
type Scored = AnyHit & { score: number };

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
  /** The request without its shaping, and with the columns that the rankings need. */
  readonly #plain: Search;

  constructor(
    readonly request: Search,
    readonly search: PlainSearch,
    readonly shape: Shape,
  ) {
    const { query, weights, groupBy, diversity, include, maxDistance } = request;
    const { vector, text } = query;
    this.#isHybrid = vector !== undefined && text !== undefined;
    const needed = (groupBy ? Column.metadata : 0) | (diversity > 0 ? Column.vector : 0);
    const plain = Object.assign({ ...request }, NO_SHAPING);
    // Most of the rows that are fused are not hits, so the hits get their columns afterwards.
    plain.include = this.#isHybrid ? needed : needed | include;
    this.#plain = plain;
    const add = (weight = 1, own: Search): void => {
      if (this.#isHybrid && weight === 0) return;
      this.#rankings.push(new Ranking(own, search, shape));
      this.#weights.push(weight);
    };
    if (vector) add(weights?.vector, { ...plain, query: { vector } });
    if (text === undefined) return;
    const textDistance = vector ? undefined : maxDistance;
    add(weights?.text, { ...plain, query: { text }, maxDistance: textDistance });
  }

  /** The same hits with their distances from the vector, and with some columns. */
  async #measured(hits: AnyHit[], include: number): Promise<AnyHit[]> {
    if (hits.length === 0) return hits;
    const { request, shape } = this;
    const found = await this.search({
      ...this.#plain,
      query: { vector: request.query.vector },
      filter: compileFilter({ $id: { $in: hits.map(({ id }) => id) } }, shape.encodeFilter),
      k: hits.length,
      recall: undefined,
      probes: undefined,
      candidates: undefined,
      include,
    });
    const byId = new Map(found.map((hit) => [hit.id, hit]));
    const measured: AnyHit[] = [];
    for (const { id, score } of hits) {
      const hit = byId.get(id);
      if (!hit) continue;
      hit.score = score;
      measured.push(hit);
    }
    return measured;
  }

  /** As `fuseRanks` does, without its checks, which would take a good part of a search's time. */
  #fuse(lists: AnyHit[][]): AnyHit[] {
    const byId = new Map<Id, Scored>();
    lists.forEach((hits, list) => {
      hits.forEach(({ id, distance, metadata, vector }, at) => {
        const score = this.#weights[list] / (DEFAULT_RANK_OFFSET + at + 1);
        const known = byId.get(id);
        if (known) known.score += score;
        else byId.set(id, { id, distance, metadata, vector, score });
      });
    });
    return [...byId.values()].sort((a, b) => b.score - a.score);
  }

  /** All the rows found so far, best first. */
  async #ranked(): Promise<AnyHit[]> {
    const rankings = this.#rankings;
    if (!this.#isHybrid) return rankings[0].hits;
    const fused = this.#fuse(rankings.map(({ leading }) => leading));
    if (rankings.some(({ hits, leading }) => hits !== leading)) {
      // The ranks of the rows that later rounds found are unknown, so they come last and score nothing.
      const scored = new Set(fused.map(({ id }) => id));
      for (const hit of this.#fuse(rankings.map(({ hits }) => hits)))
        if (!scored.has(hit.id)) fused.push({ ...hit, score: 0 });
    }
    return this.request.maxDistance === undefined
      ? fused
      : this.#measured(fused, this.#plain.include);
  }

  /** How many rows or groups the hits are chosen from. */
  get #poolSize(): number {
    const { k, diversity } = this.request;
    if (diversity > 0) return depthFor(2 * k);
    return this.#isHybrid ? depthFor(k) : k;
  }

  /** Those of the ranked rows, or of the groups' best rows, that the request asks for. */
  async #choose(ranked: AnyHit[]): Promise<AnyHit[]> {
    const { k, diversity, query } = this.request;
    if (diversity === 0) return ranked.slice(0, k);
    const isCosine = this.shape.metric === 'cosine' && query.text === undefined;
    return diverse(ranked.slice(0, this.#poolSize), k, diversity, isCosine);
  }

  async #singleRows(): Promise<Group[]> {
    for (const ranking of this.#rankings) await ranking.extend(this.#poolSize);
    const hits = await this.#choose(await this.#ranked());
    return hits.map((hit) => ({ value: hit.id, hits: [hit] }));
  }

  async #groupedRows({ field, size }: NonNullable<Search['groupBy']>): Promise<Group[]> {
    const { k, diversity } = this.request;
    const wanted = diversity > 0 ? this.#poolSize : k;
    for (const ranking of this.#rankings) await findGroups(ranking, field, wanted);
    const groups = new Map(groupsOf(await this.#ranked(), field).map((own) => [own.hits[0], own]));
    const leaders = await this.#choose([...groups.keys()]);
    const chosen = leaders.flatMap((leader) => groups.get(leader) ?? []);
    for (const ranking of this.#rankings) await fillGroups(ranking, field, chosen, size);
    const values = chosen.map(({ value }) => value);
    const filled = hitsOfGroups(await this.#ranked(), field, values);
    return values.map((value, at) => ({ value, hits: filled[at].slice(0, size) }));
  }

  /** The best k, whatever the offset. Without `groupBy`, each row is a group and its id the value. */
  bestGroups(): Promise<Group[]> {
    const { groupBy } = this.request;
    return groupBy ? this.#groupedRows(groupBy) : this.#singleRows();
  }

  /** Gives the rows their distances, scores and columns. */
  async hitsOf(groups: Group[]): Promise<AnyHit[]> {
    const { request } = this;
    let hits = groups.flatMap((group) => group.hits);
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
export async function composeSearch(
  request: Search,
  search: PlainSearch,
  shape: Shape,
): Promise<AnyHit[]> {
  const whole = new Composition(request, search, shape);
  if (request.offset === 0) return whole.hitsOf(await whole.bestGroups());
  const best = (k: number): Promise<Group[]> =>
    new Composition({ ...request, k }, search, shape).bestGroups();
  return whole.hitsOf(await groupsAtOffset(request, best));
}
