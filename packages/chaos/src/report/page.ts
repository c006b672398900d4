// The report of a run: one page that needs no script and no other file.
import type { Findings, Run } from '../processes/findings.js';
import { html, type Markup } from './markup.js';
import { timeline } from './timeline.js';

const STYLE = html`
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
body { max-width: 1110px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } .passed { color: #1a8a4a } .failed { color: #d62f2f } .interrupted { color: #b07800 }
pre { white-space: pre-wrap; overflow-wrap: anywhere; padding: .7em 1em; background: #8882 }
table { border-collapse: collapse } th, td { text-align: left; padding: .15em 1.5em .15em 0; vertical-align: top }
th { border-bottom: 1px solid #8888 } td:not(:last-child) { white-space: nowrap }
svg text { font-size: 12px; fill: currentColor } svg .heading { font-weight: 600 }
.grid { stroke: #8883 } .slowest { stroke: #3a7bd599 } .median { fill: #3a7bd5 } .unanswered { fill: #d62f2f }
.problem { stroke: #d62f2f; stroke-width: 3; stroke-dasharray: 6 3 }
.kill, .kill-all, .pause, .partition, .one-way, .delay, .lose-replies, .client-flood { fill: var(--tint) }
.kill { --tint: #d55e00 } .kill-all { --tint: #8b1a1a } .pause { --tint: #e6b400 } .partition { --tint: #7b4fb5 }
.one-way { --tint: #cc79a7 } .delay { --tint: #56b4e9 } .lose-replies { --tint: #009e73 } .client-flood { --tint: #888 }
.key { border-left: 1em solid var(--tint); padding-left: .4em; margin-right: 1.2em; white-space: nowrap }`;

export function summaryOf({ calls, episodes, height, views, promise }: Findings): string {
  const answers = `${calls.answered} calls answered, ${calls.unknown} unknown, ${calls.unavailable} unavailable`;
  const log = `height ${height}, view ${views.at(-1)?.view ?? 0}`;
  return `${answers}; faults: ${episodes.length}; ${log}; within the promise "${promise}"`;
}

export function replicaRows({ replicas }: Findings): string[][] {
  const rows = replicas.map(({ id, behaviour, accused, peakMemoryBytes: bytes }) => {
    return [id, behaviour, accused ? 'yes' : 'no', bytes === null ? 'unknown' : `${Math.round(bytes / 2 ** 20)} MiB`];
  });
  return [['replica', 'behaviour', 'accused', 'peak memory'], ...rows];
}

function table([head = [], ...rows]: readonly (readonly string[])[]): Markup {
  const body = rows.map((row) => html`<tr>${row.map((cell) => html`<td>${cell}</td>`)}</tr>\n`);
  return html`<table><tr>${head.map((cell) => html`<th>${cell}</th>`)}</tr>\n${body}</table>`;
}

/** `command` repeats the run. */
export function reportPage(run: Run, command: string): string {
  const { findings } = run;
  const { verdict, problems, episodes } = findings;
  const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`;
  const faults = episodes.map(({ fromMs, toMs, description }) => [
    seconds(fromMs),
    seconds(toMs - fromMs),
    description,
  ]);
  const kinds = [...new Set(episodes.map(({ kind }) => kind))].sort();
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>strongkv chaos run: ${verdict}</title><style>${STYLE}</style></head><body>
<h1>Chaos run: <span class="${verdict}">${verdict}</span></h1>
<p>${summaryOf(findings)}.</p>
<pre>${command}</pre>
${problems.map(({ check, message }) => html`<h2 class="failed">Failed check: ${check}</h2><pre>${message}</pre>\n`)}
<h2>Timeline</h2>
<p>${kinds.map((kind) => html`<span class="key ${kind}">${kind}</span> `)}</p>
${timeline(run)}
<h2>Replicas</h2>
${table(replicaRows(findings))}
<h2>Faults</h2>
${faults.length > 0 ? table([['at', 'for', 'what'], ...faults]) : 'None.'}
</body></html>
`.source;
}
