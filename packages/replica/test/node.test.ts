import { signAttestation } from '@strongkv/state';
import { concatBytes, DOMAINS, equalBytes, LIMITS, Request, requestHash, settingsOf } from '@strongkv/wire';
import { describe, expect, it, vi } from 'vitest';
import { REPLICA_LIMITS } from '../src/limits.js';
import { DELTA, parentFrom, signerOf } from './support/cast.js';
import { Rig, range } from './support/rig.js';
import { Stage } from './support/stage.js';

describe('until its lock is on disk', () => {
  it('a replica neither votes, answers nor serves the commit that holds its vote', () => {
    const rig = new Rig();
    const block = rig.block('A', { parent: rig.node.head });
    const served = [];
    rig.node.onPeerMessage(0, rig.vote('COMMIT', block, 0));
    rig.node.onPeerMessage(0, rig.lock(block, [0, 2]));
    rig.node.onFetchRequest(2, { height: 1 }, (response) => served.push(...response.commits));
    const seen = () => [rig.sent.map(({ type }) => type), rig.replies.length, served.length];
    rig.settle('sync');
    expect(seen()).toEqual([['decided'], 0, 0]);
    rig.settle();
    expect(seen()).toEqual([['decided', 'vote', 'commit'], 1, 1]);
  });
});

describe('a locked block runs ahead of its commit', () => {
  function lockOn(rig) {
    const block = rig.block('A', { parent: rig.node.head });
    rig.node.onPeerMessage(0, rig.lock(block, [0, 2]));
    rig.settle();
    return block;
  }

  it('unseen, and is not run again', () => {
    const rig = new Rig();
    const reads = vi.spyOn(rig.disk.state, 'get');
    const block = lockOn(rig);
    expect(reads).toHaveBeenCalled();
    expect([rig.node.head.height, rig.replies]).toEqual([0, []]);
    reads.mockClear();
    rig.node.onPeerMessage(0, rig.commit(block, [0, 2]));
    rig.settle();
    expect(reads).not.toHaveBeenCalled();
    expect([rig.node.head.blockHash, rig.replies.length]).toEqual([block.hash, 1]);
  });

  it('and leaves no trace if another block commits', () => {
    const [rig, plain] = [new Rig(), new Rig()];
    const other = rig.block('B', { parent: rig.node.head });
    lockOn(rig);
    for (const each of [rig, plain]) {
      each.node.onPeerMessage(0, each.commit(other, [0, 2]));
      each.wait(2 * DELTA);
      each.wait(2 * DELTA);
      each.node.onFetchResponse(each.fetches.at(-1).peer, { commits: [], blocks: [other.encoded] });
      each.settle();
    }
    expect(rig.node.head.blockHash).toEqual(other.hash);
    expect(rig.disk.stateRows()).toEqual(plain.disk.stateRows());
  });
});

describe('a read skips the log', () => {
  it('after a restart, only once the horizon has been executed', () => {
    const rig = new Rig();
    rig.commitNext();
    expect(rig.read()).toBe('answer');
    rig.restart();
    expect(rig.read()).toBe('NEEDS_ORDER');
    rig.commitNext();
    expect(rig.read()).toBe('answer');
  });

  it.each([
    [REPLICA_LIMITS.longReadMs - 1, 'reply'],
    [REPLICA_LIMITS.longReadMs, 'refusal'],
  ])('that have held up a block for %i ms end in a %s', (tookMs, type) => {
    const rig = new Rig();
    const read = rig.request({ commands: [range('a', 'z')] });
    rig.submit(read, false);
    rig.settle('scan');
    rig.commitNext(undefined, {}, 'scan');
    rig.nowMs += tookMs;
    rig.settle();
    expect(rig.replies.find(({ requestHash }) => equalBytes(requestHash, read.hash)).type).toBe(type);
    expect(rig.node.head.height).toBe(1);
  });

  it('not if the epoch ended while it was scanning', () => {
    const rig = new Rig();
    rig.submit(rig.request({ commands: [range('a', 'z')] }), false);
    rig.settle('scan');
    const parent = { ...rig.genesis, height: 5 };
    const announcement = rig.block('A', { parent, requests: [], nextSettings: settingsOf(rig.cluster) });
    rig.node.onPeerMessage(0, rig.commit(announcement, [0, 2]));
    rig.settle('scan');
    rig.settle();
    expect(rig.replies).toMatchObject([{ type: 'transitions' }, { type: 'refusal', reason: 'NEEDS_ORDER' }]);
  });
});

