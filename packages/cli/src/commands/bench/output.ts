import type { Latencies, LoadResult } from '@strongkv/load';
import { byteSize, plural, rounded, table } from '../../output/print.js';
import type { Workload } from './bench.js';

export interface Measurement extends LoadResult {
  readonly workload: Workload;
  readonly clients: number;
  readonly inFlight: number;
  readonly valueBytes: number;
  readonly keysPerCall: number;
  readonly endedBy: 'duration' | 'count' | 'quota' | 'signal';
}

const ENDINGS = {
  duration: '',
  count: '',
  quota: ", stopped at half of the quota's free room",
  signal: ', interrupted',
};

export function describeBench(measurement: Measurement): string[] {
  const { workload, clients, inFlight, valueBytes, keysPerCall, perSecond, latencyMs, errors } = measurement;
  const { succeeded, failed, elapsedMs, endedBy } = measurement;
  const callers = `${plural(clients, 'client')} with ${inFlight} in flight`;
  const keyRate = workload === 'txn' ? `, ${rounded(perSecond * keysPerCall)} keys/s` : '';
  return table([
    ['work', `${workload}, values of ${byteSize(valueBytes)}, ${callers}`],
    ['calls', `${succeeded} succeeded and ${failed} failed in ${rounded(elapsedMs / 1000)} s${ENDINGS[endedBy]}`],
    ['rate', `${rounded(perSecond)} calls/s${keyRate}`],
    ...(latencyMs ? [['latency', describeLatencies(latencyMs)]] : []),
    ...Object.entries(errors).map(([code, { count, message }]) => ['error', `${count} ${code}, the first: ${message}`]),
  ]);
}

function describeLatencies({ min, p50, p90, p99, p999, max }: Latencies): string {
  const shown = Object.entries({ min, p50, p90, p99, 'p99.9': p999, max });
  return `${shown.map(([name, ms]) => `${name} ${rounded(ms)}`).join('  ')} ms`;
}
