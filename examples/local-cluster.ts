// npm run cluster: "nearlist cluster local" in the cache, with a NATS server that is installed there.
import { cachePath } from './cache-folder.js';
import { natsServer } from './nats-server.js';

process.argv.splice(
  2,
  0,
  'cluster',
  'local',
  cachePath('cluster'),
  '--nats-server',
  await natsServer(),
);
await import('../api/cli/main.js');
