// The public face of a biasing catalogue: it checks each call's arguments and passes the call on.
import { kernels } from '../../../rust-kernels/index.js';
import { invalid } from '../../errors.js';
import {
  checkBytes,
  checkCount,
  type Fields,
  fields,
  optionalInteger,
  optionalPositive,
} from '../../input/values.js';
import { joinFloats, pickRows } from '../../input/vector-rows.js';
import type { Shape } from '../../input/vectors.js';
import { LIMITS } from '../../limits.js';
import { Lock } from '../../runtime/lock.js';
import { optionalMatrix, readMatrix, requireSameCount } from '../matrices.js';
import type * as Public from '../types/biasing.js';
import type { BiasingHome } from './model.js';
import { enumerateNames, prompt, readPhrases } from './phrase-text.js';
import type { Phrases } from './phrases.js';

/** Fewer phrases are scored on their embeddings, and are too few to fit projections to. */
const FITTED_PHRASES = 2048;
const FITTING_VALUES = 8 << 20;

type Found = Public.ShortlistEntry & { slot: number };
type Picking = Required<Public.ShortlistOptions>;

const bestFirst = (a: Public.ShortlistEntry, b: Public.ShortlistEntry): number =>
  b.score - a.score || (a.phrase < b.phrase ? -1 : 1);
const withoutSlot = ({ phrase, score }: Found): Public.ShortlistEntry => ({ phrase, score });

const PICKING_OPTIONS = ['k', 'candidates'];
const CANDIDATES_PER_PICK = 10;
/** Candidates are measured on the event loop's thread, this many values of them at a time. */
const RESCORED_VALUES = 4 << 20;

function readPicking(given: Fields): Picking {
  const k = optionalInteger(given.k, 'k', 1, LIMITS.phrasesPerFrame) ?? 5;
  if (given.candidates === 0) return { k, candidates: 0 };
  const most = CANDIDATES_PER_PICK * LIMITS.phrasesPerFrame;
  const candidates = optionalInteger(given.candidates, 'candidates', k, most);
  return { k, candidates: candidates ?? CANDIDATES_PER_PICK * k };
}

export class BiasingCatalogue implements Public.BiasingCatalogue {
  static readonly enumerateNames = enumerateNames;

  readonly name: string;
  readonly dimension: number;
  readonly #phrases: Phrases;
  readonly #home: BiasingHome;
  readonly #shape: Shape;

  constructor(phrases: Phrases) {
    this.#phrases = phrases;
    this.#home = phrases.home;
    this.name = phrases.home.name;
    this.dimension = phrases.home.settings.dimension;
    this.#shape = phrases.home.shape(this.dimension);
    Object.freeze(this);
  }

