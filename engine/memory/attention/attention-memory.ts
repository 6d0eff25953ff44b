// The public face of an attention memory: it checks each call's arguments and passes the call on.
import {
  type AttentionAnswers,
  type AttentionStream,
  kernels,
} from '../../../rust-kernels/index.js';
import { invalid } from '../../errors.js';
import {
  checkBytes,
  checkCount,
  fields,
  flag,
  integer,
  optionalInteger,
  optionalSignal,
  positive,
} from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import { withControl } from '../../runtime/control.js';
import { Lock } from '../../runtime/lock.js';
import { readMatrix, readWholeNumbers, requireSameCount } from '../matrices.js';
import type * as Public from '../types/attention.js';
import {
  type AttentionHome,
  type Method,
  METHOD_OPTIONS,
  readMethod,
  readStep,
  readVectors,
  requestOf,
  type Step,
  STEP_OPTIONS,
} from './input.js';
import type { Sequence } from './sequence.js';

const WINDOW_OPTIONS = ['scale', 'prefix', 'recent'];
const TRAINING_OPTIONS = ['lists', 'sampleQueries', 'routing', 'router', 'queryClusters'];
const ROUTER_QUERIES = 1000;
const ROWS_PER_LIST = 16;
/** `calibrateSkip` tries the rows up to these shares of the length. */
const CALIBRATED_LENGTHS = [1 / 8, 1 / 4, 1 / 2, 1];
/** The queries of one step of a stream. */
const MOST_HEADS = 256;
const NUMBERS_PER_ANSWER = 5;

type Appended = { first: number; count: number };

function resultsOf(
  { outputs, numbers, rows }: AttentionAnswers,
  width: number,
  method: Method,
  hasGate: boolean,
): Public.AttentionResult[] {
  let end = 0;
  return Array.from({ length: numbers.length / NUMBERS_PER_ANSWER }, (_, at) => {
    const [logSumExp, exactLogSumExp, missedMassBound, isOpen, count] = numbers.subarray(
      at * NUMBERS_PER_ANSWER,
    );
    const output = (part: number): Float32Array =>
      outputs.slice((2 * at + part) * width, (2 * at + part + 1) * width);
    const result: Public.AttentionResult = { output: output(0), logSumExp, missedMassBound };
    if (hasGate) result.escalated = isOpen === 1;
    if (method.tail !== 'drop') result.exact = { output: output(1), logSumExp: exactLogSumExp };
    if (method.reportsRows) result.rows = rows.slice(end, (end += count));
    return result;
  });
}

export class AttentionMemory implements Public.AttentionMemory {
  readonly name: string;
  readonly keyDimension: number;
  readonly valueDimension: number;
  readonly #sequence: Sequence;
  readonly #home: AttentionHome;
  readonly #work = { keysRead: 0, valuesRead: 0, products: 0 };

  constructor(sequence: Sequence) {
    this.#sequence = sequence;
    this.#home = sequence.home;
    this.name = sequence.home.name;
    this.keyDimension = sequence.home.settings.keyDimension;
    this.valueDimension = sequence.home.settings.valueDimension;
    Object.freeze(this);
  }

