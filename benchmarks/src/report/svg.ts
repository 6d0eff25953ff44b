import { parse, View } from 'vega';
import { compile, type Config, type TopLevelSpec } from 'vega-lite';

/** Okabe and Ito's colours, which colour-blind readers can tell apart. */
export const COLOURS = [
  '#d55e00',
  '#0072b2',
  '#009e73',
  '#56b4e9',
  '#cc79a7',
  '#777777',
  '#e69f00',
  '#000000',
  '#f0e442',
];
export const SHAPES = [
  'circle',
  'square',
  'diamond',
  'triangle-up',
  'triangle-down',
  'cross',
  'triangle-right',
  'triangle-left',
  'wedge',
];

const STYLE: Config = {
  background: 'white',
  padding: 12,
  axis: { gridColor: '#e8e8e8', titleFontWeight: 'normal', labelFontSize: 11, titleFontSize: 12 },
  legend: { orient: 'bottom', labelFontSize: 12 },
};

export function toSvg(spec: TopLevelSpec): Promise<string> {
  return new View(parse(compile(spec, { config: STYLE }).spec), { renderer: 'none' }).toSVG();
}
