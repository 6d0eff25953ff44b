// The front door to the embedded database.
export { observedRecalls, open } from './database/database.js';
export { lockFile } from './database/resources.js';
export { repair } from './integrity/repair.js';
export { verify } from './integrity/verify.js';
export { recallAgainst, TIE_DEPTH } from './search/diagnosis.js';
export { composeSearch, isComposed, searchEach } from './search/composed.js';
export { comparePositions, compareScalars, positionOf, spellScalar } from './search/order.js';
export { Listing, SHARD_IDENTITY } from './search/pages.js';
