// The public face of a biasing catalogue: it checks each call's arguments and passes the call on.
import { kernels } from '../../../rust-kernels/index.js';
import { invalid, overLimit } from '../../errors.js';
import { type Fields, fields, optionalInteger, optionalNumber } from '../../input/values.js';
import { joinFloats } from '../../input/vector-rows.js';
import type { Shape } from '../../input/vectors.js';
import { LIMITS } from '../../limits.js';
import { readMatrix, requireSameCount } from '../matrices.js';
import { SharedLock } from '../shared-lock.js';
import type * as Public from '../types/biasing.js';
import type { BiasingHome } from './model.js';
import { enumerateNames, prompt, readPhrases } from './phrase-text.js';
import type { Phrases } from './phrases.js';

/** Fewer phrases are scored on their embeddings, and are too few to fit projections to. */
const FITTED_PHRASES = 2048;
const FITTING_VALUES = 8 << 20;

type Found = Public.ShortlistEntry & { slot: number };

const bestFirst = (a: Public.ShortlistEntry, b: Public.ShortlistEntry): number =>
  b.score - a.score || (a.phrase < b.phrase ? -1 : 1);
const withoutSlot = ({ phrase, score }: Found): Public.ShortlistEntry => ({ phrase, score });

const PICKING_OPTIONS = ['k', 'candidates'];
const CANDIDATES_PER_PICK = 10;
/** Candidates are measured on the event loop's thread, this many values of them at a time. */
const RESCORED_VALUES = 4 << 20;

function readPicking(given: Fields): Required<Public.ShortlistOptions> {
  const k = optionalInteger(given.k, 'k', 1, LIMITS.phrasesPerFrame) ?? 5;
  const candidates =
    given.candidates === 0
      ? 0
      : optionalInteger(
          given.candidates,
          'candidates',
          k,
          CANDIDATES_PER_PICK * LIMITS.phrasesPerFrame,
        );
  return { k, candidates: candidates ?? CANDIDATES_PER_PICK * k };
}

export class BiasingCatalogue implements Public.BiasingCatalogue {
  static readonly enumerateNames = enumerateNames;

  readonly name: string;
  readonly dimension: number;
  readonly #phrases: Phrases;
  readonly #home: BiasingHome;
  readonly #shape: Shape;
  readonly #lock = new SharedLock();