describe('a replica that replays its log', () => {
  const user = signerOf(77);
  const grant = { type: 'grant', publicKey: user.publicKey, role: 'WRITE', prefix: new Uint8Array(0) };

  it.each(['a repair', 'a power cut'])('after %s, tells a key nothing that rests on an older state', (cause) => {
    const rig = new Rig();
    const request = rig.request({ signer: user });
    rig.link = { ...rig.link, key: user.publicKey };
    // The first block refuses the request, which has yet to get its grant.
    for (const each of [request, rig.request({ commands: [grant] })]) rig.commitNext([each.signed], {}, 'lazy-sync');
    rig.node.onClientLink(rig.link, true);
    expect(rig.node.knows(user.publicKey)).toBe(true);

    rig.replies.length = 0;
    if (cause === 'a repair') rig.disk.damageState();
    else rig.restart({ isIdle: true });
    const seen = new Set();
    for (let step = 0; step < 1000 && (seen.size === 0 || rig.node.head.height < 2); step++) {
      if (rig.node.hasState && rig.node.head.height < 2 && !seen.has(rig.node.head.height)) {
        seen.add(rig.node.head.height);
        expect(rig.node.knows(user.publicKey)).toBeUndefined();
        rig.submit(request, true);
      }
      if (rig.waiting.length > 0) rig.waiting.shift().run();
      else rig.node.onPeerMessage(0, rig.lastCommit);
    }
    expect([...seen]).toEqual([0, 1]);
    const told = rig.replies.filter(({ requestHash }) => equalBytes(requestHash, request.hash));
    expect(new Set(told.map(({ reason }) => reason))).toEqual(new Set(['BUSY']));
    expect([user, signerOf(78)].map(({ publicKey }) => rig.node.knows(publicKey))).toEqual([true, false]);
  });
});

describe('reads that skip the log', () => {
  it("are shared by cost: one key's does not wait behind all of another's", () => {
    const rig = new Rig();
    const other = signerOf(77);
    const grant = { type: 'grant', publicKey: other.publicKey, role: 'READ', prefix: new Uint8Array(0) };
    rig.commitNext([rig.request({ commands: [grant] }).signed]);
    rig.replies.length = 0;
    const link = { ...rig.link, key: other.publicKey };
    rig.node.onClientLink(link, true);
    for (let count = 0; count < 10; count++)
      rig.submit(rig.request({ commands: Array(100).fill(range('a', 'b')) }), false);
    const light = [1, 2, 3].map(() => rig.request({ signer: other, commands: [range('a')] }));
    for (const { signed } of light) rig.node.onClientMessage(link, { type: 'submit', request: signed, ordered: false });
    rig.settle();
    expect(rig.replies.slice(1, 4).map(({ requestHash }) => requestHash)).toEqual(light.map(({ hash }) => hash));
  });
});

describe('a lying sender', () => {
  it('cannot censor a request by placing it in blocks that are already full', () => {
    const rig = new Rig();
    const scans = { type: 'txn', compare: [], success: Array(128).fill(range('a', 'b')), failure: [] };
    const heavy = rig.request({ commands: [{ ...scans, success: Array(7).fill(scans) }] });
    const victim = rig.request();
    rig.submit(victim, true);
    for (let count = 0; count < 13; count++) {
      rig.commitNext([heavy.signed, victim.signed]);
      rig.wait(6 * DELTA);
    }
    expect(rig.node.head).toMatchObject({ height: 13, revision: 1 });
    expect(rig.sent.map(({ type }) => type)).toContain('complaint');
  });
});

