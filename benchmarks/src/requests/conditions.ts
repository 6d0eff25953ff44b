import type { Filter } from 'nearlist';
import { draw } from './draw.js';
import { priceOf, PRICES, type Range, tenantOf, TENANTS, timeOf, TIMES } from './fields.js';

export const FILTER_KINDS = ['none', 'tenant', 'time', 'tenantAndPrice'] as const;

export type FilterKind = (typeof FILTER_KINDS)[number];

export function byKind<T>(valueOf: (kind: FilterKind) => T): Record<FilterKind, T> {
  const entries = FILTER_KINDS.map((kind) => [kind, valueOf(kind)]);
  return Object.fromEntries(entries) as Record<FilterKind, T>;
}

/** A row passes if it meets every part. */
export interface Condition {
  tenant?: string;
  time?: Range;
  price?: Range;
}

/** The filter of the call with this number. */
export function conditionOf(kind: FilterKind, call: number): Condition | undefined {
  switch (kind) {
    case 'none':
      return undefined;
    case 'tenant':
      return { tenant: tenantAt(call) };
    case 'time': {
      const { from, to } = partOf(TIMES, 0.2, 1, call);
      return { time: { from: Math.floor(from), to: Math.ceil(to) } };
    }
    case 'tenantAndPrice':
      return { tenant: tenantAt(call), price: partOf(PRICES, 0.1, 0.5, call) };
  }
}

export function passes({ tenant, time, price }: Condition, id: number): boolean {
  return (
    (tenant === undefined || tenantOf(id) === tenant) &&
    (time === undefined || contains(time, timeOf(id))) &&
    (price === undefined || contains(price, priceOf(id)))
  );
}

export function toFilter({ tenant, time, price }: Condition): Filter {
  const filter: Record<string, string | { $gte: number; $lt: number }> = {};
  if (tenant) filter.tenant = tenant;
  if (time) filter.time = { $gte: time.from, $lt: time.to };
  if (price) filter.price = { $gte: price.from, $lt: price.to };
  return filter;
}

/** In the dialect that zvec and LanceDB share. */
export function toSql({ tenant, time, price }: Condition): string {
  const parts: string[] = [];
  if (tenant) parts.push(`tenant = '${tenant}'`);
  if (time) parts.push(`time >= ${time.from} AND time < ${time.to}`);
  if (price) parts.push(`price >= ${price.from} AND price < ${price.to}`);
  return parts.join(' AND ');
}

/** Never the tenant of the call before. The drift pairs each query with every tenant in time. */
function tenantAt(call: number): string {
  return TENANTS[(37 * call + Math.floor(call / 997)) % TENANTS.length];
}

function partOf(whole: Range, leastShare: number, mostShare: number, call: number): Range {
  const span = whole.to - whole.from;
  const width = span * (leastShare + (mostShare - leastShare) * draw('width', call));
  const from = whole.from + (span - width) * draw('start', call);
  return { from, to: from + width };
}

function contains({ from, to }: Range, value: number): boolean {
  return value >= from && value < to;
}