  constructor(phrases: Phrases) {
    [this.#phrases, this.#home] = [phrases, phrases.home];
    [this.name, this.dimension] = [phrases.home.name, phrases.home.settings.dimension];
    this.#shape = phrases.home.shape(this.dimension);
    Object.freeze(this);
  }

  add(givenPhrases: unknown, givenEmbeddings: unknown): Promise<{ count: number }> {
    return this.#home.gate.pass(() => {
      const [phrases, embeddings] = [
        readPhrases(givenPhrases, 'phrases'),
        readMatrix(givenEmbeddings, this.#shape, 'embeddings'),
      ];
      requireSameCount(phrases.length, 'phrases', embeddings.length / this.dimension, 'embeddings');
      return this.#lock.write(async () => {
        if (
          !this.#phrases.model.quantizer &&
          this.#phrases.count + phrases.length >= FITTED_PHRASES
        )
          await this.#fit(joinFloats([await this.#storedSample(), this.#thinned(embeddings)]));
        if (phrases.length > 0) await this.#phrases.add(phrases, embeddings);
        return { count: phrases.length };
      });
    });
  }

  remove(given: unknown): Promise<number> {
    return this.#home.gate.pass(() => {
      const phrases = readPhrases(given, 'phrases');
      return this.#lock.write(() => this.#phrases.remove(phrases));
    });
  }

  count(): Promise<number> {
    return this.#home.gate.pass(() => this.#lock.read(async () => this.#phrases.count));
  }

  /** Rows at even steps, as many as fitting needs. */
  #thinned(rows: Float32Array): Float32Array {
    const [{ dimension }, step] = [this, Math.ceil(rows.length / FITTING_VALUES)];
    if (step <= 1) return rows;
    const kept = new Float32Array(Math.ceil(rows.length / dimension / step) * dimension);
    for (let at = 0; at < kept.length; at += dimension)
      kept.set(rows.subarray(at * step, at * step + dimension), at);
    return kept;
  }

  #storedSample(): Promise<Float32Array> {
    const step = Math.ceil((this.#phrases.count * this.dimension) / FITTING_VALUES);
    return this.#phrases.embeddingsOf(
      [...this.#phrases.slots()].flat().filter((_, at) => at % step === 0),
    );
  }

  async #fit(embeddings: Float32Array, frames: Float32Array = new Float32Array()): Promise<void> {
    const { resources, settings } = this.#home;
    const queries = await this.#times(frames, this.#phrases.model.frames);
    await this.#phrases.requantize(
      await kernels().fitPhraseQuantizer(
        resources.workers,
        resources.simd,
        settings,
        embeddings,
        queries,
      ),
    );
  }

  fit(options?: unknown): Promise<void> {
    return this.#home.gate.pass(() => {
      const given = fields(options, ['embeddings', 'frames'], 'the options of fit');
      const [embeddings, frames] = ['embeddings', 'frames'].map((name) =>
        given[name] === undefined
          ? undefined
          : this.#thinned(readMatrix(given[name], this.#shape, name)),
      );
      return this.#lock.write(async () => {
        const sample = embeddings ?? (await this.#storedSample());
        if (sample.length < 2 * this.dimension)
          throw invalid(
            'fit needs two embeddings or more, and does well with thousands. Add phrases, or pass embeddings.',
          );
        await this.#fit(sample, frames);
      });
    });
  }

  async #times(rows: Float32Array, matrix: Float32Array | undefined): Promise<Float32Array> {
    if (!matrix || rows.length === 0) return rows;
    return kernels().multiplyMatrices(
      this.#home.resources.workers,
      rows,
      matrix,
      this.dimension,
      false,
    );
  }

  async #pick(
    queries: Float32Array,
    { k, candidates }: Required<Public.ShortlistOptions>,
  ): Promise<Found[]> {
    const [{ codes, model }, { dimension }, scores] = [
      this.#phrases,
      this,
      new Map<number, number>(),
    ];
    const rescores = candidates > 0 && model.quantizer !== undefined;
    const step = dimension * Math.ceil(RESCORED_VALUES / (dimension * Math.max(k, candidates)));
    for (let first = 0; first < queries.length; first += step) {
      const some = queries.subarray(first, first + step);
      const found = await codes.search(some, rescores ? candidates : k, model.backOff);
      const numbers = found.pick(
        some,
        k,
        await this.#phrases.embeddingsOf(rescores ? found.slots : []),
      );
      for (let at = 0; at < numbers.length; at += 2)
        scores.set(numbers[at], Math.max(numbers[at + 1], scores.get(numbers[at]) ?? -Infinity));
    }
    return Array.from(scores, ([slot, score]) => ({
      phrase: this.#phrases.phraseAt(slot),
      score,
      slot,
    })).sort(bestFirst);
  }

  /** Runs work on the shortlist of some frames, and on those frames as queries. */
  #retrieve<T>(
    givenFrames: unknown,
    given: Fields,
    work: (found: Found[], queries: Float32Array) => Promise<T>,
  ): Promise<T> {
    const [picking, frames] = [readPicking(given), readMatrix(givenFrames, this.#shape, 'frames')];
    if (frames.length > LIMITS.frames * this.dimension)
      throw overLimit(
        `there are ${frames.length / this.dimension} frames, and the limit is ${LIMITS.frames}. Stream them in chunks.`,
      );
    return this.#lock.read(async () => {
      const queries = await this.#times(frames, this.#phrases.model.frames);
      return work(await this.#pick(queries, picking), queries);
    });
  }

  shortlist(frames: unknown, options?: unknown): Promise<Public.ShortlistEntry[]> {
    return this.#home.gate.pass(() =>
      this.#retrieve(
        frames,
        fields(options, PICKING_OPTIONS, 'the options of shortlist'),
        async (found) => found.map(withoutSlot),
      ),
    );
  }

  stream(options?: unknown): Public.BiasingStream {
    const [picking, scores] = [
      readPicking(fields(options, PICKING_OPTIONS, 'the options of stream')),
      new Map<string, number>(),
    ];
    let last: Promise<unknown> = Promise.resolve();
    const push = async (frames: unknown): Promise<Public.ShortlistEntry[]> => {
      // Chunks are searched at once, and join the union in their order.
      const [found] = await Promise.all([this.shortlist(frames, picking), last]);
      for (const { phrase, score } of found)
        scores.set(phrase, Math.max(score, scores.get(phrase) ?? -Infinity));
      return Array.from(scores, ([phrase, score]) => ({ phrase, score })).sort(bestFirst);
    };
    return {
      push(frames) {
        const pushed = push(frames);
        last = Promise.allSettled([last, pushed]).then(() => undefined);
        return pushed;
      },
    };
  }

  attend(frames: unknown, options?: unknown): Promise<Public.BiasingAttention> {
    return this.#home.gate.pass(() => {
      const [given, { dimension }] = [
        fields(options, [...PICKING_OPTIONS, 'scale'], 'the options of attend'),
        this,
      ];
      const scale =
        optionalNumber(given.scale, 'scale', 0, LIMITS.magnitude, 'above') ?? dimension ** -0.5;
      return this.#retrieve(frames, given, async (found, queries) => {
        const { backOff, value } = this.#phrases.model;
        if (found.length * Math.max(dimension, queries.length / dimension) > LIMITS.batchBytes / 4)
          throw overLimit(
            `attention over a shortlist of ${found.length} phrases takes more than ${LIMITS.batchBytes >> 20} MiB. Pass fewer frames, or a smaller k.`,
          );
        const entries = joinFloats([
          await this.#phrases.embeddingsOf(found.map(({ slot }) => slot)),
          backOff ?? new Float32Array(),
        ]);
        const { weights, outputs } = await kernels().crossAttend(
          this.#home.resources.workers,
          queries,
          entries,
          dimension,
          scale,
        );
        return {
          output: await this.#times(outputs, value),
          shortlist: found.map(withoutSlot),
          weights,
        };
      });
    });
  }

  prompt(shortlist: unknown, options?: unknown): string {
    return prompt(shortlist, options);
  }

  collisionRate(): Promise<number> {
    const rate = async ({ count, codes }: Phrases): Promise<number> =>
      (count - (await codes.distinctCodes())) / Math.max(1, count);
    return this.#home.gate.pass(() => this.#lock.read(() => rate(this.#phrases)));
  }

  stats(): Promise<Public.BiasingStats> {
    const stats = async ({
      count,
      codes,
      model,
      textBytes,
    }: Phrases): Promise<Public.BiasingStats> => ({
      phrases: count,
      dimension: this.dimension,
      quantizer: model.quantizer ? (this.#home.settings.quantizer as 'fsq' | 'pq') : null,
      codeBytes: codes.codeBytes,
      codeMemoryBytes: codes.memoryBytes,
      memoryBytes: codes.memoryBytes + textBytes,
    });
    return this.#home.gate.pass(() => this.#lock.read(() => stats(this.#phrases)));
  }

  close(): Promise<void> {
    return this.#home.leave();
  }
}
