import { signAttestation } from '@strongkv/state';
import {
  concatBytes,
  DOMAINS,
  equalBytes,
  LIMITS,
  Request,
  requestBytesAt,
  requestHash,
  settingsOf,
} from '@strongkv/wire';
import { describe, expect, it, vi } from 'vitest';
import { REPLICA_LIMITS } from '../src/limits.js';
import { ConsensusHarness } from './support/consensus-harness.js';
import { NodeHarness, range } from './support/node-harness.js';
import { DELTA, parentFrom, signerOf } from './support/test-cluster.js';

describe('until its lock is on disk', () => {
  it('a replica neither votes, answers nor serves the commit that holds its vote', () => {
    const replica = new NodeHarness();
    const block = replica.block('A', { parent: replica.node.head });
    const served = [];
    replica.node.onPeerMessage(0, replica.vote('COMMIT', block, 0));
    replica.node.onPeerMessage(0, replica.lock(block, [0, 2]));
    replica.node.onFetchRequest(2, { height: 1 }, (response) => served.push(...response.commits));
    const seen = () => [replica.sent.map(({ type }) => type), replica.replies.length, served.length];
    replica.settle('sync');
    expect(seen()).toEqual([['decided'], 0, 0]);
    replica.settle();
    expect(seen()).toEqual([['decided', 'vote', 'commit'], 1, 1]);
  });
});

describe('a locked block runs ahead of its commit', () => {
  function lockOn(replica) {
    const block = replica.block('A', { parent: replica.node.head });
    replica.node.onPeerMessage(0, replica.lock(block, [0, 2]));
    replica.settle();
    return block;
  }

  it('unseen, and is not run again', () => {
    const replica = new NodeHarness();
    const reads = vi.spyOn(replica.disk.state, 'get');
    const block = lockOn(replica);
    expect(reads).toHaveBeenCalled();
    expect([replica.node.head.height, replica.replies]).toEqual([0, []]);
    reads.mockClear();
    replica.node.onPeerMessage(0, replica.commit(block, [0, 2]));
    replica.settle();
    expect(reads).not.toHaveBeenCalled();
    expect([replica.node.head.blockHash, replica.replies.length]).toEqual([block.hash, 1]);
  });

  it('and leaves no trace if another block commits', () => {
    const [replica, plain] = [new NodeHarness(), new NodeHarness()];
    const other = replica.block('B', { parent: replica.node.head });
    lockOn(replica);
    for (const each of [replica, plain]) {
      each.node.onPeerMessage(0, each.commit(other, [0, 2]));
      each.wait(2 * DELTA);
      each.wait(2 * DELTA);
      each.node.onFetchResponse(each.fetches.at(-1).peer, { commits: [], blocks: [other.encoded] });
      each.settle();
    }
    expect(replica.node.head.blockHash).toEqual(other.hash);
    expect(replica.disk.stateRows()).toEqual(plain.disk.stateRows());
  });
});

describe('a read skips the log', () => {
  it('after a restart, only once the horizon has been executed', () => {
    const replica = new NodeHarness();
    replica.commitNext();
    expect(replica.read()).toBe('answer');
    replica.restart();
    expect(replica.read()).toBe('NEEDS_ORDER');
    replica.commitNext();
    expect(replica.read()).toBe('answer');
  });

  it.each([
    [REPLICA_LIMITS.longReadMs - 1, 'reply'],
    [REPLICA_LIMITS.longReadMs, 'refusal'],
  ])('that have held up a block for %i ms end in a %s', (tookMs, type) => {
    const replica = new NodeHarness();
    const read = replica.request({ commands: [range('a', 'z')] });
    replica.submit(read, false);
    replica.settle('scan');
    replica.commitNext(undefined, {}, 'scan');
    replica.nowMs += tookMs;
    replica.settle();
    expect(replica.replies.find(({ requestHash }) => equalBytes(requestHash, read.hash)).type).toBe(type);
    expect(replica.node.head.height).toBe(1);
  });

  it('not if the epoch ended while it was scanning', () => {
    const replica = new NodeHarness();
    replica.submit(replica.request({ commands: [range('a', 'z')] }), false);
    replica.settle('scan');
    const parent = { ...replica.genesis, height: 5 };
    const announcement = replica.block('A', { parent, requests: [], nextSettings: settingsOf(replica.cluster) });
    replica.node.onPeerMessage(0, replica.commit(announcement, [0, 2]));
    replica.settle('scan');
    replica.settle();
    expect(replica.replies).toMatchObject([{ type: 'transitions' }, { type: 'refusal', reason: 'NEEDS_ORDER' }]);
  });
});

