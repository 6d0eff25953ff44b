// Options as the messages that they travel in.
import type { CollectionSettings } from '../../engine/input/settings.js';
import type {
  CollectionOptions,
  Filter,
  IndexOptions,
  Metric,
  SearchOptions,
} from '../../engine/types.js';
import { jsonFromWire } from './columns.js';
import type { Wire } from './service.js';

const METRICS = ['METRIC_UNSPECIFIED', 'l2', 'cosine', 'dot'];

export const metricToWire = (metric: Metric): Wire.Metric => METRICS.indexOf(metric);
export const metricFromWire = (metric: Wire.Metric): Metric =>
  (METRICS[metric] ?? metric) as Metric;

export function creationToWire(
  name: string,
  settings: CollectionSettings,
  ifNotExists: boolean,
): Wire.CreateCollectionRequest {
  const {
    dimension,
    metric,
    storeVectors,
    window,
    index: { online, ...index },
  } = settings;
  const given = <T>(values: T): { [Key in keyof T]?: NonNullable<T[Key]> } =>
    Object.fromEntries(
      Object.entries(values as object).filter(([, value]) => value !== null),
    ) as never;
  const budget = given({
    onlineSubspaces: online?.subspaces ?? null,
    onlineShare: online?.share ?? null,
  });
  return {
    ...{ name, dimension, metric: metricToWire(metric), storeVectors, ifNotExists },
    window: (window.rows ?? window.ms) === null ? undefined : given(window),
    index: {
      ...given(index),
      ...(Object.keys(budget).length > 0 ? budget : { online: online !== null }),
    },
  };
}

export function indexFromWire(index: Wire.IndexOptions | undefined): IndexOptions {
  const { onlineSubspaces: subspaces, onlineShare: share, ...rest } = index ?? {};
  const budget = (subspaces ?? share) === undefined ? {} : { online: { subspaces, share } };
  return { ...rest, ...budget } as IndexOptions;
}

/** The engine checks the values. */
export function creationFromWire({
  dimension,
  metric,
  index,
  window,
  storeVectors,
  ifNotExists,
}: Wire.CreateCollectionRequest): CollectionOptions {
  return {
    ...{ dimension, metric: metricFromWire(metric), storeVectors, ifNotExists },
    index: indexFromWire(index),
    window: window as CollectionOptions['window'],
  };
}

export const filterFromWire = (text: string): Filter | undefined =>
  jsonFromWire<Filter>(text, 'the filter');

export function searchOptionsFromWire(
  options: Wire.SearchOptions | undefined,
  signal: AbortSignal,
): SearchOptions {
  const {
    k,
    recall,
    probes,
    candidates,
    exact,
    maxDistance,
    filter = '',
    includeMetadata,
    includeVectors,
  } = options ?? {};
  const include = [
    ...(includeMetadata ? ['metadata' as const] : []),
    ...(includeVectors ? ['vector' as const] : []),
  ];
  return {
    k,
    recall,
    probes,
    candidates,
    exact,
    maxDistance,
    filter: filterFromWire(filter),
    include,
    signal,
  };
}
