import { kernels, type SlotLayout } from '../../../rust-kernels/index.js';
import { bytesOf } from '../../../storage/memory-records.js';
import { among, isFlag, isNumber, mapOf, wholeNumber } from '../../../storage/shapes.js';
import { invalid } from '../../errors.js';
import { type Fields, optionalInteger } from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import { shapeOf } from '../home.js';
import type { MemoryKind, Site } from '../kind.js';
import { optionalSized, readMatrix } from '../matrices.js';
import {
  CHOICES,
  faultOf,
  memoryBytesOf,
  MOST_SLOTS,
  readLayout,
  SLOT_OPTIONS,
  weightShape,
} from './layout.js';
import { SlotMemory } from './slot-memory.js';
import { IDS, pageContents, PAGES, SLOT_STATE, type SlotState, State, WEIGHTS } from './state.js';

const FIELDS = mapOf({
  keyDimension: wholeNumber(1, LIMITS.dimension),
  valueDimension: wholeNumber(1, LIMITS.dimension),
  slots: wholeNumber(1, MOST_SLOTS),
  ...Object.fromEntries(
    Object.entries(CHOICES).map(([name, choices]) => [name, among(...choices)]),
  ),
  k: wholeNumber(1, MOST_SLOTS),
  divisor: isNumber,
  chunk: wholeNumber(1, LIMITS.batchRows),
  adaptKeys: isFlag,
  standardize: isFlag,
  pageSlots: wholeNumber(1, MOST_SLOTS),
});

function readWeights(
  given: Fields,
  layout: SlotLayout,
  name: string,
): (site: Site) => Promise<Float32Array> {
  const [rows, columns] = weightShape(layout);
  const sources = ['weights', 'seed', 'sampleKeys'].filter((option) => given[option] !== undefined);
  if (sources.length > 1)
    throw invalid(`${sources.join(' and ')} each decide the weights. Give only one.`);
  const weights = optionalSized(given.weights, rows, shapeOf(name, columns), 'weights');
  const seed = optionalInteger(given.seed, 'seed', 0, 2 ** 32 - 1) ?? 0;
  const { keyDimension, scoring } = layout;
  const sample = readMatrix(given.sampleKeys ?? [], shapeOf(name, keyDimension), 'sampleKeys');
  const isUsable = scoring === 'distance' && sample.length >= (rows / 2) * keyDimension;
  if (given.sampleKeys !== undefined && !isUsable)
    throw invalid(`sampleKeys needs scoring "distance", and at least ${rows / 2} keys.`);
  return async ({ resources }) =>
    weights ?? kernels().firstSlotWeights(resources.workers, resources.simd, layout, seed, sample);
}

export const SLOT_MEMORY: MemoryKind<SlotLayout, SlotState, SlotMemory> = {
  name: 'SlotMemory',
  options: SLOT_OPTIONS,
  identity: ['keyDimension', 'valueDimension', 'addressing', 'rule', 'slots'],
  settingsShape: (value) =>
    FIELDS(value) &&
    !faultOf(value as SlotLayout) &&
    memoryBytesOf(value as SlotLayout) <= LIMITS.stateBytes,
  stateShape: SLOT_STATE,
  emptyState: { written: 0, pages: 0, ids: 0 },

  read(given, name) {
    const settings = readLayout(given);
    if (given.initialValues !== undefined && settings.reader !== 'weighted')
      throw invalid('initialValues needs the reader "weighted".');
    const shape = shapeOf(name, settings.valueDimension);
    const values = optionalSized(given.initialValues, settings.slots, shape, 'initialValues');
    const weightsOf = readWeights(given, settings, name);
    const pages = values ? Math.ceil(settings.slots / settings.pageSlots) : 0;
    return async (site) => {
      const weights = await weightsOf(site);
      const contents = values ? [...pageContents(settings, Array(pages).keys(), values)] : [];
      if (weights.length > 0) contents.push([WEIGHTS, 0, bytesOf(weights)]);
      return { settings, state: { pages }, contents };
    };
  },

  load: async (home) => new SlotMemory(await State.open(home)),
  check: (home) => State.open(home).then(() => home.settings.slots),

  async salvage({ records }) {
    const before = records.state;
    const pages = (await records.numbers(PAGES, 0)).length;
    const forgets =
      (await records.numbers(IDS, 0)).length !== Math.min(before.ids, LIMITS.writeIds);
    if (forgets) await records.erase(IDS);
    await records.commit({ pages, ids: forgets ? 0 : before.ids });
    const lost = before.pages - pages;
    return [
      ...(lost > 0 ? [`${lost} pages of slots are lost, and hold zeros now.`] : []),
      ...(forgets ? ['The ids of its writes are lost, so a retry would be applied again.'] : []),
    ];
  },
};
