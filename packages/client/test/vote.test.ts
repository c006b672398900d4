import { Outcomes, StrongKvError, signReplies, verifyEd25519 } from '@strongkv/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ReplicaTracker } from '../src/core/replica-tracker.js';
import { InflightRequest } from '../src/core/requests/inflight-request.js';
import { replyChecker } from '../src/core/requests/reply-vote.js';
import { CLIENT_LIMITS } from '../src/limits.js';
import { at, Members, stranger } from './support/members.js';
import { get, put, type Script, Stage } from './support/stage.js';

describe('an ordered request', () => {
  test.each([
    [1, 1],
    [3, 2],
    [4, 3],
    [7, 4],
  ])('of %i replicas takes %i matching replies, and checks no other signature', (n, needed) => {
    const stage = new Stage(n);
    const [call, sent] = stage.start(put());
    for (let replica = 0; replica < n; replica++) {
      stage.reply([replica], sent);
      expect(call.state).toBe(replica + 1 < needed ? 'pending' : 2);
    }
    expect(stage.signatureChecks).toBe(needed);
  });

  test.each<[string, Script]>([
    ['another result', { revision: 9 }],
    ['another height', { height: 9 }],
    ['another mode', { ordered: false }],
    ['another epoch', { epoch: 1 }],
    ["a stranger's signature", { signer: stranger }],
  ])('does not count a reply with %s', (_, lie) => {
    const stage = new Stage(3);
    const [call, sent] = stage.start(put());
    stage.reply([0], sent, lie);
    stage.reply([1], sent);
    expect(call.state).toBe('pending');
    stage.reply([2], sent);
    expect(call.state).toBe(2);
  });

  test("counts a replica once, also when it passes on another's reply", () => {
    const stage = new Stage(3);
    const [call, sent] = stage.start(put());
    stage.reply([0, 0, 0], sent);
    stage.reply([1], sent, { signer: at(stage.members.signers, 0) });
    expect(call.state).toBe('pending');
  });

  test('is not settled by replies to an earlier request, or by unordered ones', () => {
    const stage = new Stage(3);
    const [, earlier] = stage.start(put());
    stage.reply([0, 1], earlier);
    const [call, sent] = stage.start(put());
    stage.reply([0, 1, 2], earlier);
    stage.reply([0, 1, 2], sent, { ordered: false });
    expect(call.state).toBe('pending');
  });

  test('spends one check on a forger, however often it tries', () => {
    const stage = new Stage(3);
    const [, sent] = stage.start(put());
    stage.reply([1], sent);
    stage.reply(Array(50).fill(0), sent, { signer: stranger });
    expect(stage.signatureChecks).toBe(2);
  });

  test("keeps few answers of a replica that floods, and all of the others'", () => {
    const stage = new Stage(5);
    const [call, sent] = stage.start(put());
    stage.reply([0, 1], sent);
    for (let lie = 0; lie < CLIENT_LIMITS.answersPerReplica; lie++) stage.reply([0], sent, { revision: 10 + lie });
    stage.reply([2], sent);
    expect(call.state).toBe('pending');
    stage.reply([3], sent);
    expect(call.state).toBe(2);
  });

  test('checks the signature that the replies of one block share only once', () => {
    const stage = new Stage(1);
    const started = [stage.start(put('a')), stage.start(put('b'))];
    const outcomes = Outcomes.encode({ outcomes: [{ revision: 2, result: { type: 'done' } }] });
    const answers = started.map(([, { request }]) => {
      return { requestHash: request.hash, ordered: true, epoch: 0, height: 1, outcomes };
    });
    for (const reply of signReplies(stage.members.cluster.id, answers, at(stage.members.signers, 0))) {
      stage.core.receive(0, { type: 'reply', ...reply });
    }
    expect(started.map(([call]) => call.state)).toEqual([2, 2]);
    expect(stage.signatureChecks).toBe(1);
  });

  test('does not let a good reply vouch for one with another answer or signature', () => {
    const { members } = new Stage(1);
    const check = replyChecker({ cluster: members.cluster, verify: verifyEd25519 });
    const good = members.reply(at(members.signers, 0), { requestHash: new Uint8Array(32) }, []);
    const replies = [good, { ...good, height: 9 }, { ...good, signature: new Uint8Array(64) }];
    expect(replies.map((reply) => check(0, reply))).toEqual([true, false, false]);
  });

  test("needs the new members' majority after a change of epoch", () => {
    const { members } = new Stage(1);
    const contextIn = (cluster) => ({ cluster, replicas: new ReplicaTracker(cluster), checkReply: () => true });
    const signed = { payload: new Uint8Array(1), signature: new Uint8Array(64) };
    const request = new InflightRequest(contextIn(members.cluster), {
      signed,
      batcher: { kind: 'write' },
      calls: [],
      sentAtMs: 0,
      expiry: {},
    });
    request.restart(contextIn({ ...new Members([1, 2, 3]).cluster, epoch: 1 }), 0);
    const reply = members.reply(stranger, { requestHash: new Uint8Array(32), epoch: 1 }, []);
    expect([0, 1].map((replica) => request.onReply(replica, reply, 0)?.size)).toEqual([undefined, 2]);
  });

  test('is not ended by refusals of another mode', () => {
    const stage = new Stage(3);
    const [call, sent] = stage.start(put());
    stage.refuse([0, 1, 2], { ...sent, ordered: false }, 'UNKNOWN_KEY');
    expect(call.state).toBe('pending');
    stage.refuse([0, 1, 2], sent, 'UNKNOWN_KEY');
    expect(call.state).not.toBe('pending');
  });

  test('does not take links that fail for a rejection of its key', () => {
    const stage = new Stage(3);
    for (const replica of [0, 1, 2]) stage.core.linkDown(replica, new StrongKvError('UNAVAILABLE', 'it is down'));
    const call = stage.call(put());
    stage.advance(10_000);
    expect(call.state).toBe('UNAVAILABLE');
  });

  test('fails, and does not crash, on an agreed answer that lacks its outcome', () => {
    const stage = new Stage(1);
    const [call, sent] = stage.start(put());
    stage.reply([0], sent, { outcomes: [] });
    expect(call.state).toBe('OUTCOME_UNKNOWN');
  });
});

