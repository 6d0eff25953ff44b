// The public face of a token memory: it checks each call's arguments and passes the call on.
import { setImmediate } from 'node:timers/promises';
import { kernels, type Mixing } from '../../../rust-kernels/index.js';
import { invalid, mustBe, show, throwIfAborted } from '../../errors.js';
import { isIterable, itemsOf, readLoadOptions } from '../../input/load-source.js';
import { checkCount, type Fields, fields, flag } from '../../input/values.js';
import { joinFloats } from '../../input/vector-rows.js';
import type { Shape } from '../../input/vectors.js';
import { LIMITS } from '../../limits.js';
import type { Hit, OptimizeOptions, StoredRow } from '../../types.js';
import { optionalMatrix, readMatrix, readWholeNumbers, requireSameCount } from '../matrices.js';
import type * as Public from '../types/tokens.js';
import { type Losses, trainAdapter } from './adapter-training.js';
import { type Datastore, type Space, type TokenHome, vectorsIn } from './datastore.js';
import { neighboursOf, tokenOf } from './entries.js';
import {
  checkVocabulary,
  type Lookup,
  LOOKUP_OPTIONS,
  MIXING_OPTIONS,
  readEntries,
  readLookup,
  readModel,
  tagFilter,
} from './input.js';

const DEFAULTS = { k: 8, temperature: 10, lambda: 0.5 };
/** Cosines lie far closer together than squared distances. */
const ADAPTED_DEFAULTS = { ...DEFAULTS, temperature: 0.1 };
const TRIED_KS = [1, 2, 4, 8, 16, 32, 64];
const MOST_KS = 32;
/** Distributions are made on the event loop's thread, from this many hits at a time. */
const HITS_PER_TURN = 20_000;
const SCANNED_ROWS = 1024;

export class TokenMemory implements Public.TokenMemory {
  readonly name: string;
  readonly dimension: number;
  readonly #store: Datastore;
  readonly #home: TokenHome;
  readonly #shape: Shape;

  constructor(store: Datastore) {
    this.#store = store;
    this.#home = store.home;
    this.name = store.home.name;
    this.dimension = store.home.settings.dimension;
    this.#shape = store.home.shape(this.dimension);
    Object.freeze(this);
  }

  async #add(batch: Fields): Promise<{ count: number }> {
    const entries = readEntries(batch, this.#shape);
    await this.#store.add(entries);
    return { count: entries.tokens.length };
  }

