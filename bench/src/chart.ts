// Draws an SVG chart: each ratio is a dot on a logarithmic scale, in front of the range that meets its target.
import { formatRatio, type RowResult, valueCell } from './comparison.js';

const WIDTH = 880;
const MARGIN = 20;
const PLOT = { left: 330, right: 730, top: 76 };
const ROW_HEIGHT = 48;

/** The chart has its own background, since a page's theme need not be the system's. */
const STYLE = `
  svg { --back: #ffffff; --ink: #1f2328; --faint: #59636e; --grid: #d1d9e0; --met: #1a7f37; --missed: #bc4c00 }
  @media (prefers-color-scheme: dark) {
    svg { --back: #0d1117; --ink: #e6edf3; --faint: #9198a1; --grid: #30363d; --met: #3fb950; --missed: #f0883e }
  }
  text { font: 14px system-ui, sans-serif; fill: var(--ink) }
  .back { fill: var(--back) }
  .title { font-size: 16px; font-weight: 600 }
  .note { font-size: 12px; fill: var(--faint) }
  .tick { text-anchor: middle }
  .grid { stroke: var(--grid) }
  .etcd { stroke: var(--faint); stroke-width: 1.5 }
  .target { fill: var(--met); opacity: 0.2 }
  .met { fill: var(--met); font-weight: 600 }
  .missed { fill: var(--missed); font-weight: 600 }
`;

type Scale = (ratio: number) => number;

export function chartOf(results: readonly RowResult[]): string {
  const powers = results.flatMap(({ ratio = 1, target }) => [ratio, target?.ratio ?? 1]).map(Math.log2);
  const [low, high] = [Math.floor(Math.min(0, ...powers) - 0.2), Math.ceil(Math.max(0, ...powers) + 0.2)];
  const x: Scale = (ratio) =>
    Math.round(PLOT.left + ((Math.log2(ratio) - low) / (high - low)) * (PLOT.right - PLOT.left));
  const bottom = PLOT.top + results.length * ROW_HEIGHT;
  const height = bottom + 36;
  const ticks = Array.from({ length: high - low + 1 }, (_, index) => 2 ** (low + index));
  const title = "strongkv's figure as a multiple of etcd's";
  const note = 'A dot in the shaded range meets its target. Less is better for times, and more for rates.';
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

function row({ title, unit, subject, baseline, ratio, target, isMet }: RowResult, y: number, x: Scale): string[] {
  if (ratio === undefined || target === undefined) return [];
  const [from, to] = target.bound === 'at least' ? [x(target.ratio), PLOT.right] : [PLOT.left, x(target.ratio)];
  const verdict = isMet ? 'met' : 'missed';
  return [
    text('', MARGIN, y - 3, title),
    text('note', MARGIN, y + 14, `${valueCell(subject, unit)} against ${valueCell(baseline, unit)}`),
    `<rect class="target" x="${from}" y="${y - 11}" width="${to - from}" height="22"/>`,
    `<circle class="${verdict}" cx="${x(ratio)}" cy="${y}" r="7"/>`,
    text(verdict, PLOT.right + MARGIN, y - 3, `${formatRatio(ratio)} ${verdict}`),
    text('note', PLOT.right + MARGIN, y + 14, `${target.bound} ${target.ratio}x`),
  ];
}

function text(classes: string, x: number, y: number, content: string): string {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text class="${classes}" x="${x}" y="${y}">${escaped}</text>`;
}
