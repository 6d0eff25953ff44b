// The tests of the embedded database again, through a server and its client.
import '../../fixtures/remote-transport.js';

import '../../fixtures/compliance.js';