  add(givenPhrases: unknown, givenEmbeddings: unknown): Promise<{ count: number }> {
    return this.#home.gate.pass(() => {
      const phrases = readPhrases(givenPhrases, 'phrases');
      const embeddings = readMatrix(givenEmbeddings, this.#shape, 'embeddings');
      requireSameCount(phrases.length, 'phrases', embeddings.length / this.dimension, 'embeddings');
      return this.#home.lock.write(async () => {
        const { model, count } = this.#phrases;
        if (!model.quantizer && count + phrases.length >= FITTED_PHRASES)
          await this.#fit(joinFloats([await this.#storedSample(), this.#thinned(embeddings)]));
        if (phrases.length > 0) await this.#phrases.add(phrases, embeddings);
        return { count: phrases.length };
      });
    });
  }

  remove(given: unknown): Promise<number> {
    return this.#home.gate.pass(() => {
      const phrases = readPhrases(given, 'phrases');
      return this.#home.lock.write(() => this.#phrases.remove(phrases));
    });
  }

  count(): Promise<number> {
    return this.#home.look(async () => this.#phrases.count);
  }

  /** Rows at even steps, as many as fitting needs. */
  #thinned(rows: Float32Array): Float32Array {
    const count = rows.length / this.dimension;
    const step = Math.ceil(rows.length / FITTING_VALUES);
    if (step <= 1) return rows;
    return pickRows(rows, Math.ceil(count / step), this.dimension, (row) => row * step);
  }

  #storedSample(): Promise<Float32Array> {
    const step = Math.ceil((this.#phrases.count * this.dimension) / FITTING_VALUES);
    const slots = [...this.#phrases.slots()].flat();
    return this.#phrases.embeddingsOf(slots.filter((_, at) => at % step === 0));
  }

  async #fit(embeddings: Float32Array, frames: Float32Array = new Float32Array()): Promise<void> {
    const { settings } = this.#home;
    const { workers, simd } = this.#home.resources;
    const queries = await this.#times(frames, this.#phrases.model.frames);
    const fitted = await kernels().fitPhraseQuantizer(workers, simd, settings, embeddings, queries);
    await this.#phrases.requantize(fitted);
  }

  fit(options?: unknown): Promise<void> {
    return this.#home.gate.pass(() => {
      const given = fields(options, ['embeddings', 'frames'], 'the options of fit');
      const [embeddings, frames] = ['embeddings', 'frames']
        .map((name) => optionalMatrix(given[name], this.#shape, name))
        .map((rows) => rows && this.#thinned(rows));
      return this.#home.lock.write(async () => {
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
    const { workers } = this.#home.resources;
    return kernels().multiplyMatrices(workers, rows, matrix, this.dimension, false);
  }

  async #pick(queries: Float32Array, { k, candidates }: Picking): Promise<Found[]> {
    const { codes, model } = this.#phrases;
    const { dimension } = this;
    const scores = new Map<number, number>();
    const rescores = candidates > 0 && model.quantizer !== undefined;
    const step = dimension * Math.ceil(RESCORED_VALUES / (dimension * Math.max(k, candidates)));
    for (let first = 0; first < queries.length; first += step) {
      const some = queries.subarray(first, first + step);
      const found = await codes.search(some, rescores ? candidates : k, model.backOff);
      const embeddings = await this.#phrases.embeddingsOf(rescores ? found.slots : []);
      const numbers = found.pick(some, k, embeddings);
      for (let at = 0; at < numbers.length; at += 2)
        scores.set(numbers[at], Math.max(numbers[at + 1], scores.get(numbers[at]) ?? -Infinity));
    }
    return [...scores]
      .map(([slot, score]) => ({ phrase: this.#phrases.phraseAt(slot), score, slot }))
      .sort(bestFirst);
  }

  /** Runs work on the shortlist of some frames, and on those frames as queries. */
  #retrieve<T>(
    givenFrames: unknown,
    given: Fields,
    work: (found: Found[], queries: Float32Array) => Promise<T>,
  ): Promise<T> {
    const picking = readPicking(given);
    const frames = readMatrix(givenFrames, this.#shape, 'frames');
    checkCount(frames.length / this.dimension, 'frames', LIMITS.frames, 'Stream them in chunks.');
    return this.#home.lock.read(async () => {
      const queries = await this.#times(frames, this.#phrases.model.frames);
      return work(await this.#pick(queries, picking), queries);
    });
  }

  shortlist(frames: unknown, options?: unknown): Promise<Public.ShortlistEntry[]> {
    return this.#home.gate.pass(() => {
      const given = fields(options, PICKING_OPTIONS, 'the options of shortlist');
      return this.#retrieve(frames, given, async (found) => found.map(withoutSlot));
    });
  }

  stream(options?: unknown): Public.BiasingStream {
    const picking = readPicking(fields(options, PICKING_OPTIONS, 'the options of stream'));
    const scores = new Map<string, number>();
    const turns = new Lock();
    const push = (frames: unknown): Promise<Public.ShortlistEntry[]> => {
      // Chunks are searched at once, and join the union in their order. A failure waits its turn too.
      const found = this.shortlist(frames, picking);
      found.catch(() => undefined);
      return turns.hold(async () => {
        for (const { phrase, score } of await found)
          scores.set(phrase, Math.max(score, scores.get(phrase) ?? -Infinity));
        return Array.from(scores, ([phrase, score]) => ({ phrase, score })).sort(bestFirst);
      });
    };
    return { push };
  }

  attend(frames: unknown, options?: unknown): Promise<Public.BiasingAttention> {
    return this.#home.gate.pass(() => {
      const given = fields(options, [...PICKING_OPTIONS, 'scale'], 'the options of attend');
      const { dimension } = this;
      const scale = optionalPositive(given.scale, 'scale', LIMITS.magnitude) ?? dimension ** -0.5;
      return this.#retrieve(frames, given, async (found, queries) => {
        const { backOff, value } = this.#phrases.model;
        const { workers } = this.#home.resources;
        checkBytes(
          4 * found.length * Math.max(dimension, queries.length / dimension),
          `attention over a shortlist of ${found.length} phrases`,
          'Pass fewer frames, or a smaller k.',
        );
        const embeddings = await this.#phrases.embeddingsOf(found.map(({ slot }) => slot));
        const entries = backOff ? joinFloats([embeddings, backOff]) : embeddings;
        const attended = await kernels().crossAttend(workers, queries, entries, dimension, scale);
        const output = await this.#times(attended.outputs, value);
        return { output, shortlist: found.map(withoutSlot), weights: attended.weights };
      });
    });
  }

  prompt(shortlist: unknown, options?: unknown): string {
    return prompt(shortlist, options);
  }

  collisionRate(): Promise<number> {
    return this.#home.look(async () => {
      const { count, codes } = this.#phrases;
      return (count - (await codes.distinctCodes())) / Math.max(1, count);
    });
  }

  stats(): Promise<Public.BiasingStats> {
    return this.#home.look(async () => {
      const { count, codes, model, textBytes } = this.#phrases;
      return {
        phrases: count,
        dimension: this.dimension,
        quantizer: model.quantizer ? (this.#home.settings.quantizer as 'fsq' | 'pq') : null,
        codeBytes: codes.codeBytes,
        codeMemoryBytes: codes.memoryBytes,
        memoryBytes: codes.memoryBytes + textBytes,
      };
    });
  }

  close(): Promise<void> {
    return this.#home.leave();
  }
}