  append(givenKeys: unknown, givenValues: unknown, options?: unknown): Promise<Appended> {
    return this.#home.gate.pass(() => {
      const { routing } = fields(options, ['routing'], 'the options of append');
      const keys = readVectors(this.#home, givenKeys, 'keys', routing, true);
      const values = readMatrix(givenValues, this.#home.shape(this.valueDimension), 'values');
      requireSameCount(keys.count, 'keys', values.length / this.valueDimension, 'values');
      return this.#home.lock.write(async () => {
        const first = this.#sequence.count;
        if (keys.count > 0) await this.#sequence.append(keys, values);
        return { first, count: keys.count };
      });
    });
  }

  truncate(given: unknown): Promise<void> {
    return this.#home.gate.pass(() => {
      const rows = integer(given, 'rows', 0, LIMITS.attentionRows);
      return this.#home.lock.write(async () =>
        rows < this.#sequence.count ? this.#sequence.truncate(rows) : undefined,
      );
    });
  }

  count(): Promise<number> {
    return this.#home.look(async () => this.#sequence.count);
  }

  get(given: unknown): Promise<{ keys: Float32Array; values: Float32Array }> {
    return this.#home.gate.pass(() => {
      const positions = readWholeNumbers(given, 'positions', LIMITS.attentionRows);
      const { sparse } = this.#home.settings;
      const rowBytes = 4 * (this.valueDimension + (sparse ? 0 : this.keyDimension));
      checkBytes(positions.length * rowBytes, `${positions.length} rows`);
      return this.#home.lock.read(async () => {
        const { rows, count } = this.#sequence;
        const beyond = positions.find((position) => position >= count);
        if (beyond !== undefined)
          throw invalid(`there is no position ${beyond}: the memory has ${count} rows.`);
        return {
          keys: sparse ? new Float32Array() : await rows.gather(positions, true),
          values: await rows.gather(positions, false),
        };
      });
    });
  }

  async #read(
    method: Method,
    step: Step,
    stream?: AttentionStream,
  ): Promise<[Public.AttentionResult[], number[]]> {
    const request = requestOf(this.#home, method, step);
    const answers = await withControl(step.signal, (control) =>
      this.#sequence.rows.attend(step.queries, request, control, stream),
    );
    for (const part of ['keysRead', 'valuesRead', 'products'] as const)
      this.#work[part] += answers[part];
    return [resultsOf(answers, this.valueDimension, method, step.hasGate), answers.origins];
  }

  attend(queries: unknown, options?: unknown): Promise<Public.AttentionResult[]> {
    return this.#home.gate.pass(() => {
      const given = fields(options, [...METHOD_OPTIONS, ...STEP_OPTIONS], 'the options of attend');
      const method = readMethod(given, this.#home.settings);
      const step = readStep(this.#home, queries, given, method);
      return this.#home.lock.read(async () => (await this.#read(method, step))[0]);
    });
  }

  stream(options: unknown): Public.AttentionStream {
    const given = fields(options, [...METHOD_OPTIONS, 'window'], 'the options of stream');
    const method = readMethod(given, this.#home.settings);
    if (method.select === 'all' || method.select === 'votes')
      throw invalid(
        `stream revises answers with blocks or lists, so it does not go with select: ${method.select === 'all' ? '"all"' : '{ votes }'}.`,
      );
    const window = optionalInteger(given.window, 'window', 1, LIMITS.revisedSteps) ?? 2;
    const retained = new (kernels().AttentionStream)(window);
    const turns = new Lock();
    const attend: Public.AttentionStream['attend'] = async (queries, stepOptions) => {
      const own = fields(stepOptions, STEP_OPTIONS, 'the options of a step');
      const step = readStep(this.#home, queries, own, method);
      const { count } = step.queries;
      checkCount(count, 'queries in a step of a stream', MOST_HEADS);
      const [all, origins] = await this.#home.lock.read(() =>
        turns.hold(() => this.#read(method, step, retained)),
      );
      const revisions = all
        .slice(count)
        .map((result, at) => ({ step: origins[2 * at], query: origins[2 * at + 1], ...result }));
      return { results: all.slice(0, count), revisions };
    };
    return { attend: (queries, step) => this.#home.gate.pass(() => attend(queries, step)) };
  }

  optimize(options?: unknown): Promise<void> {
    return this.#home.gate.pass(() => {
      const known = [...TRAINING_OPTIONS, ...WINDOW_OPTIONS, 'signal'];
      const given = fields(options, known, 'the options of optimize');
      if (this.#home.settings.sparse)
        throw invalid('optimize makes lists of dense keys, and sparse keys need none.');
      const { scale, prefix, recent } = readMethod(given, this.#home.settings);
      const signal = optionalSignal(given.signal);
      const { sampleQueries, routing } = given;
      const isSampled = sampleQueries !== undefined;
      const sample = readVectors(
        this.#home,
        sampleQueries ?? [],
        'sampleQueries',
        routing,
        isSampled,
      );
      checkCount(sample.count, 'sample queries', LIMITS.sampleQueries, 'Pass fewer.');
      const withRouter = flag(given.router, 'router', sample.count >= ROUTER_QUERIES);
      if (withRouter && sample.count < 16)
        throw invalid('router needs sampleQueries, and does well with thousands.');
      const wanted = optionalInteger(given.lists, 'lists', 1, LIMITS.lists);
      const clusters = optionalInteger(given.queryClusters, 'queryClusters', 1, 1024) ?? 16;
      const queryClusters = Math.min(clusters, Math.max(1, sample.count));
      return this.#home.lock.write(async () => {
        const { count, rows } = this.#sequence;
        if (count === 0) return;
        const usual = Math.ceil(Math.min(2 * Math.sqrt(count), count / ROWS_PER_LIST));
        const lists = Math.min(count, wanted ?? usual);
        const training = { lists, sample, scale, prefix, recent, queryClusters, withRouter };
        const trained = await withControl(signal, (control) => rows.trainLists(training, control));
        await this.#sequence.setLists(trained, lists, queryClusters);
      });
    });
  }

  calibrateSkip(queries: unknown, options: unknown): Promise<{ factor: number }> {
    return this.#home.gate.pass(() => {
      const known = ['share', ...WINDOW_OPTIONS, 'signal'];
      const given = fields(options, known, 'the options of calibrateSkip');
      const method = readMethod(given, this.#home.settings);
      const step = readStep(this.#home, queries, given, method);
      const share = positive(given.share, 'share', 1);
      return this.#home.lock.read(async () => {
        // Each length gives the factor that suits it, and their geometric mean weighs them alike.
        const logarithms: number[] = [];
        for (const part of CALIBRATED_LENGTHS) {
          const length = Math.ceil(part * this.#sequence.count);
          const upTo = new Uint32Array(step.queries.count).fill(length);
          const request = requestOf(this.#home, method, { ...step, upTo });
          const threshold = await withControl(step.signal, (control) =>
            this.#sequence.rows.skipThreshold(step.queries, request, share, control),
          );
          if (typeof threshold === 'number') logarithms.push(threshold + Math.log(length));
        }
        if (logarithms.length === 0)
          throw invalid(
            'calibrateSkip needs queries, and rows beyond the prefix and the recent window.',
          );
        return { factor: Math.exp(logarithms.reduce((sum, own) => sum + own) / logarithms.length) };
      });
    });
  }

  stats(): Promise<Public.AttentionStats> {
    return this.#home.look(async () => {
      const { rows, lists, hasRouter } = this.#home.records.state;
      const memoryBytes = await this.#sequence.rows.memoryBytes();
      return { rows, lists, router: hasRouter, memoryBytes, ...this.#work };
    });
  }

  close(): Promise<void> {
    return this.#home.leave();
  }
}
