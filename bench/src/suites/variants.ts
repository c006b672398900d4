// The main suite's work, with one thing changed.
import { byteSize } from '@strongkv/cli';
import { comparison, type Row } from '../comparison.js';
import type { Suite } from '../context.js';
import type { Setup } from '../systems/system.js';
import { BESIDE_ETCD, CLIENTS, ETCD, GETS, type Job, LATENCY, PUTS, STRONGKV, TXNS } from './main.js';

const KIB = 1024;
const MIB = 1024 * KIB;
const DELAY_MS = 20;
const VALUE_SIZES = [16, 256, 4 * KIB, 64 * KIB, MIB];
const BYTES_IN_FLIGHT = 8 * MIB;
/** Above all that the warm-up and the timed part may write. */
const LARGE_QUOTA = { quotaBytes: 8 * 1024 * MIB };
const GATEWAY: Setup = { ...STRONGKV, system: 'gateway' };
const SLOW_SYNC_MS = 200;

function rows(jobs: readonly Job[], subject: Setup, baseline: Setup): Row[] {
  return jobs.map((job) => ({ ...job, subject, baseline }));
}

function atSize(job: Job, replicas: number): Job {
  return { ...job, name: `${job.name}-${replicas}`, title: `${job.title}, n = ${replicas}` };
}

const sizes = [LATENCY, PUTS, GETS].flatMap((job) =>
  [4, 5, 7].map((replicas) => ({ ...atSize(job, replicas), subject: { ...STRONGKV, replicas }, baseline: STRONGKV })),
);

const OUTAGES = [
  { name: '3', title: 'one of 3', replicas: 3, down: [1] },
  { name: '3-sender', title: 'the sender of 3', replicas: 3, down: [0] },
  { name: '4', title: 'one of 4', replicas: 4, down: [1] },
  { name: '5', title: 'two of 5', replicas: 5, down: [1, 2] },
  { name: '5-sender', title: 'the sender and one more of 5', replicas: 5, down: [0, 1] },
];

const down = OUTAGES.flatMap(({ name, title, replicas, down }) =>
  [LATENCY, PUTS, GETS].map(
    (job): Row => ({
      name: `${job.name}-${name}`,
      title: `${job.title}, without ${title}`,
      work: job.work,
      subject: { ...STRONGKV, replicas, down },
      baseline: { ...STRONGKV, replicas },
    }),
  ),
);

const slowDisks = ['sender', 'other'].map(
  (name, member): Row => ({
    name,
    title: `${LATENCY.title}, with the ${name}'s disk slow`,
    work: LATENCY.work,
    subject: { ...STRONGKV, slowDisk: { member, syncMs: SLOW_SYNC_MS } },
    baseline: STRONGKV,
  }),
);

const values = VALUE_SIZES.map((valueBytes): Row => {
  const inFlight = Math.min(PUTS.work.inFlight, BYTES_IN_FLIGHT / valueBytes);
  const size = byteSize(valueBytes).replace('.0', '');
  return {
    name: size.replace(' ', ''),
    title: `puts of ${size}, ${inFlight} in flight`,
    work: { ...PUTS.work, inFlight, valueBytes },
    subject: { ...STRONGKV, ...LARGE_QUOTA },
    baseline: { ...ETCD, ...LARGE_QUOTA },
  };
});

const LOADS = [LATENCY, PUTS, GETS, TXNS, CLIENTS];

export const VARIANTS: readonly Suite[] = [
  comparison('sizes', 'four, five and seven replicas beside three', ['n replicas', '3 replicas'], sizes),
  comparison('down', 'as many replicas are down as may be', ['some down', 'all up'], down),
  comparison('slow-disk', `one disk of three takes ${SLOW_SYNC_MS} ms to sync`, ['one slow', 'all quick'], slowDisks),
  comparison(
    'phases',
    'all t+1 phases for every block, as with --no-early-stop',
    ['all phases', 'early stop'],
    rows([LATENCY, PUTS], { ...STRONGKV, earlyStop: false }, STRONGKV),
  ),
  comparison(
    'delay',
    `${DELAY_MS} ms each way on every link, by proxies in the load process`,
    BESIDE_ETCD,
    rows([LATENCY, PUTS, GETS], { ...STRONGKV, delayMs: DELAY_MS }, { ...ETCD, delayMs: DELAY_MS }),
  ),
  comparison('values', 'values of 16 B to 1 MiB', BESIDE_ETCD, values),
  comparison(
    'gateway',
    "etcd's gRPC client at the gateway, beside the SDK",
    ['gateway', 'SDK'],
    rows(LOADS, GATEWAY, STRONGKV),
  ),
  comparison(
    'gateway-etcd',
    'the same client at the gateway and at etcd',
    ['gateway', 'etcd'],
    rows(LOADS, GATEWAY, ETCD),
  ),
];
