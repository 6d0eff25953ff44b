// The rows that plain searches with one query have found, over one or more rounds.
import type { AnyHit, RequestOf } from '../calls/descriptions.js';
import { narrowFilter } from '../input/filter.js';
import type { Shape } from '../input/vectors.js';
import { LIMITS } from '../limits.js';
import type { Filter } from '../types.js';

export type PlainSearch = (request: RequestOf<'search'>) => Promise<AnyHit[]>;

const LEAST_DEPTH = 50;

/** At least so many. It grows in steps, so that searches for a few hits more or fewer agree. */
export function depthFor(rows: number): number {
  const doublings = Math.max(0, Math.ceil(Math.log2(rows / LEAST_DEPTH)));
  return Math.min(LIMITS.k, LEAST_DEPTH * 2 ** doublings);
}

export class Ranking {
  /** Best first. */
  hits: AnyHit[] = [];
  /** Those of the round that left no row out, so that their positions are their true ranks. */
  leading: AnyHit[] = [];

  constructor(
    readonly request: RequestOf<'search'>,
    readonly search: PlainSearch,
    readonly shape: Shape,
  ) {}

  /** Adds the best k of the rows that also pass `narrower`. Gives whether there may be more. */
  async extend(k: number, narrower?: Filter): Promise<boolean> {
    const { request, shape } = this;
    const found = await this.search({
      ...request,
      k,
      candidates: request.candidates && Math.max(k, request.candidates),
      filter: narrower
        ? narrowFilter(request.filter, narrower, shape.encodeFilter)
        : request.filter,
    });
    if (narrower) {
      const known = new Set(this.hits.map(({ id }) => id));
      const added = found.filter(({ id }) => !known.has(id));
      this.hits = [...this.hits, ...added].sort((a, b) => a.distance - b.distance);
    } else this.hits = this.leading = found;
    return found.length === k;
  }
}
