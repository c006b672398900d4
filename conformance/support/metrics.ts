import type { Store } from './store.js';

/** The sum of a Prometheus metric's series that have all these labels. */
export function metricIn(text: string, name: string, labels: Readonly<Record<string, string>> = {}): number {
  const wanted = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
  return text
    .split('\n')
    .filter((line) => line.startsWith(`${name}{`) || line.startsWith(`${name} `))
    .filter((line) => wanted.every((label) => line.includes(label)))
    .reduce((sum, line) => sum + Number(line.slice(line.lastIndexOf(' '))), 0);
}

/** How many calls of a method, such as `RangeStream`, have reached the store. Both stores count them under one name. */
export async function callsTo({ urls }: Store, method: string): Promise<number> {
  const pages = await Promise.all(urls.map(async (url) => (await fetch(`${url}/metrics`)).text()));
  return metricIn(pages.join('\n'), 'grpc_server_started_total', { grpc_method: method });
}
