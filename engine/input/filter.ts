// Checks a filter and reduces it to the few operations that native code evaluates.
import { pack } from '../../storage/packing.js';
import { invalid, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import { encodeIds, readId, readIds } from './ids.js';
import { isScalar, plainScalar, SCALARS } from './metadata.js';
import { type Fields, isPlainObject, oneOf, text } from './values.js';

export interface CompiledFilter {
  /** As `filter::evaluate` in the kernels takes it. */
  bytes: Buffer;
  /** The fields that it needs indexes of. */
  paths: string[];
}

type Node = unknown[];

const ID_OPERATORS = ['$eq', '$ne', '$in', '$nin'];
const OPERATORS = [...ID_OPERATORS, '$gt', '$gte', '$lt', '$lte', '$exists', '$not'];

const all = (nodes: Node[]): Node => (nodes.length === 1 ? nodes[0] : ['and', ...nodes]);
const not = (node: Node): Node => ['not', node];

class Compiler {
  readonly paths = new Set<string>();
  readonly #used = { filterConditions: 0, filterValues: 0, filterBytes: 0 };

  #spend(
    limit: 'filterConditions' | 'filterValues' | 'filterBytes',
    amount: number,
    place: string,
  ): void {
    if ((this.#used[limit] += amount) <= LIMITS[limit]) return;
    const unit = limit.slice('filter'.length).toLowerCase();
    throw overLimit(
      `at ${place} the filter passes the limit of ${LIMITS[limit]} ${unit}. Simplify it.`,
    );
  }

  #entries(value: unknown, place: string, depth: number): [string, unknown][] {
    if (!isPlainObject(value))
      throw invalid(`${place} must be a plain object, not ${show(value)}.`);
    if (depth > LIMITS.nesting) {
      throw overLimit(
        `${place} is nested more than ${LIMITS.nesting} deep, or the filter holds itself. Flatten it.`,
      );
    }
    const keys = Object.keys(value);
    this.#spend('filterConditions', keys.length || 1, place);
    return keys.map((key) => [key, value[key]]);
  }

  filter(filter: unknown, place: string, depth: number): Node {
    const nodes = this.#entries(filter, place, depth).map(([key, operand]) => {
      const inner = `${place}.${key.slice(0, 60)}`;
      if (key === '$not') return not(this.filter(operand, inner, depth + 1));
      if (key === '$id') return this.#ids(operand, inner, depth + 1);
      if (key !== '$and' && key !== '$or')
        return this.#field(this.#path(key, place), operand, inner, depth + 1);
      if (!Array.isArray(operand))
        throw invalid(`${inner} must be an array of filters, not ${show(operand)}.`);
      const parts: Node = [key.slice(1)];
      for (let at = 0; at < operand.length; at++)
        parts.push(this.filter(operand[at], `${inner}[${at}]`, depth + 1));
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
    this.paths.add(path);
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
      const encoded = encodeIds(ids);
      this.#spend('filterBytes', encoded.length, place);
      return operator === '$eq' || operator === '$in' ? ['ids', encoded] : not(['ids', encoded]);
    });
    return all(nodes);
  }

  #scalar(value: unknown, place: string): unknown {
    if (typeof value === 'string') this.#spend('filterBytes', value.length, place);
    if (isScalar(value)) return plainScalar(value);
    const remedy = Array.isArray(value)
      ? ' To match any of several values, use $in.'
      : value === undefined
        ? ' To match any value, leave the key out.'
        : '';
    throw invalid(`${place} is ${show(value)}, and must be ${SCALARS}.${remedy}`);
  }

  #anyOf(path: string, values: unknown, place: string): Node {
    if (!Array.isArray(values)) throw invalid(`${place} must be an array, not ${show(values)}.`);
    this.#spend('filterValues', values.length, place);
    return equalsAny(
      path,
      Array.from({ length: values.length }, (_, at) => this.#scalar(values[at], `${place}[${at}]`)),
    );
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
function ranges(path: string, bounds: Fields): Node[] {
  const [lows, highs] = [
    ['$gt', '$gte'],
    ['$lt', '$lte'],
  ].map((operators) =>
    operators
      .filter((operator) => operator in bounds)
      .map((operator) => [bounds[operator], operator.endsWith('e')]),
  );
  const open = [null, false];
  return Array.from({ length: Math.max(lows.length, highs.length) }, (_, at) => [
    'range',
    path,
    ...(lows[at] ?? open),
    ...(highs[at] ?? open),
  ]);
}

export const EVERY_ROW: CompiledFilter = { bytes: Buffer.from(pack(['and'])), paths: [] };

/** Gives `EVERY_ROW` itself for a filter with no conditions, and for none. */
export function compileFilter(filter: unknown): CompiledFilter {
  if (filter === undefined) return EVERY_ROW;
  const compiler = new Compiler();
  const root = compiler.filter(filter, 'filter', 1);
  return root.length === 1 && root[0] === 'and'
    ? EVERY_ROW
    : { bytes: pack(root), paths: [...compiler.paths] };
}
