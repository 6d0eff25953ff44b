// Finds how many of their true neighbours some live queries miss, at each of a ladder of efforts.
import type { SearchRequest } from '../calls/search-options.js';
import { joinFloats } from '../input/vector-rows.js';
import { rightHits, TIE_DEPTH } from '../search/diagnosis.js';
import { runTrial } from '../search/executor.js';
import { DEFAULT_RECALL } from '../search/planner.js';
import type { Store } from '../store/store.js';

/** From the calibrated effort to 128 times that. Each step finds about a fifth of what is still missed. */
export const EFFORTS = Array.from({ length: 22 }, (_, step) => 2 ** (step / 3));

export interface CheckedQuery {
  vector: Float32Array;
  isFiltered: boolean;
  asked: number;
  /** The share of its neighbours that each of `EFFORTS` misses. It ends where that is 0. */
  missed: number[];
}

export const missedAt = ({ missed }: CheckedQuery, step: number): number => missed[step] ?? 0;

/** Gives nothing for a request that is answered exactly anyway. */
export async function checkQueries(
  store: Store,
  request: SearchRequest,
  vectors: Float32Array[],
): Promise<CheckedQuery[]> {
  const { k, recall: asked = DEFAULT_RECALL, filter } = request;
  const all = joinFloats(vectors);
  let outcome = await runTrial(store, request, all, 1);
  if (outcome.planned.plan.kind === 'exact') return [];
  const exactly = { ...request, recall: undefined, exact: true, k: k + TIE_DEPTH };
  const truths = (await runTrial(store, exactly, all, 1)).hits;

  const isFiltered = filter !== undefined;
  const checked = vectors.map((vector): CheckedQuery => ({
    vector,
    isFiltered,
    asked,
    missed: [],
  }));
  let short = [...vectors.keys()];
  for (let step = 1; ; step++) {
    const { hits } = outcome;
    short = short.filter((query, at) => {
      const due = Math.min(k, truths[query].length);
      const missing = due - rightHits(truths[query], hits[at], k);
      if (missing > 0) checked[query].missed.push(missing / due);
      return missing > 0;
    });
    if (short.length === 0 || step === EFFORTS.length) return checked;
    const queries = joinFloats(short.map((query) => vectors[query]));
    outcome = await runTrial(store, request, queries, EFFORTS[step]);
  }
}
