// Malformed, oversized, forged and replayed frames against real replicas. Three of the four run, and a write needs
// all three, so the put after each case shows that none of them has suffered.
import { once } from 'node:events';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { loadKey, type StoreClient } from '@strongkv/client';
import {
  AcceptorHandshake,
  type Certificate,
  type Channel,
  ChannelValues,
  ClientMessage,
  complaintBytes,
  createSigner,
  DialerHandshake,
  EMPTY,
  FetchRequest,
  FetchResponse,
  Greeting,
  generateSecretKey,
  Hello,
  LIMITS,
  type Member,
  makeBlock,
  PeerMessage,
  ReplicaMessage,
  type Request,
  randomBytes,
  type Signature,
  type SignedRequest,
  type Signer,
  type Statement,
  signRequest,
  statementBytes,
  toHex,
  utf8,
  type Vote,
} from '@strongkv/wire';
import { afterEach, beforeAll, describe, expect, it } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { openLink, provedLink, type RawLink, StandIn, sideOf } from '../support/raw-link.js';

/** The member that does not run, and whose key the tests hold. */
const ABSENT = 3;
const GARBAGE = Uint8Array.of(0xff, 0xff, 0xff, 0xff, 0x0f, 0x01);
const stranger = createSigner(generateSecretKey());

let cluster: TestCluster;
let kv: StoreClient;
let target: Member;
let admin: Signer;
let absent: Signer;

beforeAll(async () => {
  // A long Δ keeps a busy machine from changing the view, in which a forgery would be dropped unread.
  cluster = await TestCluster.create({ replicas: 4, deltaMs: 500 });
  await cluster.start(0, 1, 2);
  target = cluster.member(0);
  admin = await loadKey(cluster.adminKeyFile);
  absent = await loadKey(join(cluster.dataDir(ABSENT), 'replica.key'));
  kv = await cluster.connect();
});

afterEach(async ({ task }) => {
  await kv.put('last case', task.name);
  expect((await kv.get('last case'))?.text()).toBe(task.name);
  expect(await kv.get('forged')).toBeUndefined();
  const reports = await cluster.converged(kv);
  expect(reports.map(({ id, accused }) => [id, accused])).toEqual([0, 1, 2].map((index) => [`replica-${index}`, []]));
});

/** An honest link stays open for as long as it answers pings, so a link that closes was closed for its frame. */
async function expectClosedBy(link: RawLink, frame: Uint8Array | string): Promise<void> {
  expect(link.socket.readyState).toBe(link.socket.OPEN);
  link.send(frame);
  await link.closed;
}

function malformed(limitBytes: number): [string, Uint8Array | string][] {
  return [
    ['garbage', GARBAGE],
    ['a message that is cut short', Uint8Array.of(0x12, 0x7f, 0x01)],
    ['text', 'hello'],
    ['an oversized frame', new Uint8Array(limitBytes + 1)],
  ];
}

