import { kernels, type SlotLayout } from '../../../rust-kernels/index.js';
import { bytesOf, type Content } from '../../../storage/memory-records.js';
import { among, isCount, isFlag, isNumber, mapOf, wholeNumber } from '../../../storage/shapes.js';
import { invalid } from '../../errors.js';
import { type Fields, optionalInteger } from '../../input/values.js';
import type { Shape } from '../../input/vectors.js';
import { LIMITS } from '../../limits.js';
import type { MemoryKind, Site } from '../kind.js';
import { readMatrix, readSized } from '../matrices.js';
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
import { IDS, pageContents, PAGES, type SlotState, State, WEIGHTS } from './state.js';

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
  shapeOf: (dimension: number) => Shape,
): (site: Site) => Promise<Float32Array> {
  const [rows, columns] = weightShape(layout);
  const sources = ['weights', 'seed', 'sampleKeys'].filter((option) => given[option] !== undefined);
  if (sources.length > 1)
    throw invalid(`${sources.join(' and ')} each decide the weights. Give only one.`);
  const weights =
    given.weights === undefined
      ? undefined
      : readSized(given.weights, rows, shapeOf(columns), 'weights');
  const [seed, sample] = [
    optionalInteger(given.seed, 'seed', 0, 2 ** 32 - 1) ?? 0,
    readMatrix(given.sampleKeys ?? [], shapeOf(layout.keyDimension), 'sampleKeys'),
  ];
  if (
    given.sampleKeys !== undefined &&
    (layout.scoring !== 'distance' || sample.length < (rows / 2) * layout.keyDimension)
  )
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
  stateShape: mapOf({ written: isCount, pages: isCount, ids: isCount }),
  emptyState: { written: 0, pages: 0, ids: 0 },

  read(given, name) {
    const [settings, shapeOf] = [
      readLayout(given),
      (dimension: number): Shape => ({ name, noun: 'memory', dimension, metric: 'dot' }),
    ];
    if (given.initialValues !== undefined && settings.reader !== 'weighted')
      throw invalid('initialValues needs the reader "weighted".');
    const values =
      given.initialValues === undefined
        ? undefined
        : readSized(
            given.initialValues,
            settings.slots,
            shapeOf(settings.valueDimension),
            'initialValues',
          );
    const [weightsOf, pages] = [
      readWeights(given, settings, shapeOf),
      values ? Math.ceil(settings.slots / settings.pageSlots) : 0,
    ];
    return async (site) => {
      const [weights, contents] = [
        await weightsOf(site),
        values ? [...pageContents(settings, Array(pages).keys(), values)] : [],
      ];
      if (weights.length > 0) contents.push([WEIGHTS, 0, bytesOf(weights)] satisfies Content);
      return { settings, state: { pages }, contents };
    };
  },

  async load(home) {
    const state = await State.open(home);
    return { memory: new SlotMemory(state), free: () => state.slots.free() };
  },

  async check(home) {
    (await State.open(home)).slots.free();
    return home.settings.slots;
  },

  async salvage({ records }) {
    const [before, pages] = [records.state, (await records.numbers(PAGES, 0)).length];
    const forgets =
      (await records.numbers(IDS, 0)).length !== Math.min(before.ids, LIMITS.writeIds);
    if (forgets) await records.erase(IDS);
    await records.commit({ pages, ids: forgets ? 0 : before.ids });
    return [
      ...(pages < before.pages
        ? [`${before.pages - pages} pages of slots are lost, and hold zeros now.`]
        : []),
      ...(forgets ? ['The ids of its writes are lost, so a retry would be applied again.'] : []),
    ];
  },
};
