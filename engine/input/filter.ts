// Checks a filter and reduces it to the few operations that native code evaluates.
import { setImmediate } from 'node:timers/promises';
import { pack } from '../../storage/packing.js';
import { invalid, mustBe, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import { readId, readIds } from './ids.js';
import { isScalar, plainScalar, SCALARS } from './metadata.js';
import { type Fields, HALF_A_PAIR, isPlainObject, oneOf, text } from './values.js';

type Node = unknown[];

const ID_OPERATORS = ['$eq', '$ne', '$in', '$nin'];
const VALUE_OPERATORS = [
  ...[...ID_OPERATORS, '$gt', '$gte', '$lt', '$lte', '$exists'],
  ...['$prefix', '$contains', '$all', '$elemMatch'],
];
const OPERATORS = [...VALUE_OPERATORS, '$not'];

const all = (nodes: Node[]): Node => (nodes.length === 1 ? nodes[0] : ['and', ...nodes]);
const not = (node: Node): Node => ['not', node];

function charactersIn(values: unknown[]): number {
  return values.reduce<number>(
    (sum, value) => sum + (typeof value === 'string' ? value.length : 0),
    0,
  );
}

class Compiler {
  readonly used = { filterConditions: 0, filterValues: 0, filterBytes: 0 };

  #spend(limit: keyof Compiler['used'], amount: number, place: string): void {
    if ((this.used[limit] += amount) <= LIMITS[limit]) return;
    const unit = limit.slice('filter'.length).toLowerCase();
    throw overLimit(
      `at ${place} the filter passes the limit of ${LIMITS[limit]} ${unit}. Simplify it.`,
    );
  }

  #entries(value: unknown, place: string, depth: number): [string, unknown][] {
    if (!isPlainObject(value)) throw mustBe(place, 'a plain object', value);
    if (depth > LIMITS.nesting) {
      throw overLimit(
        `${place} is nested more than ${LIMITS.nesting} deep, or the filter holds itself. Flatten it.`,
      );
    }
    const keys = Object.keys(value);
    this.#spend('filterConditions', keys.length || 1, place);
    return keys.map((key) => [key, value[key]]);
  }

  /** `element` is the path of the array, if this filter is on one of its elements. */
  filter(filter: unknown, place: string, depth: number, element?: string): Node {
    const nodes = this.#entries(filter, place, depth).map(([key, operand]) => {
      const inner = `${place}.${key.slice(0, 60)}`;
      if (key === '$not') return not(this.filter(operand, inner, depth + 1, element));
      if (key === '$id' && element === undefined) return this.#ids(operand, inner, depth + 1);
      if (element !== undefined && VALUE_OPERATORS.includes(key))
        return this.#field(element, { [key]: operand }, place, depth);
      if (key !== '$and' && key !== '$or') {
        const path = this.#path(key, place);
        const whole = element === undefined ? path : `${element}.${path}`;
        return this.#field(whole, operand, inner, depth + 1);
      }
      if (!Array.isArray(operand)) throw mustBe(inner, 'an array of filters', operand);
      const parts: Node = [key.slice(1)];
      for (let at = 0; at < operand.length; at++)
        parts.push(this.filter(operand[at], `${inner}[${at}]`, depth + 1, element));
      return parts;
    });
    return all(nodes);
  }

  #path(path: string, place: string): string {
    text(path, `a field of ${place}`, LIMITS.pathBytes);
    if (path.startsWith('$') || path.includes('.$')) {
      throw invalid(
        `${place} has ${show(path)}, which is neither a field nor one of $and, $or, $not and $id. Other operators go inside a field: { year: { $gt: 2020 } }.`,
      );
    }
    if (path.includes('__proto__') && path.split('.').includes('__proto__')) {
      throw invalid(
        `${place} has the field ${show(path)}, but no metadata can have the key __proto__.`,
      );
    }
    return path;
  }

  /** A bare value is short for `$eq`. */
  #operators(operand: unknown, known: string[], place: string, depth: number): [string, unknown][] {
    if (!isPlainObject(operand)) return [['$eq', operand]];
    const entries = this.#entries(operand, place, depth);
    const unknown = entries.find(([operator]) => !known.includes(operator))?.[0];
    if (unknown !== undefined || entries.length === 0) {
      const fault =
        unknown === undefined
          ? 'has no operator'
          : `has ${show(unknown)}, which is not an operator`;
      const wrapped =
        place === 'filter.filter' ? ' If you passed { filter }, pass the filter itself.' : '';
      throw invalid(
        `${place} ${fault}. Use ${known.join(', ')}, and a dotted path for a nested field.${wrapped}`,
      );
    }
    return entries;
  }

  #ids(operand: unknown, place: string, depth: number): Node {
    const nodes = this.#operators(operand, ID_OPERATORS, place, depth).map(([operator, value]) => {
      const isList = operator === '$in' || operator === '$nin';
      const ids = isList ? readIds(value, `${place}.${operator}`) : [readId(value, () => place)];
      this.#spend('filterValues', ids.length, place);
      this.#spend('filterBytes', charactersIn(ids), place);
      const node = (['ids'] as Node).concat(ids);
      return operator === '$eq' || operator === '$in' ? node : not(node);
    });
    return all(nodes);
  }

  /** `at` is its position, if `list` is the place of a list, whose bytes have been counted. */
  #scalar(value: unknown, list: string, at?: number): unknown {
    if (at === undefined && typeof value === 'string')
      this.#spend('filterBytes', value.length, list);
    if (isScalar(value)) return typeof value === 'object' ? plainScalar(value) : value;
    const place = at === undefined ? list : `${list}[${at}]`;
    if (typeof value === 'string') throw invalid(`${place} ${HALF_A_PAIR}`);
    const remedy = Array.isArray(value)
      ? ' To match any of several values, use $in.'
      : value === undefined
        ? ' To match any value, leave the key out.'
        : '';
    throw invalid(`${place} is ${show(value)}, and must be ${SCALARS}.${remedy}`);
  }

  #anyOf(path: string, values: unknown, place: string): Node {
    if (!Array.isArray(values)) throw mustBe(place, 'an array', values);
    this.#spend('filterValues', values.length, place);
    const checked = new Array<unknown>(values.length);
    const allowed = LIMITS.filterBytes - this.used.filterBytes;
    let characters = 0;
    for (let at = 0; at < checked.length; at++) {
      const value: unknown = values[at];
      if (typeof value === 'string') characters += value.length;
      if (characters > allowed) this.#spend('filterBytes', characters, `${place}[${at}]`);
      checked[at] = this.#scalar(value, place, at);
    }
    this.#spend('filterBytes', characters, place);
    return equalsAny(path, checked);
  }

  #string(value: unknown, place: string): unknown {
    if (typeof value !== 'string') throw mustBe(place, 'a string', value);
    return this.#scalar(value, place);
  }

  /** An empty list matches no row, so that a missing variable cannot widen a delete. */
  #allOf(path: string, values: unknown, place: string): Node {
    if (!Array.isArray(values)) throw mustBe(place, 'an array', values);
    this.#spend('filterConditions', values.length, place);
    const each = Array.from(values, (value, at) => this.#scalar(value, `${place}[${at}]`));
    return values.length > 0 ? all(each.map((value) => equalsAny(path, [value]))) : ['or'];
  }

  #field(path: string, operand: unknown, place: string, depth: number): Node {
    const nodes: Node[] = [];
    const bounds: Fields = {};
    for (const [operator, value] of this.#operators(operand, OPERATORS, place, depth)) {
      const inner = isPlainObject(operand) ? `${place}.${operator}` : place;
      if (operator === '$eq') nodes.push(equalsAny(path, [this.#scalar(value, inner)]));
      else if (operator === '$ne') nodes.push(not(equalsAny(path, [this.#scalar(value, inner)])));
      else if (operator === '$in') nodes.push(this.#anyOf(path, value, inner));
      else if (operator === '$nin') nodes.push(not(this.#anyOf(path, value, inner)));
      else if (operator === '$not') nodes.push(not(this.#field(path, value, inner, depth + 1)));
      else if (operator === '$all') nodes.push(this.#allOf(path, value, inner));
      else if (operator === '$elemMatch')
        nodes.push(['element', path, this.filter(value, inner, depth + 1, path)]);
      else if (operator === '$prefix' || operator === '$contains')
        nodes.push([operator.slice(1), path, this.#string(value, inner)]);
      else if (operator === '$exists')
        nodes.push(oneOf(value, inner, [true, false]) ? ['exists', path] : not(['exists', path]));
      else if (value === null || typeof value === 'boolean')
        throw invalid(`${inner} is ${value}, and must be a number, a string or a Date.`);
      else bounds[operator] = this.#scalar(value, inner);
    }
    return all([...nodes, ...ranges(path, bounds)]);
  }
}

/** Null also stands for a missing field. */
function equalsAny(path: string, values: unknown[]): Node {
  const node = (['in', path] as Node).concat(values);
  return values.includes(null) ? ['or', node, not(['exists', path])] : node;
}

/** Pairs lower bounds with upper ones, so that a narrow range reads only its own values. */
function ranges(path: string, { $gt, $gte, $lt, $lte }: Fields): Node[] {
  const nodes: Node[] = [];
  const low = $gt ?? $gte ?? null;
  const high = $lt ?? $lte ?? null;
  if (low !== null || high !== null)
    nodes.push(['range', path, low, $gt === undefined, high, $lt === undefined]);
  const otherLow = $gt === undefined ? undefined : $gte;
  const otherHigh = $lt === undefined ? undefined : $lte;
  if ((otherLow ?? otherHigh) !== undefined)
    nodes.push(['range', path, otherLow ?? null, true, otherHigh ?? null, true]);
  return nodes;
}

/** Values are packed this many at a time, or fewer if they have this many characters. */
const PACKED_AT_ONCE = { filterValues: 16_384, filterBytes: 1 << 20 };
/** Testing one row against a filter with more conditions is no longer cheap. */
const SIMPLE_CONDITIONS = 16;
const ARRAY_MARK = 0xdd;

/** Adds a long node's MessagePack to `parts`, and lets the event loop run meanwhile. */
async function packInTurns(node: Node, parts: Buffer[]): Promise<void> {
  const header = Buffer.alloc(5, ARRAY_MARK);
  header.writeUInt32BE(node.length, 1);
  parts.push(header);
  let values: unknown[] = [];
  let characters = 0;
  const flush = (): void => {
    // The values without the header of their own array.
    const packed = pack(values);
    parts.push(packed.subarray(values.length < 16 ? 1 : 3));
    values = [];
    characters = 0;
  };
  for (const item of node) {
    if (Array.isArray(item)) {
      flush();
      await packInTurns(item, parts);
      continue;
    }
    characters += typeof item === 'string' ? item.length : 0;
    if (
      values.push(item) >= PACKED_AT_ONCE.filterValues ||
      characters >= PACKED_AT_ONCE.filterBytes
    )
      await setImmediate(flush());
  }
  flush();
}

/** A checked copy of a filter, in the form that `Expression` in the kernels reads. */
export class CompiledFilter {
  /** Both are absent for a long filter, which is packed only when it is needed, and is not remembered. */
  readonly bytes: Buffer | undefined;
  readonly key: string | undefined;
  readonly isSimple: boolean;
  /** For a filter that is to be sent: its JSON. */
  text: string | undefined;

  constructor(
    readonly root: Node,
    readonly used: Compiler['used'],
  ) {
    const isShort =
      used.filterValues <= PACKED_AT_ONCE.filterValues &&
      used.filterBytes <= PACKED_AT_ONCE.filterBytes;
    this.bytes = isShort ? pack(root) : undefined;
    this.key = this.bytes?.toString('latin1');
    this.isSimple = used.filterConditions <= SIMPLE_CONDITIONS;
  }

  async pack(): Promise<Buffer> {
    if (this.bytes) return this.bytes;
    const parts: Buffer[] = [];
    await packInTurns(this.root, parts);
    return Buffer.concat(parts);
  }
}

type Encode = (filter: unknown) => string;

/** Gives nothing for no filter, and for one with no conditions. `encode` gives it its `text`. */
export function compileFilter(filter: unknown, encode?: Encode): CompiledFilter | undefined {
  if (filter === undefined) return undefined;
  const compiler = new Compiler();
  const root = compiler.filter(filter, 'filter', 1);
  if (root.length === 1 && root[0] === 'and') return undefined;
  const compiled = new CompiledFilter(root, compiler.used);
  compiled.text = encode?.(filter);
  return compiled;
}

/** A filter that a row passes if it passes both. */
export function narrowFilter(
  wider: CompiledFilter | undefined,
  narrower: unknown,
  encode?: Encode,
): CompiledFilter | undefined {
  const added = compileFilter(narrower, encode);
  if (!wider || !added) return wider ?? added;
  const used = { ...wider.used };
  for (const limit of Object.keys(used) as (keyof typeof used)[]) used[limit] += added.used[limit];
  const both = new CompiledFilter(['and', wider.root, added.root], used);
  both.text = encode && `{"$and":[${wider.text},${added.text}]}`;
  return both;
}