describe('before the handshake', () => {
  const signerFor = (channel: Channel): Signer => (channel === 'CLIENT' ? admin : absent);

  async function helloOn(link: RawLink, channel: Channel, signer: Signer, to: Member = target): Promise<Uint8Array> {
    return new DialerHandshake(sideOf(cluster.cluster, signer), to.publicKey, channel).answer(await link.next());
  }

  async function expectRejected(link: RawLink, hello: Uint8Array, message: RegExp): Promise<void> {
    link.send(hello);
    expect((await link.rest()).map(Greeting.decode)).toMatchObject([
      { type: 'rejection', message: expect.stringMatching(message) },
    ]);
  }

  it.each(malformed(LIMITS.handshakeFrameBytes))('%s closes the link, unanswered', async (_, frame) => {
    const link = openLink(target, 'CLIENT');
    await link.next();
    link.send(frame);
    expect(await link.rest()).toEqual([]);
  });

  it('bytes that are not HTTP are turned away', async () => {
    const socket = connectTcp(cluster.basePort, '127.0.0.1').end(GARBAGE);
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 400/);
    socket.destroy();
  });

  describe.each(ChannelValues)('on the %s channel', (channel) => {
    it('a hello in the name of a key that did not sign it is rejected', async () => {
      const link = openLink(target, channel);
      const forger = { publicKey: signerFor(channel).publicKey, sign: stranger.sign };
      await expectRejected(link, await helloOn(link, channel, forger), /not signed/);
    });

    it('a hello that worked on another connection is rejected', async () => {
      const [first, second] = [openLink(target, channel), openLink(target, channel)];
      const hello = await helloOn(first, channel, signerFor(channel));
      first.send(hello);
      expect(Greeting.decode(await first.next()).type).toBe('welcome');
      await second.next();
      await expectRejected(second, hello, /not signed/);
    });

    it('a hello that was meant for another replica is rejected', async () => {
      const link = openLink(target, channel);
      await expectRejected(link, await helloOn(link, channel, signerFor(channel), cluster.member(1)), /not signed/);
    });

    it('an unknown key is rejected', async () => {
      const link = openLink(target, channel);
      await expectRejected(link, await helloOn(link, channel, stranger), /does not know this key|another member/);
    });

    it("a key of the other kind, a replica's for a client's or the reverse, is rejected", async () => {
      const link = openLink(target, channel);
      const hello = await helloOn(link, channel, channel === 'CLIENT' ? absent : admin);
      await expectRejected(link, hello, /does not know this key|another member/);
    });
  });

  it('a newer protocol version is rejected with the remedy', async () => {
    const link = openLink(target, 'CLIENT');
    const hello = Hello.decode(await helloOn(link, 'CLIENT', admin));
    await expectRejected(link, Hello.encode({ ...hello, protocolVersion: 99 }), /not 99: upgrade/);
  });
});

function putRequest(key: string, fields: Partial<Request> = {}, signer: Signer = admin): SignedRequest {
  const put = { key: utf8(key), value: utf8('x'), lease: 0n, wantPrevious: false, keepValue: false, keepLease: false };
  const head = { clusterId: cluster.cluster.id, clientKey: admin.publicKey, session: randomBytes(16) };
  const terms = { sequence: 1, releaseBelow: 0, expiresAtMs: Date.now() + 120_000 };
  return signRequest({ ...head, ...terms, commands: [{ type: 'put', ...put }], ...fields }, signer).signed;
}

