// strongkv beside etcd, in the work that most users have.
import { writeFile } from 'node:fs/promises';
import { chartOf } from '../chart.js';
import { compare, type Headings, type Row, reportOf } from '../comparison.js';
import type { Suite } from '../context.js';
import type { Setup } from '../systems/system.js';
import { type Load, VALUE_BYTES, type Work } from '../trial.js';

export const STRONGKV: Setup = { system: 'strongkv', replicas: 3 };
export const ETCD: Setup = { system: 'etcd', replicas: 3 };
export const BESIDE_ETCD: Headings = ['strongkv', 'etcd'];

export interface Job<Kind extends Work = Work> {
  readonly name: string;
  readonly title: string;
  readonly work: Kind;
}

function job(name: string, title: string, load: Partial<Load>): Job<Load> {
  return { name, title, work: { kind: 'put', unit: '/s', clients: 1, inFlight: 1, valueBytes: VALUE_BYTES, ...load } };
}

export const LATENCY = job('latency', 'one caller, median put latency', { unit: 'ms' });
export const PUTS = job('puts', 'puts, 512 in flight', { inFlight: 512 });
export const GETS = job('gets', 'linearizable gets, 512 in flight', { kind: 'get', inFlight: 512 });
export const TXNS = job('txns', 'transactions of 128 puts, 8 in flight', { kind: 'txn', unit: 'keys/s', inFlight: 8 });
export const CLIENTS = job('clients', '64 clients, one put each in flight', { clients: 64 });

function failover(replicas: number): Job {
  const title = `kill -9 to the next put, ${replicas} replicas`;
  return { name: `failover-${replicas}`, title, work: { kind: 'failover', unit: 'ms' } };
}

function row(given: Job, replicas = 3): Row {
  return { ...given, subject: { ...STRONGKV, replicas }, baseline: { ...ETCD, replicas } };
}

const ROWS = [
  row(LATENCY),
  row(job('cold', "the same in a new cluster's first 3 s", { unit: 'ms', firstMs: 3000 })),
  row(job('trickle', 'the same at 5 puts a second', { unit: 'ms', pauseMs: 200 })),
  row(PUTS),
  row(GETS),
  row(TXNS),
  row(CLIENTS),
  row(failover(3)),
  row(failover(4), 4),
];

export const main: Suite = {
  name: 'main',
  about: 'strongkv beside etcd',
  rowNames: ROWS.map(({ name }) => name),
  async run(context) {
    const results = await compare(ROWS, BESIDE_ETCD, context);
    if (context.options.chart) await writeFile(context.options.chart, chartOf(results));
    return reportOf(results, BESIDE_ETCD);
  },
};