describe('a lying member', () => {
  it('cannot keep the cluster busy with an attestation from the future', () => {
    const rig = new Rig();
    rig.commitNext();
    for (const height of [2 ** 50, 2]) {
      const { signed } = signAttestation(rig.cluster, rig.signers[2], { height, hash: new Uint8Array(32) });
      rig.node.onPeerMessage(2, { type: 'handover', requests: [signed] });
    }
    expect(rig.node.waitingRequests).toBe(0);
  });
});

describe('a request that gives a field twice', () => {
  it('enters neither from its client nor from a peer, and runs if the log holds it', () => {
    const rig = new Rig();
    const payload = concatBytes(rig.request().signed.payload, Uint8Array.of(0x20, 7));
    const signed = { payload, signature: rig.client.sign(concatBytes(DOMAINS.requestSignature, requestHash(payload))) };
    expect(() => rig.submit({ signed }, true)).toThrow('a singular field twice');
    rig.node.onPeerMessage(2, { type: 'handover', requests: [signed] });
    expect(rig.node.waitingRequests).toBe(0);
    rig.commitNext([signed]);
    expect(rig.node.head.revision).toBe(2);
  });
});

describe('a command of feature version 2', () => {
  const commands = [{ type: 'indexQueue', name: Uint8Array.of(1), lease: 0n }];

  it.each([
    { featureVersion: 1, waiting: 0, votes: [] },
    { featureVersion: 2, waiting: 2, votes: ['vote'] },
  ])('enters the pool and a block only from then on: at $featureVersion', ({ featureVersion, waiting, votes }) => {
    const rig = new Rig({ featureVersion, mayDrop: [0] });
    rig.submit(rig.request({ commands }), true);
    rig.node.onPeerMessage(2, { type: 'handover', requests: [rig.request({ commands }).signed] });
    expect(rig.node.waitingRequests).toBe(waiting);
    const block = rig.block('A', { parent: rig.node.head, requests: [rig.request({ commands }).signed] });
    rig.node.onPeerMessage(0, rig.proposal(block));
    rig.wait(4 * DELTA);
    expect(
      rig.sent
        .map(({ type }) => type)
        .filter((type) => type === 'vote')
        .slice(0, 1),
    ).toEqual(votes);
    expect(rig.reports.some(({ type }) => type === 'refused')).toBe(featureVersion === 1);
  });
});

describe('catch-up', () => {
  it.each([
    { heights: LIMITS.fetchHeights, asksNext: 0 },
    { heights: 1, asksNext: 2 },
  ])('after 64 blocks for $heights heights, asks replica $asksNext', ({ heights, asksNext }) => {
    const rig = new Rig();
    const log = [rig.block('first')];
    while (log.length < 70) log.push(rig.block('later', { parent: parentFrom(log.at(-1)) }));
    rig.node.onPeerMessage(0, rig.commit(log.at(-1), [0, 2]));
    const sent = Array.from({ length: LIMITS.fetchHeights }, (_, index) => log[index % heights]);
    const commits = sent.map((block) => rig.commit(block, [0, 2]));
    rig.node.onFetchResponse(0, { commits, blocks: sent.map(({ encoded }) => encoded) });
    expect(rig.fetches.map(({ peer }) => peer)).toEqual([0, asksNext]);
  });
});

describe('two commits of one height', () => {
  it('stop the replica for good', () => {
    const rig = new Rig();
    rig.commitNext();
    rig.node.onPeerMessage(0, rig.commit(rig.block('rival'), [0, 2]));
    rig.settle();
    expect(rig.halted).toMatchObject({ reason: 'fork' });
    expect(() => rig.restart()).toThrow('two conflicting commit certificates were signed at height 1');
  });
});

it.each([
  [1, 'endorse A'],
  [2, 'complain of view 0'],
])('at feature version %i, a block whose request gives a field twice draws: %s', (featureVersion, line) => {
  const s = new Stage(3, 1, { featureVersion });
  const plain = s.request();
  const payload = concatBytes(plain.signed.payload, Request.encode({ ...plain, commands: [] }));
  const signature = s.client.sign(concatBytes(DOMAINS.requestSignature, requestHash(payload)));
  const lines = s.hear(0, s.proposal(s.block('A', { requests: [{ payload, signature }] })));
  expect(lines[0]).toBe(line);
});
