// Draws an SVG chart: each ratio is a bar on a logarithmic scale, to the right where strongkv is the faster.
import { formatRatio, type RowResult, valueCell } from './comparison.js';

import { isRate } from './trial.js';

const WIDTH = 880;
const MARGIN = 20;
const PLOT = { left: 330, right: 730, top: 76 };
const ROW_HEIGHT = 48;

/** The chart has its own background, since a page's theme need not be the system's. */
const STYLE = `
  svg { --back: #ffffff; --ink: #1f2328; --faint: #59636e; --grid: #d1d9e0; --faster: #1a7f37; --slower: #bc4c00 }
  @media (prefers-color-scheme: dark) {
    svg { --back: #0d1117; --ink: #e6edf3; --faint: #9198a1; --grid: #30363d; --faster: #3fb950; --slower: #f0883e }
  }
  text { font: 14px system-ui, sans-serif; fill: var(--ink) }
  .back { fill: var(--back) }
  .title { font-size: 16px; font-weight: 600 }
  .note { font-size: 12px; fill: var(--faint) }
  .tick { text-anchor: middle }
  .grid { stroke: var(--grid) }
  .etcd { stroke: var(--faint); stroke-width: 1.5 }
  .faster { fill: var(--faster); font-weight: 600 }
  .slower { fill: var(--slower); font-weight: 600 }
`;

type Scale = (ratio: number) => number;

export function chartOf(results: readonly RowResult[]): string {
  const powers = results.map(speedOf).map(Math.log2);
  const [low, high] = [Math.floor(Math.min(0, ...powers) - 0.2), Math.ceil(Math.max(0, ...powers) + 0.2)];
  const x: Scale = (ratio) =>
    Math.round(PLOT.left + ((Math.log2(ratio) - low) / (high - low)) * (PLOT.right - PLOT.left));
  const bottom = PLOT.top + results.length * ROW_HEIGHT;
  const height = bottom + 36;
  const ticks = Array.from({ length: high - low + 1 }, (_, index) => 2 ** (low + index));
  const title = "strongkv's speed as a multiple of etcd's";
  const note = 'Right of the line, strongkv is faster. Left of it, etcd is.';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" height="${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}</style>`,
    `<rect class="back" width="${WIDTH}" height="${height}" rx="6"/>`,
    text('title', MARGIN, 30, title),
    text('note', MARGIN, 50, note),
    text('note tick', x(1), PLOT.top - 6, 'etcd'),
    ...ticks.flatMap((ratio) => [
      `<path class="${ratio === 1 ? 'etcd' : 'grid'}" d="M${x(ratio)} ${PLOT.top}V${bottom}"/>`,
      text('note tick', x(ratio), bottom + 18, ratio < 1 ? `1/${1 / ratio}` : `${ratio}x`),
    ]),
    ...results.flatMap((result, index) => row(result, PLOT.top + (index + 0.5) * ROW_HEIGHT, x)),
    '</svg>\n',
  ].join('\n');
}

const speedOf = ({ ratio = 1, unit }: RowResult): number => (isRate(unit) ? ratio : 1 / ratio);

function row(result: RowResult, y: number, x: Scale): string[] {
  const { title, unit, subject, baseline } = result;
  const speed = speedOf(result);
  const verdict = speed >= 1 ? 'faster' : 'slower';
  const [from, width] = [x(Math.min(1, speed)), Math.abs(x(speed) - x(1))];
  return [
    text('', MARGIN, y - 3, title),
    text('note', MARGIN, y + 14, `${valueCell(subject, unit)} against ${valueCell(baseline, unit)}`),
    `<rect class="${verdict}" x="${from}" y="${y - 9}" width="${width}" height="18"/>`,
    text(verdict, PLOT.right + MARGIN, y + 5, `${formatRatio(Math.max(speed, 1 / speed))} ${verdict}`),
  ];
}

function text(classes: string, x: number, y: number, content: string): string {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text class="${classes}" x="${x}" y="${y}">${escaped}</text>`;
}
