// The report's one picture: faults, latency and calls on a shared axis of time.
import type { Findings, Run } from '../processes/findings.js';
import { html, type Markup } from './markup.js';

const LEFT = 190;
const PLOT_WIDTH = 900;
const RIGHT = LEFT + PLOT_WIDTH;
const LANE_HEIGHT = 22;
const PLOT_HEIGHT = 140;
const GAP = 36;
const MAX_COLUMNS = 180;
const MIN_COLUMN_MS = 250;
const LATENCY_MARKS_MS = [1, 10, 100, 1000, 10_000];
const TICK_SECONDS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600];

interface Column {
  readonly latencies: number[];
  unanswered: number;
}

type Scale = (ms: number) => number;

export function timeline(run: Run): Markup {
  const { findings } = run;
  const x: Scale = (ms) => LEFT + (PLOT_WIDTH * ms) / findings.endMs;
  const columns = columnsOf(run);
  const latencyTop = LANE_HEIGHT * (findings.replicas.length + 1) + GAP;
  const callsTop = latencyTop + PLOT_HEIGHT + GAP;
  const bottom = callsTop + PLOT_HEIGHT;
  const marks = findings.problems.map(({ check, atMs = findings.endMs }) => {
    return html`<path class="problem" d="M${x(atMs)} 0V${bottom}"><title>${check}</title></path>`;
  });
  return html`<svg viewBox="0 0 ${RIGHT + 20} ${bottom + 24}" role="img" aria-label="Timeline of the run">
${timeAxis(findings.endMs, x, bottom)}${lanes(findings, x)}${latencyPlot(columns, latencyTop)}
${callsPlot(columns, findings.endMs, callsTop)}${marks}</svg>`;
}

function columnsOf({ findings: { endMs }, history, refusedAt }: Run): Column[] {
  const length = Math.min(MAX_COLUMNS, Math.ceil(endMs / MIN_COLUMN_MS));
  const columns = Array.from({ length }, (): Column => ({ latencies: [], unanswered: 0 }));
  const count = (invokedAt: number, completedAt?: number): void => {
    const column = columns[Math.floor((length * invokedAt) / endMs)];
    if (completedAt !== undefined) column?.latencies.push(completedAt - invokedAt);
    else if (column) column.unanswered++;
  };
  for (const { invokedAt, completedAt } of history) count(invokedAt, completedAt);
  for (const invokedAt of refusedAt) count(invokedAt);
  for (const { latencies } of columns) latencies.sort((a, b) => a - b);
  return columns;
}

function timeAxis(endMs: number, x: Scale, bottom: number): Markup[] {
  const step = TICK_SECONDS.find((seconds) => endMs / seconds <= 12_000) ?? Math.ceil(endMs / 12_000);
  return Array.from({ length: Math.floor(endMs / 1000 / step) + 1 }, (_, index) => {
    const at = x(1000 * step * index);
    return html`<path class="grid" d="M${at} 0V${bottom}"/>
<text x="${at}" y="${bottom + 18}" text-anchor="middle">${step * index} s</text>`;
  });
}

const label = (text: string, y: number): Markup =>
  html`<text x="${LEFT - 8}" y="${y + 4}" text-anchor="end">${text}</text>`;
const rule = (text: string, y: number): Markup =>
  html`<path class="grid" d="M${LEFT} ${y}H${RIGHT}"/>${label(text, y)}`;
const heading = (text: string, top: number): Markup =>
  html`<text class="heading" x="${LEFT + 4}" y="${top - 8}">${text}</text>`;

function lanes({ replicas, episodes, views }: Findings, x: Scale): Markup {
  const middle = (lane: number): number => LANE_HEIGHT * (lane + 0.5);
  const names = replicas.map(({ id, behaviour }) => (behaviour === 'honest' ? id : `${id} (${behaviour})`));
  const bars = episodes.flatMap(({ kind, description, victims, fromMs, toMs }) =>
    victims.map((victim) => {
      const width = Math.max(1, x(toMs) - x(fromMs));
      return html`<rect class="${kind}" x="${x(fromMs)}" y="${middle(victim) - 8}" width="${width}" height="16">
<title>${description}</title></rect>`;
    }),
  );
  const changes = views.map(({ atMs, view }) => {
    return html`<circle class="median" cx="${x(atMs)}" cy="${middle(replicas.length)}" r="3">
<title>view ${view}</title></circle>`;
  });
  return html`${[...names, 'new views'].map((name, lane) => rule(name, middle(lane)))}${bars}${changes}`;
}

function latencyPlot(columns: readonly Column[], top: number): Markup {
  const decades = LATENCY_MARKS_MS.length - 1;
  const y: Scale = (ms) => top + PLOT_HEIGHT * (1 - Math.min(1, Math.log10(Math.max(1, ms)) / decades));
  const dots = columns.map(({ latencies }, index) => {
    const [median, slowest] = [latencies[latencies.length >> 1], latencies.at(-1)];
    if (median === undefined || slowest === undefined) return '';
    const at = LEFT + (PLOT_WIDTH * (index + 0.5)) / columns.length;
    return html`<path class="slowest" d="M${at} ${y(median)}V${y(slowest)}"/>
<circle class="median" cx="${at}" cy="${y(median)}" r="2"/>`;
  });
  const rules = LATENCY_MARKS_MS.map((ms) => rule(`${ms} ms`, y(ms)));
  return html`${heading('Latency, by when the call began: the median, and a line up to the slowest', top)}${rules}${dots}`;
}

function callsPlot(columns: readonly Column[], endMs: number, top: number): Markup {
  const most = Math.max(1, ...columns.map(({ latencies, unanswered }) => latencies.length + unanswered));
  const width = PLOT_WIDTH / columns.length;
  const bottom = top + PLOT_HEIGHT;
  const bars = columns.map(({ latencies, unanswered }, index) => {
    const answeredHeight = (PLOT_HEIGHT * latencies.length) / most;
    const unansweredHeight = unanswered && Math.max(3, (PLOT_HEIGHT * unanswered) / most);
    const bar = (name: string, y: number, height: number): Markup =>
      html`<rect class="${name}" x="${LEFT + width * index}" y="${y}" width="${width * 0.85}" height="${height}"/>`;
    const y = bottom - answeredHeight;
    return [bar('median', y, answeredHeight), bar('unanswered', y - unansweredHeight, unansweredHeight)];
  });
  const peak = Math.round((1000 * most * columns.length) / endMs);
  return html`${heading('Calls a second, with those that got no answer in red', top)}
${rule(`${peak}`, top)}${rule('0', bottom)}${bars}`;
}
