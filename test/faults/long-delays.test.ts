// A replica's listener, and a peer or a client that dials it over a slow line. The sockets are real and the time is not.
import { once } from 'node:events';
import { createServer, connect as dialTcp, type Socket } from 'node:net';
import { handshakeLimitMs, randomBytes, verifyEd25519 } from '@strongkv/wire';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { listenOnFreePort } from '../../packages/chaos/src/processes/proxy-network.js';
import { ProxyPipe } from '../../packages/chaos/src/processes/proxy-pipe.js';
import { ReplicaLink } from '../../packages/client/src/links/replica-link.js';
import { Members } from '../../packages/client/test/support/members.js';
import { newSilenceLimit } from '../../packages/replica/src/host/network/bounded-socket.js';
import { ReplicaHttpServer } from '../../packages/replica/src/host/network/http-server.js';
import { PeerDialer } from '../../packages/replica/src/host/network/peer-dialer.js';
import { defer } from '../support/cleanup.js';
import { reservePorts } from '../support/ports.js';

// The fake timers do not reach this module.
vi.mock('node:timers/promises', () => ({ setTimeout: (ms) => new Promise((resolve) => setTimeout(resolve, ms)) }));

const STEP_MS = 100;
const MINUTE_MS = 60_000;
const ignore = (): void => {};

afterEach(() => void vi.useRealTimers());

/** Sockets get a turn after each step. Gives the time that passed. */
async function pass(ms: number, isDone = () => false): Promise<number> {
  const startMs = performance.now();
  while (performance.now() - startMs < ms && !isDone()) {
    vi.advanceTimersByTime(STEP_MS);
    await new Promise(setImmediate);
  }
  return performance.now() - startMs;
}

/** A listener for replica 0 behind a proxy, and what the other side sees of it. */
class Scene {
  readonly events: string[] = [];
  readonly open = new Set<Socket>();
  readonly proxy = createServer({ noDelay: true }, (near) => this.join(near));
  readonly pipes: ProxyPipe[] = [];
  delayMs = 0;
  isCut = false;
  proofs = 0;
  port = 0;
  members: Members;
  cluster: Members['cluster'];

  static async create({ tls = false, deltaMs = 100 } = {}): Promise<Scene> {
    const scene = new Scene();
    scene.port = await reservePorts();
    scene.members = new Members([await listenOnFreePort(scene.proxy), 1]);
    scene.cluster = { ...scene.members.cluster, tls, deltaMs };
    const admit = () => (link) => {
      scene.proofs++;
      link.limitSilence(newSilenceLimit());
      link.onFrames = () => link.take();
    };
    const listener = new ReplicaHttpServer(scene.runtimeOf(0), admit, ignore);
    await listener.listen({ address: { host: '127.0.0.1', port: scene.port }, tls, handshakes: 512, id: 'replica-0' });
    defer(() => Promise.all([listener.close(), scene.proxy.close(), scene.pipes.map((pipe) => pipe.destroy())]));
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance'] });
    return scene;
  }

  get isUp(): boolean {
    return this.events.at(-1) === 'up';
  }

  runtimeOf(self: number) {
    const { cluster, members } = this;
    const identity = { cluster, self, signer: members.signers[self], verify: verifyEd25519 };
    return { identity, node: { cluster, blockTimeMs: 1, head: { timeMs: 1 } }, warnThrottled: ignore };
  }

  /** The connections that are open or are made during the cut never carry anything again. */
  cut(): void {
    this.isCut = true;
    for (const pipe of this.pipes) pipe.set(true, 0);
  }

  private join(near: Socket): void {
    const far = dialTcp({ port: this.port, host: '127.0.0.1', noDelay: true });
    for (const socket of [near, far]) socket.on('error', ignore);
    this.open.add(near.once('close', () => this.open.delete(near)));
    for (const pipe of [new ProxyPipe(near, far), new ProxyPipe(far, near)]) {
      pipe.set(this.isCut, this.delayMs);
      this.pipes.push(pipe);
    }
  }
}

function dialAsPeer(scene: Scene): void {
  const dialer = new PeerDialer(scene.runtimeOf(1), 0, 'PEER', {
    onUp: () => scene.events.push('up'),
    onDown: (reason) => scene.events.push(reason),
  });
  defer(() => void dialer.stop());
}

function dialAsClient(scene: Scene): void {
  const link = new ReplicaLink({ ...scene.runtimeOf(1).identity, session: randomBytes(16) }, scene.cluster.members[0], {
    onWake: ignore,
    onUp: () => scene.events.push('up'),
    onDown: ({ message }) => scene.events.push(message),
  });
  link.dial();
  defer(() => link.close());
}

describe.each([
  ['a peer', dialAsPeer],
  ['a client', dialAsClient],
])('%s', (_, dial) => {
  it.each([
    { roundTripMs: 6000, tls: false, deltaMs: 100 },
    { roundTripMs: MINUTE_MS, tls: true, deltaMs: 100 },
    { roundTripMs: 2 * MINUTE_MS, tls: true, deltaMs: 10_000 },
  ])('makes one link and keeps it, at a round trip of $roundTripMs ms', async ({ roundTripMs, ...settings }) => {
    const scene = await Scene.create(settings);
    scene.delayMs = roundTripMs / 2;
    dial(scene);
    await pass(4 * roundTripMs, () => scene.isUp);
    const events = scene.events.length;
    await pass(MINUTE_MS + roundTripMs);
    expect([scene.events.slice(events - 1), scene.proofs, scene.open.size]).toEqual([['up'], 1, 1]);
  });

  it('is back within seconds of each long outage, and notices the next as soon as the first', async () => {
    const scene = await Scene.create();
    dial(scene);
    for (const outageMs of [MINUTE_MS, 10 * MINUTE_MS, MINUTE_MS]) {
      expect(await pass(MINUTE_MS, () => scene.isUp)).toBeLessThan(8000);
      await pass(10_000);
      scene.cut();
      expect(await pass(MINUTE_MS, () => !scene.isUp)).toBeLessThan(10_000);
      await pass(outageMs);
      // One more may be closing.
      expect(scene.open.size).toBeLessThanOrEqual(3);
      scene.isCut = false;
    }
  });

  it('waits longer each time, until a link outlasts the stall of 20 s that follows each handshake', async () => {
    const scene = await Scene.create();
    dial(scene);
    const outlasted: boolean[] = [];
    while (outlasted.length < 3) {
      await pass(MINUTE_MS, () => scene.isUp);
      // Only toward the dialer.
      scene.pipes.at(-1).set(true, 0);
      outlasted.push((await pass(20_000, () => !scene.isUp)) === 20_000);
    }
    expect(outlasted).toEqual([false, false, true]);
  });
});

it.each([
  ['nothing', ''],
  ['the start of TLS', '\x16\x03\x01'],
  ['half a request', 'GET /peer HTTP/1.1\r\n'],
  [
    'no hello',
    `GET /peer HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n\r\n`,
  ],
])('a stranger that sends %s is closed at the limit', async (_, start) => {
  const scene = await Scene.create({ tls: true });
  const stranger = dialTcp(scene.port, '127.0.0.1').on('error', ignore);
  await once(stranger.resume(), 'connect');
  stranger.write(start);
  const heldMs = await pass(10 * MINUTE_MS, () => stranger.destroyed);
  expect(handshakeLimitMs(scene.cluster)).toBe(250_000);
  expect(heldMs).toBeGreaterThanOrEqual(250_000);
  expect(heldMs).toBeLessThan(260_000);
});
