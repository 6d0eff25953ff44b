// The ratios that the tables and the targets of the `requests` section share.
import type { RequestName } from '../requests/catalogue.js';
import type { Result } from '../results.js';
import type { EngineRequests } from '../sections/requests.js';

export const WRITE_RATIO_LABEL = 'A write before each filtered search ÷ the two timed apart';

export function engineIn({ data }: Result<'requests'>, name: string): EngineRequests | undefined {
  return data.find((engine) => engine.name === name);
}

export function rateOf(engine: EngineRequests | undefined, name: RequestName): number | undefined {
  return engine?.requests[name]?.rate;
}

export function divide(
  numerator: number | undefined,
  denominator: number | undefined,
): number | undefined {
  return numerator === undefined || denominator === undefined ? undefined : numerator / denominator;
}

/** 1 if a write and a search take as long in turn as they do apart, and less if they take longer. */
export function writeRatio(engine: EngineRequests | undefined): number | undefined {
  const write = rateOf(engine, 'write');
  const search = rateOf(engine, 'searchApart');
  if (write === undefined || search === undefined) return undefined;
  return divide(rateOf(engine, 'writeThenSearch'), 1 / (1 / write + 1 / search));
}
