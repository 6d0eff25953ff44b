import { ENGINES } from '../engines/roster.js';
import type { Mode } from '../sections/comparison.js';

export const ABSENT = '–';

export type Format = (value: number | undefined) => string;

function formatter(scale: number, unit: string, options: Intl.NumberFormatOptions): Format {
  const numbers = new Intl.NumberFormat('en-US', options);
  return (value) => (value === undefined ? ABSENT : numbers.format(value * scale) + unit);
}

const decimals = (count: number) => ({
  minimumFractionDigits: count,
  maximumFractionDigits: count,
});
const threeDigits = { maximumSignificantDigits: 3 };

export const count = formatter(1, '', decimals(0));
export const qps = formatter(1, '', threeDigits);
export const recall = formatter(1, '', decimals(3));
export const gain = formatter(1, '', { ...decimals(3), signDisplay: 'exceptZero' });
export const tenths = formatter(1, '', decimals(1));
export const exponent = formatter(1, '', decimals(2));
export const ratio = formatter(1, '×', decimals(2));
export const fineRatio = formatter(1, '×', threeDigits);
export const percent = formatter(100, '%', decimals(0));
export const finePercent = formatter(100, '%', decimals(2));
export const seconds = formatter(1, ' s', threeDigits);
export const minutes = formatter(1 / 60, ' min', threeDigits);
export const milliseconds = formatter(1e3, ' ms', threeDigits);
export const bytes = formatter(1, ' B', decimals(1));
export const kilobytes = formatter(1e-3, ' kB', threeDigits);
export const megabytes = formatter(1e-6, ' MB', threeDigits);
export const gigabytes = formatter(1e-9, ' GB', threeDigits);
export const gigabytesPerSecond = formatter(1e-9, ' GB/s', decimals(1));

export function mode({ single, threads }: Mode): string {
  return single ? 'one at a time' : `batch, ${threads} thread${threads > 1 ? 's' : ''}`;
}

export function engine(name: string): string {
  return ENGINES.find((candidate) => candidate.name === name)?.label ?? name;
}
