// Draws recall against QPS as SVG. A charting library would outweigh the rest of the package.
import type { CurvePoint } from './recall-curve.js';

const [LEFT, RIGHT, TOP, BOTTOM] = [90, 620, 50, 340];
const SERIES = [
  { speed: 'batchQps', label: 'in a batch', colour: '#d55e00' },
  { speed: 'singleQps', label: 'one at a time', colour: '#0072b2' },
] as const;

const escaped = (text: string): string =>
  text.replace(/\p{Cc}/gu, ' ').replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
const label = (x: number, y: number, text: string, style = 'text-anchor="middle"'): string =>
  `<text x="${x}" y="${y}" ${style}>${escaped(text)}</text>`;
const rule = (path: string): string => `<path d="${path}" stroke="#e4e4e4"/>`;

export function curvePlot(title: string, k: number, points: CurvePoint[]): string {
  const powers = points.flatMap((point) => SERIES.map(({ speed }) => Math.log10(point[speed])));
  const [low, high] = [Math.floor(Math.min(...powers)), Math.floor(Math.max(...powers)) + 1];
  const firstTenth = Math.min(9, Math.floor(10 * Math.min(...points.map(({ recall }) => recall))));
  const x = (recall: number): number =>
    Math.round(LEFT + ((RIGHT - LEFT) * (10 * recall - firstTenth)) / (10 - firstTenth));
  const y = (power: number): number =>
    Math.round(BOTTOM - ((BOTTOM - TOP) * (power - low)) / (high - low));

  const parts = [
    label(LEFT, 28, title, 'font-weight="bold" font-size="15"'),
    label((LEFT + RIGHT) / 2, BOTTOM + 42, `Measured recall@${k}`),
  ];
  parts.push(
    label(
      -(TOP + BOTTOM) / 2,
      18,
      'Queries a second (log scale)',
      'text-anchor="middle" transform="rotate(-90)"',
    ),
  );
  for (let tenth = firstTenth; tenth <= 10; tenth++)
    parts.push(
      rule(`M${x(tenth / 10)} ${TOP}V${BOTTOM}`),
      label(x(tenth / 10), BOTTOM + 20, (tenth / 10).toFixed(1)),
    );
  for (let power = low; power <= high; power++)
    parts.push(
      rule(`M${LEFT} ${y(power)}H${RIGHT}`),
      label(LEFT - 8, y(power) + 4, (10 ** power).toLocaleString('en-US'), 'text-anchor="end"'),
    );
  SERIES.forEach(({ speed, label: name, colour }, at) => {
    const places = points.map((point) => [x(point.recall), y(Math.log10(point[speed]))]);
    parts.push(
      `<polyline points="${places.join(' ')}" fill="none" stroke="${colour}" stroke-width="2"/>`,
      ...places.map(([cx, cy]) => `<circle cx="${cx}" cy="${cy}" r="4" fill="${colour}"/>`),
      label(LEFT + 12, BOTTOM - 30 + 18 * at, name, `fill="${colour}"`),
    );
  });
  const frame =
    '<svg xmlns="http://www.w3.org/2000/svg" width="650" height="400" font-family="sans-serif" font-size="12">';
  return [frame, '<rect width="100%" height="100%" fill="white"/>', ...parts, '</svg>\n'].join(
    '\n',
  );
}
