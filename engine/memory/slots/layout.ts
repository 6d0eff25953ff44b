// The presets of a slot memory, and the checks of its options.
import type { SlotLayout } from '../../../rust-kernels/index.js';
import { invalid } from '../../errors.js';
import {
  checkCount,
  type Fields,
  firstGiven,
  flag,
  integer,
  oneOf,
  optionalInteger,
  optionalNumber,
  optionalOneOf,
} from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import type { SlotMemoryOptions, SlotPreset } from '../types/slots.js';

type Addressing = SlotLayout['addressing'];
type Design = Omit<SlotLayout, 'pageSlots'>;
type Preset = Partial<SlotMemoryOptions> & Pick<SlotLayout, 'addressing' | 'rule' | 'reader'>;

const PRODUCT_KEYS: Preset = { addressing: 'product-keys', rule: 'delta', reader: 'weighted' };
const PRESETS: Record<SlotPreset, Preset> = {
  'fast-weights': { addressing: 'features', rule: 'delta', reader: 'weighted' },
  'linear-attention': { addressing: 'features', rule: 'add', reader: 'weighted' },
  'sparse-delta': { ...PRODUCT_KEYS, slots: 4096, k: 64 },
  'fw-pkm': { ...PRODUCT_KEYS, slots: 16_384, k: 8, scoring: 'distance', chunk: 512 },
  raven: { addressing: 'router', rule: 'blend', reader: 'softmax', slots: 256, k: 32 },
  mosa: { addressing: 'keep-best', rule: 'overwrite', reader: 'softmax', slots: 64 },
  'sliding-window': { addressing: 'ring', rule: 'overwrite', reader: 'softmax', slots: 256 },
};

/** The options that only some addressings take. */
const OWN_OPTIONS: Record<Addressing, string[]> = {
  features: ['order', 'normalization'],
  'product-keys': ['slots', 'k', 'scoring', 'chunk', 'adaptKeys', 'weights', 'seed', 'sampleKeys'],
  router: ['slots', 'k', 'divisor', 'weights', 'seed'],
  ring: ['slots'],
  'keep-best': ['slots', 'weights', 'seed'],
};
const SPECIAL_OPTIONS = [...new Set(Object.values(OWN_OPTIONS).flat())];

export const CHOICES = {
  addressing: Object.keys(OWN_OPTIONS) as Addressing[],
  rule: ['add', 'delta', 'blend', 'overwrite'],
  reader: ['weighted', 'softmax'],
  normalization: ['l2', 'sum', 'none'],
  scoring: ['dot', 'distance'],
} as const;
export const SLOT_OPTIONS = [
  'keyDimension',
  'valueDimension',
  'preset',
  'addressing',
  'rule',
  'reader',
  'standardize',
  'initialValues',
  ...SPECIAL_OPTIONS,
];
export const MOST_SLOTS = 1 << 24;
const PAGE_BYTES = 1024;

/** The values in a slot: its key if it holds one, its value, and then whether it is filled and its score. */
export function widthOf({ keyDimension, valueDimension, reader, addressing }: Design): number {
  const keyValues = reader === 'softmax' ? keyDimension + 1 : 0;
  return valueDimension + keyValues + Number(addressing === 'keep-best');
}

export function weightShape(layout: Design): [rows: number, columns: number] {
  const { addressing, scoring, slots, keyDimension } = layout;
  if (addressing === 'product-keys')
    return [2 * Math.sqrt(slots), keyDimension / (scoring === 'distance' ? 2 : 1)];
  return [addressing === 'router' ? slots : Number(addressing === 'keep-best'), keyDimension];
}

/** What is wrong with a combination, if anything is. */
export function faultOf(layout: Design): string | undefined {
  const { addressing, rule, reader, slots, keyDimension, scoring, chunk, adaptKeys } = layout;
  const [rows, columns] = weightShape(layout);
  if (!Number.isInteger(rows)) return `product keys need a square number of slots, not ${slots}.`;
  if (!Number.isInteger(columns))
    return `scoring "distance" cuts keys in half, so it needs an even keyDimension, not ${keyDimension}.`;
  if (reader === 'weighted' && (addressing === 'ring' || addressing === 'keep-best'))
    return `addressing "${addressing}" gives a query no slots, so it needs the reader "softmax".`;
  if (addressing === 'features' && rule === 'overwrite')
    return 'addressing "features" touches most slots, so it does not go with the rule "overwrite".';
  if (chunk > 1 && (rule !== 'delta' || addressing !== 'product-keys'))
    return `chunk needs the rule "delta", not "${rule}". Set it to 1.`;
  if (adaptKeys && (scoring !== 'distance' || addressing !== 'product-keys'))
    return 'adaptKeys needs scoring "distance".';
  return undefined;
}

export function readLayout(options: Fields): SlotLayout {
  const name = optionalOneOf(options.preset, 'preset', Object.keys(PRESETS) as SlotPreset[]);
  const named = name && PRESETS[name];
  const wanted = options.addressing ?? named?.addressing ?? 'features';
  const addressing = oneOf(wanted, 'addressing', CHOICES.addressing);
  const foreign = SPECIAL_OPTIONS.filter((option) => !OWN_OPTIONS[addressing].includes(option));
  const misplaced = firstGiven(options, foreign);
  if (misplaced) throw invalid(`${misplaced} does not go with addressing "${addressing}".`);
  if (named && named.addressing !== addressing)
    throw invalid(
      `this preset has the addressing "${named.addressing}", not "${addressing}". Leave one of them out.`,
    );
  const preset = named ?? Object.values(PRESETS).find((own) => own.addressing === addressing);
  const given: Fields = {
    ...preset,
    ...Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)),
  };

  const keyDimension = integer(given.keyDimension, 'keyDimension', 1, LIMITS.dimension);
  const order = optionalInteger(given.order, 'order', 1, 2 * keyDimension - 1) ?? 1;
  if (addressing === 'features') given.slots = 2 * keyDimension * order;
  const slots = integer(given.slots, 'slots', 1, MOST_SLOTS);
  const layout = {
    keyDimension,
    valueDimension: integer(given.valueDimension, 'valueDimension', 1, LIMITS.dimension),
    slots,
    addressing,
    rule: oneOf(given.rule, 'rule', CHOICES.rule),
    reader: oneOf(given.reader, 'reader', CHOICES.reader),
    normalization: oneOf(given.normalization ?? 'l2', 'normalization', CHOICES.normalization),
    scoring: oneOf(given.scoring ?? 'dot', 'scoring', CHOICES.scoring),
    k: optionalInteger(options.k, 'k', 1, slots) ?? Math.min(slots, preset?.k ?? 1),
    divisor: optionalNumber(given.divisor, 'divisor', 1e-3, 1e3) ?? 1,
    chunk: optionalInteger(given.chunk, 'chunk', 1, LIMITS.batchRows) ?? 1,
    adaptKeys: flag(given.adaptKeys, 'adaptKeys'),
    standardize: flag(given.standardize, 'standardize'),
  };
  const fault = faultOf(layout);
  if (fault) throw invalid(fault);
  checkCount(
    memoryBytesOf(layout),
    'bytes in such a memory',
    LIMITS.stateBytes,
    'Use fewer slots.',
  );
  return { ...layout, pageSlots: Math.ceil(PAGE_BYTES / (4 * widthOf(layout))) };
}

export function memoryBytesOf(layout: Design): number {
  const [rows, columns] = weightShape(layout);
  return 4 * (layout.slots * widthOf(layout) + rows * columns);
}