describe('a replica that replays its log', () => {
  const user = signerOf(77);
  const grant = { type: 'grant', publicKey: user.publicKey, role: 'WRITE', prefix: new Uint8Array(0) };

  it.each(['a repair', 'a power cut'])('after %s, tells a key nothing that rests on an older state', (cause) => {
    const replica = new NodeHarness();
    const request = replica.request({ signer: user });
    replica.link = { ...replica.link, key: user.publicKey };
    // The first block refuses the request, which has yet to get its grant.
    for (const each of [request, replica.request({ commands: [grant] })])
      replica.commitNext([each.signed], {}, 'lazy-sync');
    replica.node.onClientLink(replica.link, true);
    expect(replica.node.knows(user.publicKey)).toBe(true);

    replica.replies.length = 0;
    if (cause === 'a repair') replica.disk.damageState();
    else replica.restart({ isIdle: true });
    const seen = new Set();
    for (let step = 0; step < 1000 && (seen.size === 0 || replica.node.head.height < 2); step++) {
      if (replica.node.hasState && replica.node.head.height < 2 && !seen.has(replica.node.head.height)) {
        seen.add(replica.node.head.height);
        expect(replica.node.knows(user.publicKey)).toBeUndefined();
        replica.submit(request, true);
      }
      if (replica.waiting.length > 0) replica.waiting.shift().run();
      else replica.node.onPeerMessage(0, replica.lastCommit);
    }
    expect([...seen]).toEqual([0, 1]);
    const told = replica.replies.filter(({ requestHash }) => equalBytes(requestHash, request.hash));
    expect(new Set(told.map(({ reason }) => reason))).toEqual(new Set(['BUSY']));
    expect([user, signerOf(78)].map(({ publicKey }) => replica.node.knows(publicKey))).toEqual([true, false]);
  });
});

describe('reads that skip the log', () => {
  it("are shared by cost: one key's does not wait behind all of another's", () => {
    const replica = new NodeHarness();
    const other = signerOf(77);
    const grant = { type: 'grant', publicKey: other.publicKey, role: 'READ', prefix: new Uint8Array(0) };
    replica.commitNext([replica.request({ commands: [grant] }).signed]);
    replica.replies.length = 0;
    const link = { ...replica.link, key: other.publicKey };
    replica.node.onClientLink(link, true);
    for (let count = 0; count < 10; count++)
      replica.submit(replica.request({ commands: Array(100).fill(range('a', 'b')) }), false);
    const light = [1, 2, 3].map(() => replica.request({ signer: other, commands: [range('a')] }));
    for (const { signed } of light)
      replica.node.onClientMessage(link, { type: 'submit', request: signed, ordered: false });
    replica.settle();
    expect(replica.replies.slice(1, 4).map(({ requestHash }) => requestHash)).toEqual(light.map(({ hash }) => hash));
  });
});

describe('a lying sender', () => {
  it('cannot censor a request by placing it in blocks that are already full', () => {
    const replica = new NodeHarness();
    const scans = { type: 'txn', compare: [], success: Array(128).fill(range('a', 'b')), failure: [] };
    const heavy = replica.request({ commands: [{ ...scans, success: Array(7).fill(scans) }] });
    const victim = replica.request();
    replica.submit(victim, true);
    for (let count = 0; count < 13; count++) {
      replica.commitNext([heavy.signed, victim.signed]);
      replica.wait(6 * DELTA);
    }
    expect(replica.node.head).toMatchObject({ height: 13, revision: 1 });
    expect(replica.sent.map(({ type }) => type)).toContain('complaint');
  });
});

describe('a lying member', () => {
  it('cannot keep the cluster busy with an attestation from the future', () => {
    const replica = new NodeHarness();
    replica.commitNext();
    for (const height of [2 ** 50, 2]) {
      const { signed } = signAttestation(replica.cluster, replica.signers[2], { height, hash: new Uint8Array(32) });
      replica.node.onPeerMessage(2, { type: 'handover', requests: [signed] });
    }
    expect(replica.node.waitingRequests).toBe(0);
  });
});

