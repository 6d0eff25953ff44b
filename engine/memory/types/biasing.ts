import type { Vector } from '../../types.js';
import type { Matrix, Memory, MemoryClass, MemoryOptions } from './memory.js';

/** The affine maps of a model's grouped FSQ, each group's after the last's, as PyTorch's Linear holds them. */
export interface GroupProjections {
  /** groups × levels × (dimension / groups) */
  inputWeights: Matrix;
  /** groups × levels */
  inputBiases: Matrix;
  /** groups × (dimension / groups) × levels */
  outputWeights: Matrix;
  /** dimension */
  outputBiases: Matrix;
}

export interface BiasingOptions extends MemoryOptions {
  /** Of the embeddings and the frames. */
  dimension: number;
  /** Default: `'fsq'`. `'pq'` has a codebook of 4 bits for each of FSQ's levels, and so as many bytes. */
  quantizer?: 'fsq' | 'pq';
  /** Default: 16. */
  groups?: number;
  /** In each group, from 2 to 16. Each takes 4 bits. Default: `[8, 5, 5, 5]`. */
  levels?: readonly number[];
  /** From a trained model. Default: they are fitted when there are 2,048 phrases. */
  projections?: GroupProjections;
  /** The model's square matrices: Q = frames × query, K = embeddings × key, V = embeddings × value. Default: identities. */
  attention?: { query?: Matrix; key?: Matrix; value?: Matrix };
  /** The embedding of the entry that stands for no phrase. Default: there is none. */
  backOff?: Vector;
}

export interface BiasingCopyOptions extends MemoryOptions {
  /** The name of a catalogue whose quantizer, attention and back-off entry to copy. */
  like: string;
  /** It is checked against that catalogue's. */
  dimension?: number;
}

export interface ShortlistOptions {
  /** How many entries each frame picks. The back-off entry may be one of them. Default: 5. */
  k?: number;
  /**
   * How many phrases each frame's codes put forward, to be measured on their stored embeddings.
   * With 0 the codes alone decide, and nothing is read from disk. Default: 10 × k.
   */
  candidates?: number;
}

export interface ShortlistEntry {
  phrase: string;
  /** Its highest inner product with a frame that picked it. */
  score: number;
}

export interface BiasingAttention {
  /** A row for each frame, to be added to it. Zeros if there is no entry at all. */
  output: Float32Array;
  shortlist: ShortlistEntry[];
  /** For each frame, a weight for each of the shortlist, and last one for the back-off entry if there is one. */
  weights: Float32Array;
}

export interface BiasingStream {
  /** Takes the next frames of an utterance, and gives the shortlist of all its frames so far. */
  push(frames: Matrix): Promise<ShortlistEntry[]>;
}

export interface PromptOptions {
  /** Goes before the phrases, as it is. Default: `'Phrases that may be spoken: '`. */
  lead?: string;
  /** Phrases are left off the end to stay within this. Default: no limit. */
  maxCharacters?: number;
}

export interface BiasingStats {
  phrases: number;
  dimension: number;
  /** Null while phrases are scored on their embeddings. */
  quantizer: 'fsq' | 'pq' | null;
  /** For each phrase. */
  codeBytes: number;
  /** Of all the codes, and of those and the phrases' text. */
  codeMemoryBytes: number;
  memoryBytes: number;
}

/** Phrases that a speech recogniser is to favour, such as one user's contacts. */
export interface BiasingCatalogue extends Memory {
  readonly dimension: number;

  /** Stores all of the phrases or none. One that is there already gets its new embedding. */
  add(phrases: readonly string[], embeddings: Matrix): Promise<{ count: number }>;
  /** Gives the number removed. */
  remove(phrases: readonly string[]): Promise<number>;
  count(): Promise<number>;

  /** The union of each frame's best k phrases, best first. */
  shortlist(frames: Matrix, options?: ShortlistOptions): Promise<ShortlistEntry[]>;
  /** The same for an utterance that comes in chunks. */
  stream(options?: ShortlistOptions): BiasingStream;
  /** Exact cross-attention over the shortlist and the back-off entry. `scale` is 1/√dimension by default. */
  attend(
    frames: Matrix,
    options?: ShortlistOptions & { scale?: number },
  ): Promise<BiasingAttention>;
  /** Text for a language model, with each phrase as a JSON string on one line. Empty if there are none. */
  prompt(shortlist: readonly (ShortlistEntry | string)[], options?: PromptOptions): string;

  /**
   * Fits the projections afresh, to `embeddings` or else the stored ones, and encodes every phrase
   * again. With sample `frames`, it keeps best what those tell apart.
   */
  fit(options?: { embeddings?: Matrix; frames?: Matrix }): Promise<void>;
  /** (phrases − distinct codes) / phrases */
  collisionRate(): Promise<number>;
  stats(): Promise<BiasingStats>;
}

export interface BiasingCatalogueClass extends MemoryClass<
  BiasingCatalogue,
  BiasingOptions | BiasingCopyOptions
> {
  /** Each name, its first word, its last word, and the name with the last word first. None comes twice. */
  enumerateNames(names: readonly string[]): string[];
}
