// npm run test:cluster runs these, since they need a NATS server.
import { natsServer } from '../../dist/examples/nats-server.js';

export default async () => ({
  files: ['tests/cluster/*.cluster.js'],
  environmentVariables: { NATS_SERVER: await natsServer() },
  serial: true,
  concurrency: 3,
  workerThreads: false,
  timeout: '3m',
});
