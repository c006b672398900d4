// Snapshots and repair in spelt-out scenarios, which reach moments that random ones seldom do.
import { expect, it } from 'vitest';
import type { Fault, Scenario } from '../src/simulator/scenarios/scenario.js';
import { simulate } from '../src/simulator/simulation.js';

const OFTEN: Scenario = {
  ...{ replicas: 4, faults: 1, earlyStop: true, promise: 'any-delay', liars: [], shaky: [3], changes: [] },
  ...{
    liarStyle: 'schemers',
    syncMs: 20,
    latency: 'low',
    clients: 2,
    callsPerClient: 12,
    stormMs: 5000,
    checkpointBytes: 256,
    events: [],
  },
};

const powerCut = (atMs: number, forMs: number): Fault => ({
  type: 'crash',
  atMs,
  forMs,
  replicas: [3],
  point: 'at once',
});

function timesOf(scenario: Scenario, pattern: RegExp): number[] {
  const times: number[] = [];
  const trace = (line: string): unknown => pattern.test(line) && times.push(Number.parseInt(line, 10));
  expect(simulate(1, { scenario, trace }).violation).toBeUndefined();
  return times;
}

it('a power cut at any point of a transfer, or of the rebuild after it, is harmless', () => {
  const away = powerCut(0, 3000);
  const [rebuiltMs = 0] = timesOf({ ...OFTEN, events: [away] }, /replica-3 rebuilds/);
  expect(rebuiltMs).toBeGreaterThan(3000);
  for (let atMs = 3001; atMs < rebuiltMs + 40; atMs += 30) {
    const { violation, counts } = simulate(1, { scenario: { ...OFTEN, events: [away, powerCut(atMs, 10)] } });
    expect([atMs, violation, counts.transfers > 0]).toEqual([atMs, undefined, true]);
  }
});

it('a lying sender cannot keep checkpoints from being certified', () => {
  for (const seed of [1, 2, 3]) {
    const { violation, counts } = simulate(seed, { scenario: { ...OFTEN, liars: [0] } });
    expect([violation, counts.checkpoints > 0]).toEqual([undefined, true]);
  }
});

it.each([
  { replicas: [3], remedy: 'fetches the snapshot' },
  { replicas: [0, 1, 2, 3], remedy: 'makes a snapshot' },
])('when $replicas lose the kept snapshot of an idle store, each says so and $remedy', ({ replicas, remedy }) => {
  const lossMs = 20_000;
  const events = replicas.map(
    (replica): Fault => ({ type: 'damage', atMs: lossMs, forMs: 0, replica, kind: 'snapshots' }),
  );
  const scenario = { ...OFTEN, stormMs: 30_000, events };
  for (const deed of ['finds its snapshot', remedy]) {
    const times = timesOf(scenario, new RegExp(`replica-\\d ${deed}`));
    expect(times.filter((atMs) => atMs >= lossMs && atMs < scenario.stormMs)).toHaveLength(replicas.length);
  }
});

it("a newcomer takes a lying sender's place by snapshot, while a member loses power", () => {
  const before = { members: [0, 1, 2, 3], observers: [], faults: 1, earlyStop: true };
  const changes = [
    { ...before, observers: [4] },
    { ...before, members: [4, 1, 2, 3] },
  ];
  const late: Fault = { type: 'crash', atMs: 0, forMs: 8000, replicas: [4], point: 'at once' };
  const scenario = { ...OFTEN, liars: [0], shaky: [3, 4], changes, stormMs: 9000, events: [late, powerCut(8100, 300)] };
  expect(timesOf(scenario, /replica-4 (enters epoch 2|fetches the snapshot)/)).toHaveLength(2);
});

it('damage that comes back after three repairs stops the replica', () => {
  const damage = (atMs: number): Fault => ({ type: 'damage', atMs, forMs: 0, replica: 3, kind: 'state' });
  const idle = { ...OFTEN, stormMs: 30_000, checkpointBytes: undefined };
  const events = [20_000, 22_000, 24_000, 26_000].map(damage);
  expect(simulate(1, { scenario: { ...idle, events: events.slice(0, 3) } })).toMatchObject({
    violation: undefined,
    counts: { repairs: 3 },
  });
  expect(simulate(1, { scenario: { ...idle, events } }).violation?.detail).toMatch(/damaged again after 3 repairs/);
});

it('a lone successor whose state is damaged before it has caught up repairs itself from its predecessor', () => {
  const alone = { faults: 0, earlyStop: true };
  const scenario: Scenario = {
    ...{ ...OFTEN, ...alone, replicas: 1, shaky: [0, 1] },
    ...{ stormMs: 5900, syncMs: 5, latency: 'edge', checkpointBytes: 2048 },
    changes: [
      { ...alone, members: [0], observers: [1] },
      { ...alone, members: [1], observers: [] },
    ],
    events: [
      { type: 'crash', atMs: 72, forMs: 4578, replicas: [1], point: 'at once' },
      {
        type: 'stall',
        atMs: 1738,
        forMs: 2126,
        routes: [
          [0, 1],
          [1, 0],
        ],
      },
      { type: 'damage', atMs: 2372, forMs: 936, replica: 1, kind: 'state' },
      { type: 'cut', atMs: 2645, forMs: 436, routes: [[1, 0]] },
      { type: 'damage', atMs: 5141, forMs: 199, replica: 1, kind: 'state' },
    ],
  };
  for (let seed = 1; seed <= 10; seed++) {
    const { violation, counts } = simulate(seed, { scenario });
    expect([seed, violation, counts.repairs]).toEqual([seed, undefined, 2]);
  }
});

it('a lone successor gets its snapshot although each answer of its only source takes longer than Δ', () => {
  const alone = { members: [0], observers: [], faults: 0, earlyStop: true };
  const changes = [
    { ...alone, observers: [1] },
    { ...alone, members: [1] },
  ];
  const routes = [
    [0, 1],
    [1, 0],
  ];
  const away: Fault = { type: 'crash', atMs: 0, forMs: 4000, replicas: [1], point: 'at once' };
  const cluster = { ...OFTEN, replicas: 1, faults: 0, promise: 'any-delay', shaky: [0, 1], changes, stormMs: 4500 };
  const { violation, counts } = simulate(1, {
    scenario: { ...cluster, latency: 'edge', syncMs: 0, events: [away], lastingDelay: { routes, byMs: 200 } },
  });
  expect(violation).toBeUndefined();
  expect(counts.transfers).toBe(1);
});