describe('from a client that has proved its key', () => {
  const submission = (request: SignedRequest, ordered = true): Uint8Array =>
    ClientMessage.encode({ type: 'submit', request, ordered });
  const linkOf = (session: Uint8Array, to: Member = target): Promise<RawLink> =>
    provedLink(sideOf(cluster.cluster, admin), to, 'CLIENT', session);

  async function answerTo(link: RawLink, frame: Uint8Array): Promise<ReplicaMessage> {
    link.send(frame);
    return ReplicaMessage.decode(await link.next());
  }

  it.each([...malformed(LIMITS.clientFrameBytes), ['an empty frame', EMPTY]])(
    '%s closes the link',
    async (_, frame) => {
      await expectClosedBy(await linkOf(randomBytes(16)), frame);
    },
  );

  it.each<[string, (session: Uint8Array) => SignedRequest]>([
    ['that another key signed', (session) => putRequest('forged', { session }, stranger)],
    ["in another key's name", (session) => putRequest('forged', { session, clientKey: stranger.publicKey }, stranger)],
    ['of another session', () => putRequest('forged')],
    ['for another cluster', (session) => putRequest('forged', { session, clusterId: randomBytes(32) })],
    ['without commands', (session) => putRequest('forged', { session, commands: [] })],
    ['that is garbage', () => ({ payload: GARBAGE, signature: randomBytes(64) })],
    [
      'that was altered after signing',
      (session) => ({ ...putRequest('honest', { session }), payload: putRequest('forged', { session }).payload }),
    ],
  ])('a request %s closes the link', async (_, make) => {
    const session = randomBytes(16);
    await expectClosedBy(await linkOf(session), submission(make(session)));
  });

  it.each([
    ['has expired', 'EXPIRED', () => 1, true],
    ['expires too far ahead', 'TOO_EARLY', () => Date.now() + 2 * LIMITS.expiryDistanceMs, true],
    ['asks to skip the log', 'NEEDS_ORDER', () => Date.now() + 60_000, false],
  ])('a write that %s is refused', async (_, reason, expiry, ordered) => {
    const session = randomBytes(16);
    const frame = submission(putRequest('forged', { session, expiresAtMs: expiry() }), ordered);
    expect(await answerTo(await linkOf(session), frame)).toMatchObject({ type: 'refusal', reason });
  });

  it('a replayed request gets its first answer, and does not run again', async () => {
    const session = randomBytes(16);
    const frame = submission(putRequest('once', { session }));
    const first = await answerTo(await linkOf(session), frame);
    if (first.type !== 'reply') throw new Error(`expected a reply, not a ${first.type}`);
    await kv.put('once', 'later');
    await cluster.converged(kv);

    for (const index of [0, 1, 2]) {
      const again = await answerTo(await linkOf(session, cluster.member(index)), frame);
      expect(again).toMatchObject({ type: 'reply', height: first.height, outcomes: first.outcomes });
    }
    const entry = await kv.get('once');
    expect([entry?.text(), entry?.version]).toEqual(['later', 2]);
  });

  it('a link that says nothing is closed once its key is revoked', async () => {
    const guest = createSigner(generateSecretKey());
    await kv.access.grant(toHex(guest.publicKey), { role: 'read' });
    await cluster.converged(kv);
    const link = await provedLink(sideOf(cluster.cluster, guest), target, 'CLIENT', randomBytes(16));
    await kv.access.revoke(toHex(guest.publicKey));
    expect(await link.rest()).toEqual([]);
  });
});