  add(keys: unknown, tokens: unknown, options?: unknown): Promise<{ count: number }> {
    return this.#home.gate.pass(() =>
      this.#add({ keys, tokens, tags: fields(options, ['tags'], 'the options of add').tags }),
    );
  }

  load(source: unknown, options?: unknown): Promise<{ count: number }> {
    return this.#home.gate.pass(async () => {
      const { onProgress, signal } = readLoadOptions(options);
      if (!isIterable(source))
        throw invalid(`load takes an iterable of { keys, tokens }, not ${show(source)}.`);
      let count = 0;
      for await (const batch of itemsOf(source, signal)) {
        throwIfAborted(signal);
        const given = fields(batch ?? null, ['keys', 'tokens', 'tags'], 'a batch');
        count += (await this.#add(given)).count;
        onProgress?.({ rows: count });
      }
      return { count };
    });
  }

  remove(target: unknown): Promise<number> {
    return this.#home.gate.pass(() =>
      this.#store.remove(tagFilter(fields(target, ['tags'], 'the argument of remove').tags)),
    );
  }

  count(options?: unknown): Promise<number> {
    return this.#home.gate.pass(() => {
      const { tags } = fields(options, ['tags'], 'the options of count');
      const filter = tags === undefined ? undefined : tagFilter(tags);
      return this.#store.keys.part.collection.count(filter);
    });
  }

  async *scan(): ReturnType<Public.TokenMemory['scan']> {
    const rows: StoredRow[] = [];
    for await (const row of this.#store.keys.part.collection.scan())
      if (rows.push(row) === SCANNED_ROWS) yield scannedBatch(rows.splice(0));
    if (rows.length > 0) yield scannedBatch(rows.splice(0));
  }

  #defaults({ adapter }: Space): Public.Mixing {
    const { keyMixing, adaptedMixing } = this.#home.records.state;
    return adapter ? (adaptedMixing ?? ADAPTED_DEFAULTS) : (keyMixing ?? DEFAULTS);
  }

  #mixing(space: Space, { mixing, byConfidence }: Lookup): Mixing & { k: number } {
    const defaults = this.#defaults(space);
    const { k = defaults.k, temperature = defaults.temperature, lambda = defaults.lambda } = mixing;
    return { k, temperature, lambda, byConfidence };
  }

  distribution(queries: unknown, options?: unknown): Promise<Public.TokenDistribution[]> {
    return this.#home.gate.pass(() => {
      const given = fields(options, MIXING_OPTIONS, 'the options of distribution');
      const lookup = readLookup(queries, given, this.#shape);
      return this.#store.using(lookup.adapter, async (space) => {
        const mixing = this.#mixing(space, lookup);
        return distributionsOf(space, await search(space, lookup, mixing.k), mixing);
      });
    });
  }

  interpolate(queries: unknown, givenModel: unknown, options?: unknown): Promise<Float32Array> {
    return this.#home.gate.pass(() => {
      const given = fields(options, [...MIXING_OPTIONS, 'log'], 'the options of interpolate');
      const lookup = readLookup(queries, given, this.#shape);
      const isLog = flag(given.log, 'log');
      const count = lookup.queries.length / this.dimension;
      const model = readModel(givenModel, count, isLog);
      return this.#store.using(lookup.adapter, async (space) => {
        if (count === 0) return model;
        const mixing = this.#mixing(space, lookup);
        const neighbours = neighboursOf(await search(space, lookup, mixing.k), space);
        checkVocabulary(neighbours.tokens, model.length / count);
        const { workers } = this.#home.resources;
        return kernels().interpolateTokens(workers, neighbours, mixing, model, isLog);
      });
    });
  }

  tune(
    queries: unknown,
    givenTokens: unknown,
    givenModel: unknown,
    options?: unknown,
  ): Promise<Public.Tuning> {
    return this.#home.gate.pass(async () => {
      const known = [...LOOKUP_OPTIONS, 'ks', 'log', 'keep'];
      const given = fields(options, known, 'the options of tune');
      const lookup = readLookup(queries, given, this.#shape);
      const keeps = flag(given.keep, 'keep', true);
      const ks = [...readWholeNumbers(given.ks ?? TRIED_KS, 'ks', LIMITS.k)];
      if (ks.length === 0 || ks.length > MOST_KS || ks.includes(0))
        throw mustBe('ks', `1 to ${MOST_KS} numbers above 0`, given.ks);
      const tokens = readWholeNumbers(givenTokens, 'tokens', LIMITS.token);
      requireSameCount(lookup.queries.length / this.dimension, 'queries', tokens.length, 'tokens');
      if (tokens.length === 0) throw invalid('tune needs at least one held-out pair.');
      checkCount(tokens.length, 'pairs to tune on', LIMITS.sampleQueries, 'Pass fewer.');
      const right = rightProbabilities(givenModel, tokens, flag(given.log, 'log'));

      const [space, tuning] = await this.#store.using(lookup.adapter, async (space) => {
        const found = neighboursOf(await search(space, lookup, Math.max(...ks)), space);
        if (found.tokens.length === 0)
          throw invalid('there are no entries to tune on. Add them first.');
        const { workers } = this.#home.resources;
        const tuned = kernels().tuneMixing(workers, found, tokens, right, ks, lookup.byConfidence);
        return [space, await tuned] as const;
      });
      if (keeps) await this.#store.keepMixing(space, tuning);
      return tuning;
    });
  }

  trainAdapter(options?: unknown): Promise<Losses> {
    return this.#home.gate.pass(() => trainAdapter(this.#store, options));
  }

  removeAdapter(): Promise<void> {
    return this.#home.gate.pass(() => this.#store.removeAdapter());
  }

  adapt(givenKeys: unknown): Promise<Float32Array> {
    return this.#home.gate.pass(() => {
      const keys = readMatrix(givenKeys, this.#shape, 'keys');
      return this.#store.using(true, (space) => vectorsIn(space, keys));
    });
  }

  optimize(options?: unknown): Promise<void> {
    return this.#home.gate.pass(async () => {
      const known = ['sampleQueries', 'onProgress', 'signal'];
      const { sampleQueries, ...rest } = fields(options, known, 'the options of optimize');
      const sample = optionalMatrix(sampleQueries, this.#shape, 'sampleQueries');
      const optimize = async (space: Space): Promise<unknown> =>
        space.part.collection.optimize({
          ...(rest as OptimizeOptions),
          ...(sample && { sampleQueries: await vectorsIn(space, sample), learn: [] }),
        });
      await this.#store.using(false, optimize);
      if (this.#store.adapted) await this.#store.using(true, optimize);
    });
  }

  measureRecall(queries: unknown, options?: unknown): Promise<{ recall: number }> {
    return this.#home.gate.pass(() => {
      const given = fields(options, MIXING_OPTIONS, 'the options of measureRecall');
      const lookup = readLookup(queries, given, this.#shape);
      return this.#store.using(lookup.adapter, async (space) =>
        space.part.collection.measureRecall(await vectorsIn(space, lookup.queries), {
          ...lookup.search,
          k: this.#mixing(space, lookup).k,
        }),
      );
    });
  }

  stats(): Promise<Public.TokenMemoryStats> {
    return this.#home.gate.pass(async () => {
      const { spaces } = this.#store;
      const [keys, adapted = null] = await Promise.all(
        spaces.map(({ part }) => part.collection.stats()),
      );
      return {
        entries: keys.rows,
        dimension: this.dimension,
        memoryBytes: keys.memoryBytes + (adapted?.memoryBytes ?? 0),
        diskBytes: keys.diskBytes + (adapted?.diskBytes ?? 0),
        defaults: { ...this.#defaults(spaces[spaces.length - 1]) },
        keys,
        adapted,
      };
    });
  }

  close(): Promise<void> {
    return this.#home.leave();
  }
}

