// The public face of an attention memory: it checks each call's arguments and passes the call on.
import {
  type AttentionAnswers,
  type AttentionStream,
  kernels,
} from '../../../rust-kernels/index.js';
import { invalid, overLimit } from '../../errors.js';
import {
  type Fields,
  fields,
  flag,
  integer,
  optionalInteger,
  optionalNumber,
  optionalSignal,
} from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import { withControl } from '../../runtime/control.js';
import { Lock } from '../../runtime/lock.js';
import { readMatrix, readWholeNumbers, requireSameCount } from '../matrices.js';
import { SharedLock } from '../shared-lock.js';
import type * as Public from '../types/attention.js';
import {
  type AttentionHome,
  checkStreamed,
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
const ROUTER_QUERIES = 1000;
const ROWS_PER_LIST = 16;
/** `calibrateSkip` tries the rows up to these shares of the length. */
const CALIBRATED_LENGTHS = [1 / 8, 1 / 4, 1 / 2, 1];
/** The queries of one step of a stream. */
const MOST_HEADS = 256;
const NUMBERS_PER_ANSWER = 5;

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
  readonly #lock = new SharedLock();
  readonly #work = { keysRead: 0, valuesRead: 0, products: 0 };

  constructor(sequence: Sequence) {
    [this.#sequence, this.#home, this.name] = [sequence, sequence.home, sequence.home.name];
    ({ keyDimension: this.keyDimension, valueDimension: this.valueDimension } =
      sequence.home.settings);
    Object.freeze(this);
  }

  append(
    givenKeys: unknown,
    givenValues: unknown,
    options?: unknown,
  ): Promise<{ first: number; count: number }> {
    return this.#home.gate.pass(() => {
      const keys = readVectors(
        this.#home,
        givenKeys,
        'keys',
        fields(options, ['routing'], 'the options of append').routing,
        true,
      );
      const values = readMatrix(givenValues, this.#home.shape(this.valueDimension), 'values');
      requireSameCount(keys.count, 'keys', values.length / this.valueDimension, 'values');
      return this.#lock.write(async () => {
        const first = this.#sequence.count;
        if (keys.count > 0) await this.#sequence.append(keys, values);
        return { first, count: keys.count };
      });
    });
  }

  truncate(given: unknown): Promise<void> {
    return this.#home.gate.pass(() => {
      const rows = integer(given, 'rows', 0, LIMITS.attentionRows);
      return this.#lock.write(async () =>
        rows < this.#sequence.count ? this.#sequence.truncate(rows) : undefined,
      );
    });
  }

  count(): Promise<number> {
    return this.#home.gate.pass(() => this.#lock.read(async () => this.#sequence.count));
  }

  get(given: unknown): Promise<{ keys: Float32Array; values: Float32Array }> {
    return this.#home.gate.pass(() => {
      const [positions, { sparse }] = [
        readWholeNumbers(given, 'positions', LIMITS.attentionRows),
        this.#home.settings,
      ];
      if (
        positions.length * (this.valueDimension + (sparse ? 0 : this.keyDimension)) >
        LIMITS.batchBytes / 4
      )
        throw overLimit(
          `${positions.length} rows take more than ${LIMITS.batchBytes >> 20} MiB. Get fewer at a time.`,
        );
      return this.#lock.read(async () => {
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
    signal: AbortSignal | undefined,
    stream?: AttentionStream,
  ): Promise<[Public.AttentionResult[], number[]]> {
    const request = requestOf(this.#home, method, step);
    const answers = await withControl(signal, (control) =>
      this.#sequence.rows.attend(step.queries, request, control, stream),
    );
    for (const part of ['keysRead', 'valuesRead', 'products'] as const)
      this.#work[part] += answers[part];
    return [resultsOf(answers, this.valueDimension, method, step.hasGate), answers.origins];
  }

  attend(queries: unknown, options?: unknown): Promise<Public.AttentionResult[]> {
    return this.#home.gate.pass(() => {
      const given = fields(options, [...METHOD_OPTIONS, ...STEP_OPTIONS], 'the options of attend');
      const [method, signal] = [
        readMethod(given, this.#home.settings),
        optionalSignal(given.signal),
      ];
      const step = readStep(this.#home, queries, given, method);
      return this.#lock.read(async () => (await this.#read(method, step, signal))[0]);
    });
  }

  stream(options: unknown): Public.AttentionStream {
    const given = fields(options, [...METHOD_OPTIONS, 'window'], 'the options of stream');
    const [method, turns] = [readMethod(given, this.#home.settings), new Lock()];
    checkStreamed(method);
    const retained = new (kernels().AttentionStream)(
      optionalInteger(given.window, 'window', 1, LIMITS.revisedSteps) ?? 2,
    );
    const attend = async (
      queries: unknown,
      own: Fields,
    ): ReturnType<Public.AttentionStream['attend']> => {
      const [step, signal] = [
        readStep(this.#home, queries, own, method),
        optionalSignal(own.signal),
      ];
      const { count } = step.queries;
      if (count > MOST_HEADS)
        throw overLimit(`a step of a stream has at most ${MOST_HEADS} queries, not ${count}.`);
      const [all, origins] = await this.#lock.read(() =>
        turns.hold(() => this.#read(method, step, signal, retained)),
      );
      const revisions = all
        .slice(count)
        .map((result, at) => ({ step: origins[2 * at], query: origins[2 * at + 1], ...result }));
      return { results: all.slice(0, count), revisions };
    };
    return {
      attend: (queries, step) =>
        this.#home.gate.pass(() =>
          attend(queries, fields(step, STEP_OPTIONS, 'the options of a step')),
        ),
    };
  }

  optimize(options?: unknown): Promise<void> {
    return this.#home.gate.pass(() => {
      const given = fields(
        options,
        [
          'lists',
          'sampleQueries',
          'routing',
          'router',
          'queryClusters',
          ...WINDOW_OPTIONS,
          'signal',
        ],
        'the options of optimize',
      );
      if (this.#home.settings.sparse)
        throw invalid('optimize makes lists of dense keys, and sparse keys need none.');
      const [{ scale, prefix, recent }, signal] = [
        readMethod(given, this.#home.settings),
        optionalSignal(given.signal),
      ];
      const wantsRouter = given.router === undefined ? undefined : flag(given.router, 'router');
      const sample = readVectors(
        this.#home,
        given.sampleQueries ?? [],
        'sampleQueries',
        given.routing,
        given.sampleQueries !== undefined,
      );
      if (sample.count > LIMITS.sampleQueries)
        throw overLimit(
          `there are ${sample.count} sample queries, and the limit is ${LIMITS.sampleQueries}.`,
        );
      if (wantsRouter && sample.count < 16)
        throw invalid('router needs sampleQueries, and does well with thousands.');
      const wanted = optionalInteger(given.lists, 'lists', 1, LIMITS.lists);
      const queryClusters = Math.min(
        optionalInteger(given.queryClusters, 'queryClusters', 1, 1024) ?? 16,
        Math.max(1, sample.count),
      );
      return this.#lock.write(async () => {
        const { count, rows } = this.#sequence;
        if (count === 0) return;
        const lists = Math.min(
          count,
          wanted ?? Math.ceil(Math.min(2 * Math.sqrt(count), count / ROWS_PER_LIST)),
        );
        const training = {
          lists,
          sample,
          scale,
          prefix,
          recent,
          queryClusters,
          withRouter: wantsRouter ?? sample.count >= ROUTER_QUERIES,
        };
        await this.#sequence.setLists(
          await withControl(signal, (control) => rows.trainLists(training, control)),
          lists,
          queryClusters,
        );
      });
    });
  }

  calibrateSkip(queries: unknown, options: unknown): Promise<{ factor: number }> {
    return this.#home.gate.pass(() => {
      const given = fields(
        options,
        ['share', ...WINDOW_OPTIONS, 'signal'],
        'the options of calibrateSkip',
      );
      const [method, signal] = [
        readMethod(given, this.#home.settings),
        optionalSignal(given.signal),
      ];
      const [step, share] = [
        readStep(this.#home, queries, {}, method),
        optionalNumber(given.share ?? null, 'share', 0, 1, 'above') ?? 1,
      ];
      return this.#lock.read(async () => {
        // Each length gives the factor that suits it, and their geometric mean weighs them alike.
        const logarithms: number[] = [];
        for (const length of CALIBRATED_LENGTHS.map((part) =>
          Math.ceil(part * this.#sequence.count),
        )) {
          const request = requestOf(this.#home, method, {
            ...step,
            upTo: new Uint32Array(step.queries.count).fill(length),
          });
          const threshold = await withControl(signal, (control) =>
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
    const stats = async (): Promise<Public.AttentionStats> => {
      const { rows, lists, hasRouter } = this.#home.records.state;
      return {
        rows,
        lists,
        router: hasRouter,
        memoryBytes: await this.#sequence.rows.memoryBytes(),
        ...this.#work,
      };
    };
    return this.#home.gate.pass(() => this.#lock.read(stats));
  }

  close(): Promise<void> {
    return this.#home.leave();
  }
}
