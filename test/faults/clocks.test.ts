// Block time on real processes. Each check compares it with time that the test measured, so none rests on speed.
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoreClient } from '@strongkv/client';
import { leaseMarginMs } from '@strongkv/wire';
import { beforeAll, expect, it } from 'vitest';
import { PATIENT, Rig } from '../support/chaos-rig.js';
import { eventually, ROOT } from '../support/processes.js';

const DAY = 86_400_000;
const TTL_MS = 600_000;
const OUTAGE_MS = 4000;
const ALL = [0, 1, 2];

let rig: Rig;
let kv: StoreClient;

const subject = (index) => rig.testbed.subject(index);
const troublesOf = (index) => `${subject(index).options.dataDir}.troubles`;

function setClocks(...errorsMs) {
  for (const [index, clockMs] of errorsMs.entries()) {
    writeFileSync(`${troublesOf(index)}.new`, JSON.stringify({ clockMs }));
    renameSync(`${troublesOf(index)}.new`, troublesOf(index));
  }
}

function start(index) {
  const shim = `NODE_OPTIONS=--import=${join(ROOT, 'test/support/troubles.js')}`;
  return subject(index).start(['env', `TROUBLES=${troublesOf(index)}`, shim]);
}

/** What a lease is charged for `trouble`, less the real time that passed. */
async function overchargeMs(trouble) {
  const startMs = performance.now();
  const lease = await kv.lease({ ttlMs: TTL_MS, ...PATIENT });
  await trouble();
  await kv.put('k', 'v', { lease, ...PATIENT });
  const { remainingMs } = await lease.inspect(PATIENT);
  return TTL_MS - remainingMs - (performance.now() - startMs);
}

beforeAll(async () => {
  rig = await Rig.create({ replicas: 3 });
  setClocks(0, 3_600_000, -DAY);
  await Promise.all(ALL.map(start));
  kv = rig.testbed.connect();
});

it('wall clocks that differ, and then all step forward, stop no write and shorten no lease', async () => {
  const stepForward = async () => {
    setClocks(30 * DAY, 30 * DAY, 30 * DAY);
    await eventually(async () => {
      await kv.put('k', 'v', PATIENT);
      expect((await kv.activity(0)).blocks[0].timeMs).toBeGreaterThan(Date.now() + DAY);
    });
  };
  expect(await overchargeMs(stepForward)).toBeLessThan(leaseMarginMs(kv.cluster));
});

it('a lease that nobody renews ends although the wall clocks step back', async () => {
  const { id } = await kv.lease({ ttlMs: 1, ...PATIENT });
  setClocks(-DAY, -DAY, -DAY);
  await eventually(async () => expect(await kv.leases.list(PATIENT)).not.toContain(id));
});

it('an outage costs a lease no time', async () => {
  const outage = async () => {
    await Promise.all([1, 2].map((index) => subject(index).kill()));
    await sleep(OUTAGE_MS);
    await Promise.all([1, 2].map(start));
  };
  expect(await overchargeMs(outage)).toBeLessThan(leaseMarginMs(kv.cluster) - OUTAGE_MS);
});

it('replicas connect although each round trip between them takes 4 s', async () => {
  const slow = await Rig.create({ replicas: 2, faults: 0 });
  for (const from of [0, 1]) slow.testbed.network.impair({ from: [from], to: [1 - from], effect: { delayMs: 2000 } });
  await slow.testbed.start(slow.testbed.subjects);
  await eventually(async () => {
    const metrics = await (await fetch(`http://${slow.addressOf(0)}/metrics`)).text();
    expect(metrics).toMatch(/^strongkv_connected_peers 1$/m);
  });
});