describe('a read', () => {
  test('skips the log on the larger quorum', () => {
    const stage = new Stage(3);
    const [call, sent] = stage.start(get());
    stage.reply([0, 1], sent);
    expect([sent.ordered, call.state]).toEqual([false, 'pending']);
    stage.reply([2], sent);
    expect([call.state, stage.take()]).toEqual([2, []]);
  });

  test('goes through the log if too few links are up, or if it asks about a lease', () => {
    expect(new Stage(3, { up: [0, 1] }).start(get())[1].ordered).toBe(true);
    expect(new Stage(3).start({ type: 'inspectLease', id: 1n, wantKeys: false })[1].ordered).toBe(true);
  });

  test.each(['a lie', 'a refusal', 'a lost link'])('falls back at once when %s rules agreement out', (fault) => {
    const stage = new Stage(3);
    const [call, sent] = stage.start(get());
    stage.reply([0], sent);
    if (fault === 'a lie') stage.reply([2], sent, { revision: 9 });
    else if (fault === 'a refusal') stage.refuse([2], sent, 'NEEDS_ORDER');
    else stage.core.linkDown(2, 'gone');
    const again = at(stage.take(), 0);
    expect(again).toMatchObject({ ordered: true, request: { hash: sent.request.hash } });
    stage.reply([0, 1], again, { revision: 3 });
    expect(call.state).toBe(3);
  });

  test('outvotes one liar of four without the log', () => {
    const stage = new Stage(4);
    const [call, sent] = stage.start(get());
    stage.reply([3], sent, { revision: 9 });
    stage.reply([0, 1, 2], sent);
    expect([call.state, stage.take()]).toEqual([2, []]);
  });

  test('rarely waits for a replica that answers only what is ordered, and counts on it again later', () => {
    const stage = new Stage(3);
    let waits = 0;
    for (let read = 0; read < 200; read++) {
      let [call, sent] = stage.start(get());
      if (!sent.ordered) {
        waits++;
        stage.reply([0, 1], sent);
        stage.advance(200);
        sent = at(stage.take(), 0);
      }
      stage.reply([2, 0], sent);
      expect(call.state).toBe(2);
      stage.advance(100);
    }
    expect(waits).toBe(5);
    stage.advance(CLIENT_LIMITS.distrust.maxMs);
    expect(stage.start(get())[1].ordered).toBe(false);
  });

  test('stops waiting for a replica that always answers just in time, but forgives one slow answer', () => {
    const stage = new Stage(5);
    const skipsLog = (lagMs: number): boolean => {
      const [, sent] = stage.start(get());
      stage.reply([0, 1, 2, 3], sent);
      if (!sent.ordered) stage.advance(lagMs);
      stage.reply([4], sent);
      return !sent.ordered;
    };
    expect([199, ...Array(20).fill(0)].map(skipsLog)).not.toContain(false);
    expect([199, 199, 199].map(skipsLog)).toEqual([true, true, false]);
  });

  test('that ran twice settles at the height that a majority reports', () => {
    const stage = new Stage(3, { up: [0, 1] });
    const [call, sent] = stage.start(get());
    stage.reply([0], sent, { height: 5, revision: 5 });
    stage.advance(1000);
    expect(stage.take().map(({ replica }) => replica)).toEqual([0, 1]);
    stage.reply([1, 0], sent, { height: 6, revision: 6 });
    expect(call.state).toBe(6);
  });
});

test('t colluding liars change no answer and stop none, whatever they send and when', () => {
  const lie = fc.record(
    { revision: fc.constantFrom(2, 9), height: fc.nat(2), ordered: fc.boolean(), signerIndex: fc.nat(2) },
    { requiredKeys: ['revision'] },
  );
  const reasons = ['BUSY', 'EXPIRED', 'NEEDS_ORDER', 'UNKNOWN_KEY', 'TOO_EARLY', 'RELEASED'] as const;
  const move = fc.record({ liar: fc.nat(2), act: fc.oneof(lie, fc.constantFrom(...reasons)) });
  const rounds = fc.array(fc.array(move, { maxLength: 5 }), { minLength: 8, maxLength: 8 });
  const property = fc.property(fc.constantFrom(3, 4, 5, 7), fc.boolean(), rounds, (n, isWrite, moves) => {
    const stage = new Stage(n);
    const { faults } = stage.members.cluster;
    const call = stage.call(isWrite ? put() : get());
    for (let step = 0; step < 2; step++) {
      for (const sent of stage.take()) {
        for (const { liar, act } of at(moves, sent.replica + step)) {
          if (typeof act === 'string') stage.refuse([liar % faults], sent, act, 1e9);
          else {
            const { signerIndex = liar, ...script } = act;
            stage.reply([liar % faults], sent, { ...script, signer: at(stage.members.signers, signerIndex % faults) });
          }
        }
        if (sent.replica >= faults) stage.reply([sent.replica], sent);
      }
      stage.advance(200);
    }
    expect(call.state).toBe(2);
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});
