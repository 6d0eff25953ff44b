// The public face of a slot memory: it checks each call's arguments and passes the call on.
import type { SlotLayout, SlotWrites } from '../../../rust-kernels/index.js';
import { invalid, mustBe, overLimit } from '../../errors.js';
import {
  type Fields,
  fields,
  firstGiven,
  flag,
  optionalInteger,
  optionalPositive,
  text,
} from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import { readMatrix, readValues, requireFinite, requireSameCount } from '../matrices.js';
import type * as Public from '../types/slots.js';
import { memoryBytesOf, weightShape, widthOf } from './layout.js';
import type { SlotHome, State } from './state.js';

type Written = { applied: boolean; written: number };

/** The kernel finds the slots of about so many pairs at once, or of a whole chunk. */
const ADDRESSED_PAIRS = 256;

/** Each gate's default and bounds, and the rules that use it. */
const GATES = {
  beta: { usual: 1, least: 0, most: 2, rules: ['add', 'delta'] },
  decay: { usual: 1, least: 0, most: 1, rules: ['add', 'delta'] },
  logDecay: { usual: -32, least: -LIMITS.magnitude, most: 0, rules: ['blend'] },
};

function readGate(
  given: Fields,
  name: keyof typeof GATES,
  count: number,
  { rule, chunk }: SlotLayout,
): Float32Array {
  const { usual, least, most, rules } = GATES[name];
  const gate = given[name];
  if (gate === undefined) return Float32Array.of(usual);
  if (!rules.includes(rule)) throw invalid(`${name} does not go with the rule "${rule}".`);
  if (name === 'decay' && chunk > 1)
    throw invalid(
      'decay does not go with chunks, whose pairs have no order. Create the memory with chunk: 1.',
    );
  if (typeof gate === 'number') return readValues([gate], name, least, most);
  const values = readValues(gate, name, least, most);
  requireSameCount(count, 'pairs', values.length, `values of ${name}`);
  return values;
}

function readLogits(given: unknown, count: number, layout: SlotLayout): Float32Array {
  if (given === undefined) return new Float32Array();
  if (layout.addressing !== 'router' && layout.addressing !== 'keep-best')
    throw invalid(`logits do not go with addressing "${layout.addressing}".`);
  const logits = readValues(given, 'logits');
  const [each] = weightShape(layout);
  requireSameCount(count, 'pairs', logits.length / each, `rows of ${each} logits`);
  return logits;
}

/** Each of `count` keys is worked against `picked` slots, and the call holds `bytes` meanwhile. */
function checkWork(count: number, picked: number, bytes: number, layout: SlotLayout): void {
  const [rows, columns] = weightShape(layout);
  const work = count * (rows * columns + picked * widthOf(layout));
  if (work > LIMITS.slotWork || bytes > LIMITS.batchBytes)
    throw overLimit(
      `${count} keys are too many for one call on a memory of this size. Pass fewer at a time.`,
    );
}

export class SlotMemory implements Public.SlotMemory {
  readonly name: string;
  readonly keyDimension: number;
  readonly valueDimension: number;
  readonly #state: State;
  readonly #home: SlotHome;

  constructor(state: State) {
    this.#state = state;
    this.#home = state.home;
    this.name = state.home.name;
    this.keyDimension = state.home.settings.keyDimension;
    this.valueDimension = state.home.settings.valueDimension;
    Object.freeze(this);
  }

  write(givenKeys: unknown, givenValues: unknown, options?: unknown): Promise<Written> {
    return this.#home.gate.pass(() => {
      const home = this.#home;
      const layout = home.settings;
      const given = fields(
        options,
        ['id', ...Object.keys(GATES), 'logits'],
        'the options of write',
      );
      const keys = readMatrix(givenKeys, home.shape(this.keyDimension), 'keys');
      const values = readMatrix(givenValues, home.shape(this.valueDimension), 'values');
      const count = keys.length / this.keyDimension;
      requireSameCount(count, 'keys', values.length / this.valueDimension, 'values');
      if (given.id !== undefined && typeof given.id !== 'string')
        throw mustBe('id', 'a string', given.id);
      const id = given.id === undefined ? undefined : text(given.id, 'id', LIMITS.idBytes);
      const picked = layout.addressing === 'features' ? layout.slots : layout.k;
      const addressed = Math.min(count, Math.max(ADDRESSED_PAIRS, layout.chunk));
      checkWork(count, picked, 4 * picked * addressed, layout);
      const writes: SlotWrites = {
        keys,
        values,
        logits: readLogits(given.logits, count, layout),
        beta: readGate(given, 'beta', count, layout),
        decay: readGate(given, 'decay', count, layout),
        logDecay: readGate(given, 'logDecay', count, layout),
      };
      return this.#home.lock.write(async () => ({
        applied: await this.#state.write(writes, id),
        written: home.records.state.written,
      }));
    });
  }

  read(givenQueries: unknown, options?: unknown): Promise<Float32Array> {
    return this.#home.gate.pass(async () => {
      const layout = this.#home.settings;
      const isRouted = layout.addressing === 'router';
      const isDense = layout.reader === 'softmax' || layout.addressing === 'features';
      const given = fields(options, ['k', 'scale', 'maskEmpty'], 'the options of read');
      if (isDense && given.k !== undefined)
        throw invalid('k does not go with this memory, whose reads use every slot.');
      const misplaced = layout.reader !== 'softmax' && firstGiven(given, ['scale', 'maskEmpty']);
      if (misplaced) throw invalid(`${misplaced} needs the reader "softmax".`);
      const k = optionalInteger(given.k, 'k', 1, layout.slots) ?? layout.k;
      const usualScale = isRouted ? 1 : this.keyDimension ** -0.5;
      const scale = optionalPositive(given.scale, 'scale', LIMITS.magnitude) ?? usualScale;
      const masksEmpty = flag(given.maskEmpty, 'maskEmpty', !isRouted);
      const queries = readMatrix(givenQueries, this.#home.shape(this.keyDimension), 'queries');
      const count = queries.length / this.keyDimension;
      checkWork(count, isDense ? layout.slots : k, 4 * count * this.valueDimension, layout);
      const values = await this.#home.lock.read(() =>
        this.#state.slots.read(queries, k, scale, masksEmpty),
      );
      if (layout.normalization === 'none') requireFinite(values, 'Scale the queries down.');
      return values;
    });
  }

  state(): Promise<{ keys: Float32Array; values: Float32Array; weights: Float32Array }> {
    return this.#home.look(async () => {
      const layout = this.#home.settings;
      const rows = await this.#state.slots.rows();
      const width = widthOf(layout);
      const keyWidth = layout.reader === 'softmax' ? this.keyDimension : 0;
      const columns = (first: number, count: number): Float32Array => {
        const out = count === width ? rows : new Float32Array(layout.slots * count);
        for (let slot = 0; out !== rows && count > 0 && slot < layout.slots; slot++)
          out.set(rows.subarray(slot * width + first, slot * width + first + count), slot * count);
        return out;
      };
      const weights = await this.#state.slots.weights();
      return {
        keys: columns(0, keyWidth),
        values: columns(keyWidth, this.valueDimension),
        weights,
      };
    });
  }

  stats(): Promise<{ slots: number; written: number; memoryBytes: number }> {
    const { settings, records } = this.#home;
    return this.#home.look(async () => ({
      slots: settings.slots,
      written: records.state.written,
      memoryBytes: memoryBytesOf(settings),
    }));
  }

  close(): Promise<void> {
    return this.#home.leave();
  }
}
