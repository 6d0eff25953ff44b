import type { IndexOptions, OptimizeResult } from 'nearlist';

export type QuantizerName = NonNullable<IndexOptions['quantizer']>;
export type LearningResult = OptimizeResult['learned'][number];
export type LearningMethod = LearningResult['method'];
