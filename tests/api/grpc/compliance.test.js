// The tests of the embedded database again, through a server and its client.
import '../../fixtures/remote-transport.js';

import '../../engine/database.test.js';
import '../../engine/model.test.js';
import '../../engine/input/index-options.test.js';
import '../../engine/input/load.test.js';
import '../../engine/input/refusals.test.js';
import '../../engine/search/filters.test.js';
import '../../engine/search/results.test.js';
import '../../engine/store/concurrency.test.js';
import '../../engine/store/rows.test.js';
import '../../engine/upkeep/online.test.js';
