import { release } from '../engines/release.js';
import { nearlist, zvec } from '../engines/roster.js';
import { REQUEST_NAMES, type RequestName, REQUESTS } from '../requests/catalogue.js';
import type { Result } from '../results.js';
import type { EngineRequests } from '../sections/requests.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { atLeast, atMost, type Check, OVER_RELEASE, RECALL_SLACK } from './check.js';
import * as format from './format.js';
import { divide, engineIn, rateOf, WRITE_RATIO_LABEL, writeRatio } from './request-figures.js';

type Bounds = [RequestName, number][];

const OVER_IDS_ONLY: Bounds = [
  ['metadata', 0.5],
  ['vectors', 0.5],
  ['get', 0.7],
  ['tenant', 0.3],
  ['time', 0.3],
  ['tenantAndPrice', 0.2],
];

const OVER_THE_RELEASE: Bounds = [
  ['ids', OVER_RELEASE],
  ['batch', OVER_RELEASE],
  ['exact', 4],
];

const AGAINST_ZVEC: RequestName[] = [
  'ids',
  ...OVER_IDS_ONLY.map(([name]) => name),
  'writeThenSearch',
  'mixed',
];
const OVER_ZVEC = 4;

export function requestChecks(result: Result<'requests'>): Check[] {
  const ours = engineIn(result, nearlist.name);
  if (!ours) return [];
  const faster = (name: RequestName, peer: string, bound: number) =>
    atLeast(
      `${REQUESTS[name].label} ÷ ${format.engine(peer)}`,
      divide(rateOf(ours, name), rateOf(engineIn(result, peer), name)),
      bound,
      format.ratio,
    );
  return [
    ...OVER_IDS_ONLY.map(([name, bound]) =>
      atLeast(
        `${REQUESTS[name].label} ÷ ids only`,
        divide(rateOf(ours, name), rateOf(ours, 'ids')),
        bound,
        format.ratio,
      ),
    ),
    atLeast(WRITE_RATIO_LABEL, writeRatio(ours), 0.7, format.ratio),
    atLeast(
      'Least recall of any request',
      leastRecall(ours),
      MAIN_GOAL.recall - RECALL_SLACK,
      format.recall,
    ),
    ...AGAINST_ZVEC.map((name) => faster(name, zvec.name, OVER_ZVEC)),
    ...OVER_THE_RELEASE.map(([name, bound]) => faster(name, release.name, bound)),
    ...costChecks(ours, engineIn(result, release.name)),
  ];
}

function leastRecall({ requests }: EngineRequests): number {
  return Math.min(...REQUEST_NAMES.map((name) => requests[name]?.recall ?? 1));
}

function costChecks(ours: EngineRequests, released: EngineRequests | undefined): Check[] {
  const ratioAtMost = (
    measure: string,
    value: number | undefined,
    other: number | undefined,
    bound: number,
  ) => atMost(measure, divide(value, other), bound, format.ratio);
  return [
    atMost(
      'Opening with metadata, to the first answer',
      ours.openSeconds,
      0.05,
      format.milliseconds,
    ),
    ratioAtMost(
      'Opening ten times the rows ÷ opening',
      ours.tenfoldOpenSeconds,
      ours.openSeconds,
      3,
    ),
    ratioAtMost(
      `Loading and indexing time ÷ ${release.label}`,
      ours.build.seconds,
      released?.build.seconds,
      1.2,
    ),
    ratioAtMost(`Disk ÷ ${release.label}`, ours.build.diskBytes, released?.build.diskBytes, 2.2),
    ratioAtMost(
      "First opening of the release's database ÷ the release's own",
      ours.firstOpenSeconds,
      released?.firstOpenSeconds,
      1,
    ),
  ];
}
