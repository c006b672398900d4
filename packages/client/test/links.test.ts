// Replicas that misbehave on their sockets.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { connect, type StoreClient } from '@strongkv/client';
import {
  AcceptorHandshake,
  ClientMessage,
  type Evidence,
  Hello,
  LIMITS,
  ReplicaMessage,
  randomBytes,
  type Signer,
  statementBytes,
  toClusterFile,
  type Vote,
  verifyEd25519,
} from '@strongkv/wire';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { type WebSocket, WebSocketServer } from 'ws';
import { CLIENT_LIMITS } from '../src/limits.js';
import type { LinkEvent } from '../src/links/cluster-connection.js';
import { at, Members, stranger } from './support/members.js';

interface Behaviour {
  readonly signer?: Signer;
  readonly isMute?: boolean;
  readonly onMessage?: (socket: WebSocket, message: ClientMessage, members: Members) => void;
}

async function connectTo(behaviours: Behaviour[]): Promise<StoreClient> {
  const servers = behaviours.map(() => new WebSocketServer({ host: '127.0.0.1', port: 0 }));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const members = new Members(servers.map((server) => (server.address() as AddressInfo).port));
  for (const [index, server] of servers.entries()) {
    server.on('connection', (socket) => serve(socket, members, at(members.signers, index), at(behaviours, index)));
  }
  const kv = await connect({ cluster: toClusterFile(members.cluster), key: members.admin, waitForQuorum: false });
  onTestFinished(async () => {
    await kv.close();
    for (const server of servers) server.close();
  });
  return kv;
}

function serve(socket: WebSocket, members: Members, ownSigner: Signer, behaviour: Behaviour): void {
  const { signer = ownSigner, isMute, onMessage } = behaviour;
  socket.on('error', () => socket.terminate());
  if (isMute) return;
  const side = { clusterId: members.cluster.id, signer, verify: verifyEd25519, nonce: randomBytes(32) };
  const handshake = new AcceptorHandshake(side);
  socket.send(handshake.open());
  socket.once('message', (hello: Buffer) => {
    socket.send(handshake.welcome(Hello.decode(hello), 1000));
    socket.on('message', (frame: Buffer) => onMessage?.(socket, ClientMessage.decode(frame), members));
  });
}

/** The next event of the first replica's link: "up", or why it went down. */
function nextEvent(kv: StoreClient): Promise<string> {
  return new Promise((resolve) => {
    const stop = kv.connection.observe((_, event) => {
      if (event.type === 'message') return;
      stop();
      resolve(event.type === 'up' ? 'up' : event.cause.message);
    });
  });
}

afterEach(() => void vi.useRealTimers());

test.each<[string, Uint8Array | string]>([
  ['it broke the protocol', Uint8Array.of(255, 255)],
  ['it sent text', 'hello'],
  ['Max payload size exceeded', new Uint8Array(LIMITS.replicaFrameBytes + 1)],
])('a link ends when %s, and is dialled again', async (problem, frame) => {
  const kv = await connectTo([{ onMessage: (socket) => socket.send(frame) }]);
  expect((await kv.status()).replicas).toMatchObject([{ up: false, problem: expect.stringContaining(problem) }]);
  expect(await nextEvent(kv)).toBe('up');
});

test('an impostor does not get a link', async () => {
  const kv = await connectTo([{ signer: stranger }]);
  await expect(kv.get('k')).rejects.toMatchObject({
    code: 'UNAUTHENTICATED',
    message: expect.stringContaining('does not hold the key'),
  });
});

test('a handshake that never starts is given up', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  const event = nextEvent(await connectTo([{ isMute: true }]));
  vi.advanceTimersByTime(CLIENT_LIMITS.handshakeMs);
  expect(await event).toContain('did not finish the handshake');
});

test("a pause of the client's own process is not held against a replica", async () => {
  const answer = ReplicaMessage.encode({ type: 'evidence', evidence: [] });
  const kv = await connectTo([{ onMessage: (socket) => socket.send(answer) }]);
  const survey = kv.evidence({ timeoutMs: 60_000 });
  // It outlasts both the survey and the handshake, which has only just begun.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, CLIENT_LIMITS.handshakeMs);
  expect((await survey).unanswered).toEqual([]);
});

test('a link that falls silent is given up', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  const kv = await connectTo([{}]);
  expect(await nextEvent(kv)).toBe('up');
  const event = nextEvent(kv);
  vi.advanceTimersByTime((CLIENT_LIMITS.silentHeartbeats + 1) * CLIENT_LIMITS.heartbeatMs);
  expect(await event).toBe('it stopped answering');
});

test.each(['is stopped', 'is suspended'])('a link that died while the machine %s is replaced at once', async (how) => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance', 'Date'] });
  const kv = await connectTo([{}]);
  expect(await nextEvent(kv)).toBe('up');
  const events: LinkEvent[] = [];
  kv.connection.observe((_, event) => events.push(event));
  const awake = performance.now.bind(performance);
  if (how === 'is stopped') vi.spyOn(performance, 'now').mockImplementation(() => awake() + 25_000);
  vi.setSystemTime(Date.now() + 25_000);
  vi.advanceTimersByTime(CLIENT_LIMITS.pause.checkMs + CLIENT_LIMITS.pause.silenceMs + 1);
  expect(events).toMatchObject([{ type: 'down', wasStale: true }]);
  expect(await nextEvent(kv)).toBe('up');
});

test('a pause of a few seconds, as under overload, leaves a slow replica its usual time', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance', 'Date'] });
  const kv = await connectTo([{}]);
  expect(await nextEvent(kv)).toBe('up');
  const awake = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => awake() + 4000);
  vi.setSystemTime(Date.now() + 4000);
  vi.advanceTimersByTime(3000);
  expect(at(kv.connection.links, 0).isUp).toBe(true);
});

test('a link whose replica leaves too much unread is closed', async () => {
  const kv = await connectTo([{}]);
  await nextEvent(kv);
  const event = nextEvent(kv);
  const frame = ClientMessage.encode({
    type: 'submit',
    ordered: true,
    request: { payload: new Uint8Array(1024 * 1024), signature: new Uint8Array(64) },
  });
  for (let sent = 0; sent < 2 * CLIENT_LIMITS.backlogBytes; sent += frame.length)
    at(kv.connection.links, 0).send(frame);
  expect(await event).toContain('unread');
});

test('evidence counts only if its signatures hold', async () => {
  const against = (members: Members, accused: number, signer: Signer): Evidence => {
    const vote = (fill: number): Vote => {
      const instance = { epoch: 0, height: 1, view: 0 };
      const statement = { kind: 'COMMIT', instance, hash: new Uint8Array(32).fill(fill) } as const;
      const value = signer.sign(statementBytes(members.cluster.id, statement));
      return { statement, signature: { signer: accused, value } };
    };
    return { first: vote(1), second: vote(2) };
  };
  const accusing = (accused: number): Behaviour => ({
    onMessage(socket, _, members) {
      const evidence = [against(members, accused, at(members.signers, 2))];
      socket.send(ReplicaMessage.encode({ type: 'evidence', evidence }));
    },
  });
  const kv = await connectTo([accusing(2), { onMessage: (socket) => socket.terminate() }, accusing(0)]);
  expect(await kv.evidence()).toMatchObject({
    accusations: [{ accused: { id: 'replica-2' }, reportedBy: ['replica-0'] }],
    unanswered: [{ id: 'replica-1' }],
  });
});