describe('a request that gives a field twice', () => {
  it('enters neither from its client nor from a peer, and runs if the log holds it', () => {
    const replica = new NodeHarness();
    const payload = concatBytes(replica.request().signed.payload, Uint8Array.of(0x20, 7));
    const signed = {
      payload,
      signature: replica.client.sign(concatBytes(DOMAINS.requestSignature, requestHash(payload))),
    };
    expect(() => replica.submit({ signed }, true)).toThrow('a singular field twice');
    replica.node.onPeerMessage(2, { type: 'handover', requests: [signed] });
    expect(replica.node.waitingRequests).toBe(0);
    replica.commitNext([signed]);
    expect(replica.node.head.revision).toBe(2);
  });
});

describe.each([
  ['a command', [{ type: 'indexQueue', name: Uint8Array.of(1), lease: 0n }]],
  ['a size', [{ type: 'put', key: Uint8Array.of(1), value: new Uint8Array(requestBytesAt(1)), lease: 0n }]],
])('%s of feature version 2', (_, commands) => {
  it.each([
    { featureVersion: 1, waiting: 0, votes: [] },
    { featureVersion: 2, waiting: 2, votes: ['vote'] },
  ])('enters the mempool and a block only from then on: at $featureVersion', ({ featureVersion, waiting, votes }) => {
    const replica = new NodeHarness({ featureVersion, mayDrop: [0] });
    replica.submit(replica.request({ commands }), true);
    replica.node.onPeerMessage(2, { type: 'handover', requests: [replica.request({ commands }).signed] });
    expect(replica.node.waitingRequests).toBe(waiting);
    const block = replica.block('A', { parent: replica.node.head, requests: [replica.request({ commands }).signed] });
    replica.node.onPeerMessage(0, replica.proposal(block));
    replica.wait(4 * DELTA);
    expect(
      replica.sent
        .map(({ type }) => type)
        .filter((type) => type === 'vote')
        .slice(0, 1),
    ).toEqual(votes);
    expect(replica.reports.some(({ type }) => type === 'refused')).toBe(featureVersion === 1);
  });
});

describe('catch-up', () => {
  it.each([
    { heights: LIMITS.fetchHeights, asksNext: 0 },
    { heights: 1, asksNext: 2 },
  ])('after 64 blocks for $heights heights, asks replica $asksNext', ({ heights, asksNext }) => {
    const replica = new NodeHarness();
    const log = [replica.block('first')];
    while (log.length < 70) log.push(replica.block('later', { parent: parentFrom(log.at(-1)) }));
    replica.node.onPeerMessage(0, replica.commit(log.at(-1), [0, 2]));
    const sent = Array.from({ length: LIMITS.fetchHeights }, (_, index) => log[index % heights]);
    const commits = sent.map((block) => replica.commit(block, [0, 2]));
    replica.node.onFetchResponse(0, { commits, blocks: sent.map(({ encoded }) => encoded) });
    expect(replica.fetches.map(({ peer }) => peer)).toEqual([0, asksNext]);
  });
});

describe('two commits of one height', () => {
  it('stop the replica for good', () => {
    const replica = new NodeHarness();
    replica.commitNext();
    replica.node.onPeerMessage(0, replica.commit(replica.block('rival'), [0, 2]));
    replica.settle();
    expect(replica.halted).toMatchObject({ reason: 'fork' });
    expect(() => replica.restart()).toThrow('two conflicting commit certificates were signed at height 1');
  });
});

it.each([
  [1, 'endorse A'],
  [2, 'complain of view 0'],
])('at feature version %i, a block whose request gives a field twice draws: %s', (featureVersion, line) => {
  const s = new ConsensusHarness(3, 1, { featureVersion });
  const plain = s.request();
  const payload = concatBytes(plain.signed.payload, Request.encode({ ...plain, commands: [] }));
  const signature = s.client.sign(concatBytes(DOMAINS.requestSignature, requestHash(payload)));
  const lines = s.hear(0, s.proposal(s.block('A', { requests: [{ payload, signature }] })));
  expect(lines[0]).toBe(line);
});
