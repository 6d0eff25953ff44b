// npm run test:kill -- [rounds] [seed]
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { killLoop } from './rounds.js';

const [rounds = 1000, seed = 1] = process.argv.slice(2).map(Number);
const folder = await mkdtemp(join(tmpdir(), 'nearlist-kill-'));
console.log(`Working in ${folder}, which is kept if a round fails.`);
const kills = await killLoop(folder, rounds, seed, (round) => {
  if ((round + 1) % 50 === 0) console.log(`${round + 1} rounds`);
});
await rm(folder, { recursive: true });
console.log(`${rounds} kills lost nothing. Under way at the time:`, kills);
