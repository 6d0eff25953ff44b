// The tests of the embedded database again, through a cluster and its client.
import './fixtures/transport.js';

import '../fixtures/compliance.js';
