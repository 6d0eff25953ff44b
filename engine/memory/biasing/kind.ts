import type { PhraseDesign } from '../../../rust-kernels/index.js';
import { among, listOf, mapOf, wholeNumber } from '../../../storage/shapes.js';
import { corrupt } from '../../../storage/storage-error.js';
import { invalid, mismatch, show } from '../../errors.js';
import { readName } from '../../input/settings.js';
import { type Fields, firstGiven, optionalInteger } from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import { shapeOf } from '../home.js';
import { type Creation, homeOf, type MemoryKind, type Site } from '../kind.js';
import { entryOf } from '../lifecycle.js';
import { BiasingCatalogue } from './catalogue.js';
import {
  BIASING_STATE,
  type BiasingState,
  loadModel,
  MODEL,
  type Model,
  MOST_CODES,
  PIECES,
  readDesign,
  readModel,
  storedModel,
} from './model.js';
import { Phrases } from './phrases.js';

type Made = Creation<PhraseDesign, BiasingState>;

const MODEL_OPTIONS = ['quantizer', 'groups', 'levels', 'projections', 'attention', 'backOff'];

function creation({ dimension, quantizer, groups, levels }: PhraseDesign, model: Model): Made {
  const { pieces, contents } = storedModel(model);
  return { settings: { dimension, quantizer, groups, levels }, state: { pieces }, contents };
}

function readLikeness(given: Fields): (site: Site) => Promise<Made> {
  const like = readName(given.like, 'memory');
  const dimension = optionalInteger(given.dimension, 'dimension', 1, LIMITS.fittedDimension);
  const other = firstGiven(given, MODEL_OPTIONS);
  if (other) throw invalid(`like copies the whole model of ${show(like)}, so leave ${other} out.`);
  return async (site) => {
    const home = await homeOf(BIASING_CATALOGUE, site, entryOf(BIASING_CATALOGUE.name, site, like));
    if (dimension === undefined || dimension === home.settings.dimension)
      return creation(home.settings, await loadModel(home));
    throw mismatch(
      `dimension is ${dimension}, but memory ${show(like)} holds ${home.settings.dimension}.`,
    );
  };
}

export const BIASING_CATALOGUE: MemoryKind<PhraseDesign, BiasingState, BiasingCatalogue> = {
  name: 'BiasingCatalogue',
  options: ['dimension', ...MODEL_OPTIONS, 'like'],
  identity: ['dimension'],
  settingsShape: mapOf({
    dimension: wholeNumber(1, LIMITS.fittedDimension),
    quantizer: among('fsq', 'pq'),
    groups: wholeNumber(1, MOST_CODES),
    levels: listOf(wholeNumber(2, 16), 1),
  }),
  stateShape: BIASING_STATE,
  emptyState: { pieces: [], pages: 0, phrases: 0 },

  read(given, name) {
    if (given.like !== undefined) return readLikeness(given);
    const design = readDesign(given);
    const model = readModel(given, design, shapeOf(name, design.dimension));
    return async (site) => creation(design, await model(site));
  },

  load: async (home) => new BiasingCatalogue(await Phrases.open(home)),

  async check(home) {
    const phrases = await Phrases.open(home);
    for (const slots of phrases.slots()) {
      await phrases.embeddingsOf(slots);
      if ((await phrases.slotsOf(slots.map((slot) => phrases.phraseAt(slot)))).includes(undefined))
        throw corrupt('the slot of a phrase is missing');
    }
    return phrases.count;
  },

  async salvage(home) {
    const before = home.records.state;
    const stored = await home.records.getMany(MODEL, PIECES);
    const left = PIECES.filter((_, at) => stored[at]);
    const phrases = new Phrases(home, await loadModel(home, left));
    await phrases.rebuild();
    const lost = before.pieces
      .filter((piece) => !phrases.model[piece])
      .map((piece) => `The model has lost its "${piece}".`);
    if (before.phrases > phrases.count)
      lost.push(`${before.phrases - phrases.count} phrases are lost.`);
    return lost;
  },
};
