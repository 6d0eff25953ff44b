// Trains CLKNN's adapter on a sample of a datastore.
import { kernels } from '../../../rust-kernels/index.js';
import { invalid, throwIfAborted } from '../../errors.js';
import { fields, optionalCallback, optionalSignal } from '../../input/values.js';
import { withControl, withProgress } from '../../runtime/control.js';
import { TRAINING_BYTES } from '../../upkeep/sizing.js';
import type { Datastore } from './datastore.js';
import { batchesOf, liveIds, tokenOf } from './entries.js';
import { readRecipe, RECIPE_OPTIONS } from './input.js';

export type Losses = { lossBefore: number; lossAfter: number };

const MOST_SAMPLED = 1 << 18;

/** Entries at even steps through the datastore. */
async function sampleOf(
  { home, keys }: Datastore,
  signal: AbortSignal,
): Promise<[Float32Array, Uint32Array]> {
  const all = await liveIds(keys.part);
  const { dimension } = home.settings;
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

export async function trainAdapter(store: Datastore, options: unknown): Promise<Losses> {
  const known = [...RECIPE_OPTIONS, 'onProgress', 'signal'];
  const given = fields(options, known, 'the options of trainAdapter');
  const recipe = readRecipe(given, store.home.settings.dimension);
  const onProgress = optionalCallback(given.onProgress, 'onProgress');
  const { workers } = store.home.resources;
  return withProgress(optionalSignal(given.signal), onProgress, async (signal, report) => {
    const [keys, tokens] = await store.lock.hold(() => sampleOf(store, signal), signal);
    const trained =
      tokens.length > 0 &&
      (await withControl(
        signal,
        (control) => kernels().trainAdapter(workers, keys, tokens, recipe, control),
        (percent) => report('train', percent, 100),
      ));
    if (!trained)
      throw invalid(
        'an adapter needs entries of two tokens or more, and several of the same token. Add more first.',
      );
    await store.adopt(trained.adapter, recipe.dimension, signal, report);
    return { lossBefore: trained.lossBefore, lossAfter: trained.lossAfter };
  });
}
