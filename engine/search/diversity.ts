// Maximal marginal relevance (Carbonell and Goldstein, 1998): each next hit is the one that is most
// relevant, less its likeness to the hits before it.
import { setImmediate } from 'node:timers/promises';
import { kernels } from '../../rust-kernels/index.js';
import type { AnyHit } from '../calls/descriptions.js';
import { joinVectors } from '../input/vector-rows.js';
import { mayRunInline } from '../runtime/turns.js';
import type { AnyVector, Stored } from '../types.js';

/** On the scale of a cosine: that itself if there is one, and else from 0 for the worst to 1 for the best. */
function relevanceOf(hits: AnyHit[], isCosine: boolean): number[] {
  if (isCosine) return hits.map(({ distance }) => 1 - distance);
  const scores = hits.map(({ score, distance }) => score ?? -distance);
  const worst = scores[scores.length - 1];
  const range = scores[0] - worst || 1;
  return scores.map((score) => (score - worst) / range);
}

/** Chooses up to `count` of some hits, which are best first and have their vectors. */
export async function diverse(
  hits: AnyHit[],
  count: number,
  diversity: number,
  isCosine: boolean,
): Promise<AnyHit[]> {
  if (hits.length === 0) return hits;
  const vectors = joinVectors(hits.map(({ vector }) => vector as Stored<AnyVector>));
  const similarities = new (kernels().Similarities)(vectors, hits.length);
  const relevance = relevanceOf(hits, isCosine);
  /** Of each hit, with the chosen one that is most like it. */
  const likeness = new Float64Array(hits.length).fill(-1);
  const chosen = new Set([0]);
  for (let last = 0; chosen.size < Math.min(count, hits.length); chosen.add(last)) {
    if (!mayRunInline()) await setImmediate();
    const cosines = similarities.toRow(last);
    let best = -Infinity;
    for (let at = 0; at < hits.length; at++) {
      likeness[at] = Math.max(likeness[at], cosines[at]);
      const merit = (1 - diversity) * relevance[at] - diversity * likeness[at];
      if (merit <= best || chosen.has(at)) continue;
      best = merit;
      last = at;
    }
    if (chosen.has(last)) break;
  }
  return Array.from(chosen, (at) => hits[at]);
}
