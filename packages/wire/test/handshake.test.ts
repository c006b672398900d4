import {
  AcceptorHandshake,
  channelUrl,
  DialerHandshake,
  equalBytes,
  Greeting,
  Hello,
  LIMITS,
  ProtocolViolation,
  StrongKvError,
  verifyEd25519 as verify,
} from '@strongkv/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { mutationsOf } from './schema.js';
import { CLIENT, CLUSTER, filled, OTHER_CLUSTER, signerOf, thrownBy } from './support.js';

function acceptor({ member = 0, nonce = 1, clusterId = CLUSTER.id } = {}): AcceptorHandshake {
  return new AcceptorHandshake({ clusterId, signer: signerOf(member), verify, nonce: filled(32, nonce) });
}

function dialer({ nonce = 2, clusterId = CLUSTER.id } = {}): DialerHandshake {
  const side = { clusterId, signer: CLIENT, verify, nonce: filled(32, nonce) };
  return new DialerHandshake(side, signerOf(0).publicKey, 'CLIENT', filled(16, 3));
}

const CHALLENGE = acceptor().open();
const HELLO = dialer().answer(CHALLENGE);
const WELCOME = acceptor().welcome(Hello.decode(HELLO), 1234);

function waitingDialer(nonce?: number): DialerHandshake {
  const side = dialer({ nonce });
  side.answer(CHALLENGE);
  return side;
}

test('both sides prove their keys', () => {
  expect(equalBytes(acceptor().check(HELLO).publicKey, CLIENT.publicKey)).toBe(true);
  expect(waitingDialer().finish(WELCOME).timeMs).toBe(1234);
});

test.each([
  ['on another connection', acceptor({ nonce: 7 })],
  ['at another replica, even with the same nonce', acceptor({ member: 1 })],
  ['in another cluster, even with the same key and nonce', acceptor({ clusterId: OTHER_CLUSTER.id })],
])('a hello is worthless %s', (_name, other) => {
  expect(() => other.check(HELLO)).toThrow('not signed for this replica');
});

describe('under TLS', () => {
  const [SESSION, OTHER_SESSION] = [filled(32, 8), filled(32, 9)];
  const BOUND = dialer().answer(CHALLENGE, SESSION);

  test('a hello holds only in the session that it was made in', () => {
    expect(acceptor().check(BOUND, SESSION).channel).toBe('CLIENT');
    expect(() => acceptor().check(BOUND, OTHER_SESSION)).toThrow('opens the TLS session');
    expect(() => acceptor().check(BOUND)).toThrow('opens the TLS session');
  });

  test.each([OTHER_SESSION, undefined])('its binding can be neither swapped nor stripped', (binding) => {
    const altered = Hello.encode({ ...Hello.decode(BOUND), binding });
    expect(() => acceptor().check(altered, OTHER_SESSION)).toThrow('not signed for this replica');
  });

  test('a welcome holds only for that binding', () => {
    const side = dialer();
    side.answer(CHALLENGE, SESSION);
    expect(() => side.finish(WELCOME)).toThrow('does not hold the key');
    expect(side.finish(acceptor().welcome(Hello.decode(BOUND), 5)).timeMs).toBe(5);
  });

  test('a browser may leave the binding out, and a replica may not', () => {
    expect(acceptor().check(HELLO, SESSION).channel).toBe('CLIENT');
    const side = { clusterId: CLUSTER.id, signer: signerOf(1), verify, nonce: filled(32, 2) };
    const unbound = new DialerHandshake(side, signerOf(0).publicKey, 'PEER').answer(CHALLENGE);
    expect(() => acceptor().check(unbound, SESSION)).toThrow('opens the TLS session');
  });
});

test.each<Partial<Hello>>([
  { channel: 'PEER' },
  { session: filled(16, 4) },
  { nonce: filled(32, 4) },
  { publicKey: signerOf(1).publicKey },
])('a hello cannot be altered (%#)', (change) => {
  expect(() => acceptor().check(Hello.encode({ ...Hello.decode(HELLO), ...change }))).toThrow('not signed');
});

test('a welcome cannot be replayed, altered, sent early or signed by another member', () => {
  const hello = Hello.decode(HELLO);
  const altered = Greeting.encode({ ...(Greeting.decode(WELCOME) as Greeting & { type: 'welcome' }), timeMs: 1 });
  const problem = 'does not hold the key';
  expect(() => waitingDialer(7).finish(WELCOME)).toThrow(problem);
  expect(() => waitingDialer().finish(altered)).toThrow(problem);
  expect(() => dialer().finish(WELCOME)).toThrow(problem);
  expect(() => waitingDialer().finish(acceptor({ member: 1 }).welcome(hello, 1234))).toThrow(problem);
});

test('another cluster and another version are named', () => {
  const error = thrownBy(() => dialer({ clusterId: OTHER_CLUSTER.id }).answer(CHALLENGE));
  expect(error).toMatchObject({ code: 'UNAUTHENTICATED', reason: 'other-cluster' });
  const newer = Hello.encode({ ...Hello.decode(HELLO), protocolVersion: 2 });
  expect(() => acceptor().check(newer)).toThrow('protocol version 1, not 2: upgrade');
});

test('a rejection fits a handshake frame, and arrives as one printable line with a known code', () => {
  const long = acceptor().reject(new StrongKvError('PERMISSION_DENIED', '語'.repeat(5000)));
  expect(long.length).toBeLessThanOrEqual(LIMITS.handshakeFrameBytes);
  expect(thrownBy(() => dialer().finish(long))).toMatchObject({ code: 'PERMISSION_DENIED' });
  const odd = Greeting.encode({ type: 'rejection', code: 'NEW', message: 'a\n\x1b[2J' });
  expect(thrownBy(() => dialer().finish(odd))).toMatchObject({ code: 'UNAVAILABLE', message: 'a\\x0a\\x1b[2J' });
});

test.each<[string, Uint8Array, (frame: Uint8Array) => unknown]>([
  ['challenge', CHALLENGE, (frame) => waitingDialer().answer(frame).length],
  ['hello', HELLO, (frame) => Buffer.from(Hello.encode(acceptor().check(frame)))],
  ['welcome', WELCOME, (frame) => waitingDialer().finish(frame).timeMs],
])('a garbled %s is refused cleanly, or changes nothing that was signed', (name, sound, take) => {
  const property = fc.property(mutationsOf(fc.constant(sound)), (frame) => {
    const error = thrownBy(() => take(frame));
    if (error) expect([ProtocolViolation, StrongKvError]).toContain(error.constructor);
    else if (name !== 'challenge') expect(take(frame)).toEqual(take(sound));
  });
  fc.assert(property, { seed: 1, numRuns: 400 });
});

test("a dialer's label stays within its parameter", () => {
  expect(channelUrl('[::1]:7000', 'PEER', { from: 'a&b#c' })).toBe('ws://[::1]:7000/peer?from=a%26b%23c');
});
