// Options as the messages that they travel in.
import { type Creation, type Form, formOf } from '../../engine/portable.js';
import type {
  CollectionOptions,
  IndexOptions,
  Metric,
  SparseCollectionOptions,
} from '../../engine/types.js';
import { jsonFromWire } from './columns.js';
import { textFromWire, textToWire } from './fields.js';
import type { Wire } from './service.js';

const METRICS = ['METRIC_UNSPECIFIED', 'l2', 'cosine', 'dot'];

const metricToWire = (metric: Metric): Wire.Metric => METRICS.indexOf(metric);
const metricFromWire = (metric: Wire.Metric): Metric => (METRICS[metric] ?? metric) as Metric;

export function formToWire({ dimension, metric, sparse }: Form): Omit<Wire.Collection, 'name'> {
  return {
    dimension,
    metric: metricToWire(metric),
    sparse: sparse ? { keepTop: sparse.keepTop ?? undefined } : undefined,
  };
}

export function formFromWire({ dimension, metric, sparse }: Wire.Collection): Form {
  return {
    dimension,
    metric: metricFromWire(metric),
    sparse: sparse ? Object.freeze({ keepTop: sparse.keepTop ?? null }) : null,
  };
}

/** Its metadata must be JSON. */
export function creationToWire(
  name: string,
  { settings, spread, ifNotExists }: Creation,
): Wire.CreateCollectionRequest {
  const {
    sparse,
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
    ...{ name, ...formToWire(formOf(settings)), ...spread, storeVectors, ifNotExists },
    text: textToWire(settings.text),
    metadata: settings.metadata?.toString() ?? '',
    window: (window.rows ?? window.ms) === null ? undefined : given(window),
    index: sparse
      ? undefined
      : {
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
  sparse,
  storeVectors,
  shards,
  replicas,
  ifNotExists,
  text,
  metadata,
}: Wire.CreateCollectionRequest): CollectionOptions | SparseCollectionOptions {
  const shared = {
    ...{ storeVectors, shards, replicas, ifNotExists },
    index: index && indexFromWire(index),
    window: window as CollectionOptions['window'],
    text: textFromWire(text) as CollectionOptions['text'],
    metadata: jsonFromWire<object>(metadata, "the collection's metadata"),
  };
  if (!sparse) return { ...shared, dimension, metric: metricFromWire(metric) };
  return {
    ...shared,
    sparse: sparse.keepTop === undefined || { keepTop: sparse.keepTop },
    dimension: dimension || undefined,
    metric: metric ? metricFromWire(metric) : undefined,
  } as SparseCollectionOptions;
}