async function search(space: Space, lookup: Lookup, k: number): Promise<Hit[][]> {
  const vectors = await vectorsIn(space, lookup.queries);
  return space.part.collection.searchBatch(vectors, { ...lookup.search, k });
}

function scannedBatch(rows: StoredRow[]) {
  return {
    keys: joinFloats(rows.map(({ vector }) => vector)),
    tokens: Uint32Array.from(rows, ({ id }) => tokenOf(id)),
    tags: rows.map(({ metadata }) => (metadata?.tags ?? []) as string[]),
  };
}

/** What the model gave to each right token, from those values alone or from whole rows. */
function rightProbabilities(given: unknown, tokens: Uint32Array, isLog: boolean): Float32Array {
  const model = readModel(given, tokens.length, isLog);
  const size = model.length / tokens.length;
  if (size > 1) checkVocabulary(tokens, size);
  const right = Float32Array.from(tokens, (token, at) => model[size > 1 ? at * size + token : at]);
  return isLog ? right.map(Math.exp) : right;
}

async function distributionsOf(
  space: Space,
  hits: Hit[][],
  mixing: Mixing & { k: number },
): Promise<Public.TokenDistribution[]> {
  const distributions: Public.TokenDistribution[] = [];
  const step = Math.ceil(HITS_PER_TURN / mixing.k);
  for (let first = 0; first < hits.length; first += step) {
    if (first > 0) await setImmediate();
    const neighbours = neighboursOf(hits.slice(first, first + step), space);
    const numbers = kernels().tokenDistributions(neighbours, mixing);
    for (let at = 0; at < numbers.length; at += 2 + 2 * numbers[at]) {
      const middle = at + 2 + numbers[at];
      const tokens = numbers.slice(at + 2, middle);
      const probabilities = numbers.slice(middle, middle + numbers[at]);
      distributions.push({ tokens, probabilities, lambda: numbers[at + 1] });
    }
  }
  return distributions;
}