describe('from a peer that has proved its key', () => {
  const dial = (channel: Channel): Promise<RawLink> => provedLink(sideOf(cluster.cluster, absent), target, channel);
  const acceptLink = (channel: Channel): Promise<RawLink> =>
    new StandIn(cluster.cluster, absent, cluster.member(ABSENT)).provedTo(target, channel);

  /** The peer's own signature, under each of these names. */
  const signedAs = (signers: number[], message: Uint8Array): Signature[] =>
    signers.map((signer) => ({ signer, value: absent.sign(message) }));

  function voteAs(signer: number, statement: Statement): Vote {
    return { statement, signature: { signer, value: absent.sign(statementBytes(cluster.cluster.id, statement)) } };
  }

  async function forgeries(): Promise<Record<string, PeerMessage>> {
    const [{ height = 0, view = 0 } = {}] = await cluster.converged(kv);
    const { id } = cluster.cluster;
    const instance = { epoch: 0, height: height + 1, view };
    const parent = { parentHash: randomBytes(32), parentDigest: randomBytes(32) };
    const header = { clusterId: id, epoch: 0, height: height + 1, timeMs: Date.now(), clockOffsetMs: 0, ...parent };
    const { hash, encoded: block } = makeBlock(header, [putRequest('forged')]);
    const [endorse, commit] = [
      { kind: 'ENDORSE', instance, hash } as const,
      { kind: 'COMMIT', instance, hash } as const,
    ];
    const certify = (statement: Statement, signers: number[]): Certificate => ({
      statement,
      signatures: signedAs(signers, statementBytes(id, statement)),
    });
    const inOthersNames = certify(endorse, [0, 1, 2]);
    const signatures = signedAs([1, ABSENT], complaintBytes(id, 0, view + 100));
    return {
      proposal: { type: 'proposal', instance, block, signature: randomBytes(64) },
      relay: { type: 'relay', instance, hash, endorsements: inOthersNames.signatures, countersignatures: [] },
      vote: { type: 'vote', ...voteAs(1, commit) },
      decision: { type: 'decided', ...inOthersNames },
      lock: { type: 'lock', certificate: inOthersNames, block },
      commit: { type: 'commit', certificate: certify(commit, [1, 2, ABSENT]), header: block.header },
      'commit by one signer': { type: 'commit', certificate: certify(commit, [3, 3, 3]), header: block.header },
      'view change': { type: 'viewChange', epoch: 0, view: view + 100, signatures },
      accusation: { type: 'evidence', first: voteAs(1, commit), second: voteAs(1, { ...commit, hash: id }) },
      handover: { type: 'handover', requests: [putRequest('forged', {}, stranger)] },
    };
  }

  it.each(malformed(LIMITS.replicaFrameBytes))('%s closes its link', async (_, frame) => {
    await expectClosedBy(await acceptLink('PEER'), frame);
  });

  it.each([
    'proposal',
    'relay',
    'vote',
    'decision',
    'lock',
    'commit',
    'commit by one signer',
    'view change',
    'accusation',
    'handover',
  ])('a forged %s closes its link', async (name) => {
    const link = await acceptLink('PEER');
    await expectClosedBy(link, PeerMessage.encode((await forgeries())[name] as PeerMessage));
  });

  it("a replay of a height's honest messages changes nothing", async () => {
    const listening = await dial('PEER');
    await kv.put('replayed', 'first');
    await kv.put('replayed', 'second');
    const [before] = await cluster.converged(kv);
    listening.socket.close();
    const frames = await listening.rest();
    expect(frames.map((frame) => PeerMessage.decode(frame).type)).toEqual(expect.arrayContaining(['vote', 'commit']));

    const link = await acceptLink('PEER');
    for (const frame of [...frames, ...frames]) link.send(frame);
    // Frames are handled in order, so the close shows that the replay was handled.
    await expectClosedBy(link, GARBAGE);
    expect((await cluster.converged(kv))[0]).toMatchObject({ height: before?.height, digest: before?.digest });
  });

  it('a frame on the link that it dialled for listening closes that link', async () => {
    await expectClosedBy(await dial('PEER'), PeerMessage.encode({ type: 'handover', requests: [] }));
  });

  it.each(malformed(LIMITS.handshakeFrameBytes))('%s as a fetch closes its link', async (_, frame) => {
    await expectClosedBy(await dial('FETCH'), frame);
  });

  it('a fetch of heights that do not exist is answered with nothing', async () => {
    const link = await dial('FETCH');
    for (const hash of [undefined, randomBytes(32)]) {
      link.send(FetchRequest.encode({ height: Number.MAX_SAFE_INTEGER, hash }));
      expect(FetchResponse.decode(await link.next())).toEqual({ commits: [], blocks: [] });
    }
  });

  it.each([
    ...malformed(LIMITS.replicaFrameBytes),
    ['a block that nobody asked for', FetchResponse.encode({ commits: [], blocks: [{ header: EMPTY, body: EMPTY }] })],
  ])('%s as a fetch response closes its link', async (_, frame) => {
    await expectClosedBy(await acceptLink('FETCH'), frame);
  });
});

describe("at a peer's address", () => {
  it("one that lacks the peer's key is not listened to", async () => {
    const link = await new StandIn(cluster.cluster, stranger, cluster.member(ABSENT)).dialledBy(target, 'PEER');
    const impostor = { publicKey: absent.publicKey, sign: stranger.sign };
    const handshake = new AcceptorHandshake(sideOf(cluster.cluster, impostor));
    link.send(handshake.open());
    await expectClosedBy(link, handshake.welcome(handshake.check(await link.next()), Date.now()));
    await cluster.process(0).printed(/does not hold the key/);
  });

  it('garbage in place of a challenge gets no hello', async () => {
    const link = await new StandIn(cluster.cluster, stranger, cluster.member(ABSENT)).dialledBy(target, 'PEER');
    link.send(GARBAGE);
    expect(await link.rest()).toEqual([]);
  });
});
