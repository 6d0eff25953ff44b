// Trains CLKNN's adapter on a sample of a datastore.
import { kernels } from '../../../rust-kernels/index.js';
import { invalid, throwIfAborted } from '../../errors.js';
import { fields, optionalCallback, optionalSignal } from '../../input/values.js';
import { withControl } from '../../runtime/control.js';
import { TRAINING_BYTES } from '../../upkeep/sizing.js';
import type { Datastore } from './datastore.js';
import { batchesOf, liveIds, tokenOf } from './entries.js';
import { readRecipe, RECIPE_OPTIONS } from './input.js';

const MOST_SAMPLED = 1 << 18;

/** Entries at even steps through the datastore. */
async function sampleOf(
  { home, keys }: Datastore,
  signal: AbortSignal | undefined,
): Promise<[Float32Array, Uint32Array]> {
  const [all, { dimension }] = [await liveIds(keys.part), home.settings];
  const length = Math.min(all.length, MOST_SAMPLED, Math.floor(TRAINING_BYTES / (4 * dimension)));
  const ids = Float64Array.from({ length }, (_, at) => all[Math.floor((at * all.length) / length)]);
  const sample = new Float32Array(length * dimension);
  let filled = 0;
  for await (const { vectors } of batchesOf(keys.part, ids)) {
    throwIfAborted(signal);
    sample.set(vectors, filled);
    filled += vectors.length;
  }
  return [sample, Uint32Array.from(ids, tokenOf)];
}

export async function trainAdapter(
  store: Datastore,
  options: unknown,
): Promise<{ lossBefore: number; lossAfter: number }> {
  const given = fields(
    options,
    [...RECIPE_OPTIONS, 'onProgress', 'signal'],
    'the options of trainAdapter',
  );
  const [recipe, onProgress] = [
    readRecipe(given, store.home.settings.dimension),
    optionalCallback(given.onProgress, 'onProgress'),
  ];
  const [failure, own] = [new AbortController(), optionalSignal(given.signal)];
  const signal = own ? AbortSignal.any([own, failure.signal]) : failure.signal;
  const reporter =
    (stage: string) =>
    (done: number, total = 100) => {
      try {
        if (!signal.aborted) onProgress?.({ stage, done, total });
      } catch (error) {
        failure.abort(error);
      }
    };
  try {
    const [keys, tokens] = await store.lock.hold(() => sampleOf(store, signal), signal);
    const { workers } = store.home.resources;
    const trained =
      tokens.length === 0
        ? null
        : await withControl(
            signal,
            (control) => kernels().trainAdapter(workers, keys, tokens, recipe, control),
            reporter('train'),
          );
    if (!trained)
      throw invalid(
        'an adapter needs entries of two tokens or more, and several of the same token. Add more first.',
      );
    await store.adopt(trained.adapter, recipe.dimension, signal, reporter('encode'));
    return { lossBefore: trained.lossBefore, lossAfter: trained.lossAfter };
  } catch (error) {
    failure.signal.throwIfAborted();
    throw error;
  }
}
