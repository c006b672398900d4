import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FAULT_KINDS, type Findings, possibleKinds, promiseOf, reportPage, SeededRandom } from '../src/index.js';
import { LOOPBACK, listenOnFreePort, ProxyNetwork } from '../src/processes/proxy-network.js';
import { type Fault, faultsOf, type Shape } from '../src/processes/schedule.js';

function schedule(seed: number, shape: Shape): Fault[] {
  const faults = faultsOf(new SeededRandom(seed), shape, possibleKinds(shape, FAULT_KINDS), 100);
  return Array.from({ length: 200 }, () => faults.next().value as Fault);
}

test('a seed fixes the schedule, which holds every kind of fault', () => {
  const shape = { replicas: 4, faults: 1, liars: 1 };
  expect(schedule(1, shape)).toEqual(schedule(1, shape));
  expect(schedule(1, shape)).not.toEqual(schedule(2, shape));
  expect(new Set(schedule(1, shape).map(({ kind }) => kind))).toEqual(new Set(FAULT_KINDS));
});

test.each([
  { replicas: 3, faults: 1, liars: 1 },
  { replicas: 5, faults: 2, liars: 1 },
  { replicas: 6, faults: 2, liars: 2 },
])('with too many liars for any delay, only t replicas are ever made late: %j', (shape) => {
  expect(promiseOf(shape)).toBe('bounded-delay');
  const toReplicas = schedule(1, shape).filter(({ kind }) => kind !== 'lose-replies' && kind !== 'client-flood');
  expect(Math.max(...toReplicas.flatMap(({ victims }) => victims))).toBe(shape.faults - 1);
  for (const { from, to } of toReplicas.flatMap(({ impairments }) => impairments)) {
    expect([from, to].some((side) => side.every((replica) => Number(replica) < shape.faults))).toBe(true);
  }
});

test('the proxy stalls, delays and resets one flow, and leaves the others alone', async () => {
  const echo = createServer((socket) => socket.on('error', () => {}).pipe(socket));
  const network = new ProxyNetwork();
  onTestFinished(async () => {
    await network.close();
    echo.close();
  });
  await network.addReplica();
  network.ports.set(0, await listenOnFreePort(echo));
  const heard = ['', '', ''];
  const dial = (peer: number): Socket => {
    const socket = connect(Number(network.addresses[0]?.split(':')[1]), LOOPBACK).on('error', () => {});
    socket.on('data', (chunk) => (heard[peer] += chunk.toString())).write(`GET /peer?from=replica-${peer}\n`);
    return socket;
  };
  const hears = (peer: number, end: RegExp): Promise<void> =>
    vi.waitFor(() => expect(heard[peer]).toMatch(end), 60_000);

  const lift = network.impair({ from: [0], to: [1], effect: 'stall' });
  const [one, two] = [dial(1), dial(2)];
  await hears(2, /replica-2\n$/);
  two.write('again');
  await hears(2, /again$/);
  expect(heard[1]).toBe('');
  lift();
  await hears(1, /replica-1\n$/);

  network.impair({ from: [0], to: [1], effect: { delayMs: 100 } });
  const sentMs = performance.now();
  one.write('late');
  await hears(1, /late$/);
  expect(performance.now() - sentMs).toBeGreaterThanOrEqual(100);

  network.impair({ from: [0], to: [1], effect: 'reset' });
  await once(one, 'close');
  two.write('still');
  await hears(2, /still$/);
});

test('the report shows a violation, and keeps all text as text', () => {
  const text = `</title></pre><script>alert("&'")</script>`;
  const findings: Findings = {
    version: 1,
    verdict: 'failed',
    settings: { seed: 1, replicas: 1, faults: 0, deltaMs: 100, durationMs: 900, clients: 1, liars: [], inject: [] },
    promise: 'any-delay',
    problems: [{ check: 'history', message: text, atMs: 500 }],
    calls: { answered: 0, unknown: 0, unavailable: 1 },
    replicas: [{ id: text, behaviour: 'honest', accused: false, peakMemoryBytes: null }],
    episodes: [{ kind: 'kill', description: text, victims: [0], fromMs: 100, toMs: 200 }],
    ...{ checkerSteps: 0, height: 0, endMs: 1000, views: [] },
  };
  const page = reportPage({ findings, history: [], refusedAt: [10] }, text);
  expect(page).toContain('<path class="problem" d="M640 0');
  expect(page.match(/&#60;script&#62;/g)).toHaveLength(6);
  expect(page).not.toMatch(/<script|NaN|src=|href=/);
});
