// What a connection does around a pause of its own process, and with the spare connection for renewals.
import { createServer } from 'node:net';
import { createCluster, createSigner, DEFAULT_SETTINGS, EMPTY, generateSecretKey, randomBytes } from '@strongkv/wire';
import { beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { ClientCore } from '../src/core/client-core.js';
import { CLIENT_LIMITS } from '../src/limits.js';
import { ClusterConnection } from '../src/links/cluster-connection.js';
import { RenewalConnection } from '../src/links/renewal-connection.js';

const PUT = { type: 'put', key: Uint8Array.of(1), value: EMPTY, lease: 0n };
const RENEWAL = { type: 'renewLease', id: 1n };
const signer = createSigner(generateSecretKey());
let pausedMs = 0;

beforeEach(() => {
  pausedMs = 0;
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
  vi.spyOn(performance, 'now').mockImplementation(() => Date.now() + pausedMs);
  return () => {
    vi.useRealTimers();
    vi.restoreAllMocks();
  };
});

/** Its one replica accepts connections, and says nothing. */
async function silentCluster() {
  const server = createServer((socket) => socket.on('error', () => {}).resume());
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  const members = [{ id: 'replica-0', publicKey: signer.publicKey, address: `127.0.0.1:${server.address().port}` }];
  const settings = { ...DEFAULT_SETTINGS, faults: 0, members };
  return createCluster({ nonce: randomBytes(16), settings, admins: [signer.publicKey] });
}

async function connect() {
  const connection = new ClusterConnection(await silentCluster(), signer);
  onTestFinished(() => connection.close());
  return connection;
}

it('waits anew for the replicas when its default timeout has passed in a pause', async () => {
  const ended = vi.fn();
  void (await connect()).observeUntil(() => false, { timeoutMs: 10, maxTimeoutMs: 120_000 }).then(ended);
  pausedMs = 20_000;
  await vi.advanceTimersByTimeAsync(10);
  expect(ended).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(10);
  expect(ended).toHaveBeenCalled();
});

it.each([
  ['aborted', (controller) => controller.abort()],
  ['timeout', () => vi.advanceTimersByTime(1000)],
])('a write whose result is held back still ends as %s', async (reason, interrupt) => {
  const [connection, controller] = [await connect(), new AbortController()];
  const submit = vi.spyOn(connection.core, 'submit');
  const put = connection.send(PUT, { timeoutMs: 1000, signal: controller.signal });
  connection.suspendCalls();
  const call = submit.mock.results[0].value;
  const { done } = call;
  Object.assign(call, { done: undefined, requestKey: 'sent' });
  done({ type: 'agreed' });
  interrupt(controller);
  await expect(put).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN', reason });
});

it('a closed core sets no timer', async () => {
  const ports = { now: () => 0, wakeAt: vi.fn(), defer: () => {} };
  const core = new ClientCore({ cluster: await silentCluster(), signer, session: randomBytes(16) }, ports);
  core.submit(PUT, { timeoutMs: 1000 }, () => {});
  core.close();
  ports.wakeAt.mockClear();
  core.tick();
  expect(ports.wakeAt).not.toHaveBeenCalled();
});

it.each([
  ['never answers', () => new Promise(() => {})],
  ['is closed', () => Promise.reject(new Error('closed'))],
])('a renewal succeeds on the main connection when the spare one %s', async (_how, send) => {
  const answers = [];
  const main = { lagMs: CLIENT_LIMITS.bypass.lagMs, send: () => new Promise((resolve) => answers.push(resolve)) };
  const spare = { send: vi.fn(send), close() {} };
  const renewals = new RenewalConnection(main, () => spare);
  const first = renewals.renew(RENEWAL, {});
  vi.advanceTimersByTime(CLIENT_LIMITS.bypass.reviewMs);
  const second = renewals.renew(RENEWAL, {});
  expect([spare.send.mock.calls.length, answers.length]).toEqual([2, 2]);
  for (const answer of answers) answer('renewed');
  expect(await Promise.all([first, second])).toEqual(['renewed', 'renewed']);
  renewals.close();
});
