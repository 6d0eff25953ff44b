// The front door to the embedded database.
export { observedRecalls, open } from './database/database.js';
export { lockFile } from './database/resources.js';
export { repair } from './integrity/repair.js';
export { verify } from './integrity/verify.js';
export { recallAgainst, TIE_DEPTH } from './search/diagnosis.js';
