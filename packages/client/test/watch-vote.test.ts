// A watch's vote, against replicas that say what the test wants.

import { CLIENT_LIMITS, ClientCore, type Span } from '@strongkv/client';
import {
  ClientMessage,
  EMPTY,
  invariant,
  type Poll,
  PollAnswer,
  pollHash,
  type Signer,
  signReplies,
  utf8,
  verifyEd25519,
  watchHash,
} from '@strongkv/wire';
import { expect, test } from 'vitest';
import { at, Members, stranger } from './support/members.js';

const QUIET: PollAnswer = { type: 'span', events: [], next: { revision: 6, index: 0 } };
const COMPACTED: PollAnswer = { type: 'compacted', revision: 5 };
const FIRST: PollAnswer = { type: 'turn', isFirst: true };

/** One watch on three replicas. */
class Scene {
  /** What replica 0 was sent. */
  readonly sent: ClientMessage[] = [];
  readonly heard: (Span | string)[] = [];
  private readonly members = new Members([1, 2, 3]);
  private readonly session = new Uint8Array(16);
  readonly follower: ReturnType<ClientCore['watch']>;
  private readonly core: ClientCore;
  private readonly deferred: (() => void)[] = [];
  private nowMs = 0;

  constructor(progressMs?: number) {
    const identity = { cluster: this.members.cluster, signer: stranger, verify: verifyEd25519, session: this.session };
    const idle = (): void => {};
    this.core = new ClientCore(identity, {
      ...{ now: () => this.nowMs, wakeAt: idle, defer: (run) => this.deferred.push(run), enterEpoch: idle },
      send: (replica, frame) => replica === 0 && this.sent.push(ClientMessage.decode(frame)),
    });
    for (const replica of [0, 1, 2]) this.core.linkUp(replica, 0);
    this.follower = this.core.watch(
      { range: { start: utf8('key'), end: EMPTY }, fromRevision: 2, previous: false, progressMs },
      { onSpan: (span) => this.heard.push(span) > 0, onEnd: ({ code }) => this.heard.push(code) },
    );
  }

  get poll(): Poll {
    return at(
      this.sent.filter((each) => each.type === 'poll'),
      -1,
    );
  }

  answer(
    replica: number,
    answer: PollAnswer,
    terms: { epoch?: number; revision?: number; signer?: Signer; poll?: Poll } = {},
  ): void {
    const { cluster, signers } = this.members;
    const { epoch = 0, revision = 0, signer = at(signers, replica), poll = this.poll } = terms;
    const [opening] = this.sent;
    invariant(opening?.type === 'watch', 'a watch is opened first');
    const requestHash = pollHash(watchHash(cluster.id, this.session, opening.watch), poll);
    const unsigned = { requestHash, ordered: false, epoch, height: 0, outcomes: PollAnswer.encode(answer) };
    const reply = at(signReplies(cluster.id, [unsigned], signer), 0);
    this.core.receive(replica, { type: 'span', id: opening.watch.id, reply, revision });
  }

  /** Gives the types of the messages that were left for the client's deferred step. */
  settle(): string[] {
    const before = this.sent.length;
    for (const run of this.deferred.splice(0)) run();
    return this.sent.slice(before).map(({ type }) => type);
  }

  /** Gives the types of the messages that the review sends. */
  review(): string[] {
    const before = this.sent.length;
    this.nowMs += CLIENT_LIMITS.watchReviewMs;
    this.core.tick();
    return this.sent.slice(before).map(({ type }) => type);
  }
}

test('neither a repeated nor a forged answer makes a majority', () => {
  const scene = new Scene();
  scene.answer(0, QUIET);
  scene.answer(0, QUIET);
  scene.answer(1, QUIET, { signer: stranger });
  expect(scene.heard).toEqual([]);
  scene.answer(2, QUIET);
  expect(scene.heard).toEqual([{ events: [], revision: 5 }]);
});

test('a replica that has forged an answer has no further say', () => {
  const scene = new Scene();
  scene.answer(0, QUIET, { signer: stranger });
  for (const replica of [0, 1]) scene.answer(replica, QUIET);
  expect(scene.heard).toEqual([]);
});

test.each(['poll', 'epoch'])("a majority's answers of another %s count for nothing", (other) => {
  const scene = new Scene();
  const terms = other === 'epoch' ? { epoch: 1 } : { poll: { ...scene.poll, from: { revision: 1, index: 0 } } };
  for (const replica of [0, 1]) scene.answer(replica, QUIET, terms);
  expect(scene.heard).toEqual([]);
});

test.each([
  [2 ** 50, 9],
  [0, 8],
])("a liar's hint of %d leaves the next poll among the honest ones", (lie, through) => {
  const scene = new Scene();
  scene.answer(0, COMPACTED, { revision: lie });
  scene.answer(1, QUIET, { revision: 8 });
  scene.answer(2, QUIET, { revision: 9 });
  expect(scene.poll).toMatchObject({ from: { revision: 6 }, through });
});

test.each([-1, 3])('replica %d, which is no member, has no say', (outsider) => {
  const scene = new Scene();
  for (const replica of [outsider, 0]) scene.answer(replica, COMPACTED, { revision: 2 ** 50, signer: stranger });
  scene.answer(1, QUIET, { revision: 8 });
  scene.answer(2, QUIET, { revision: 9 });
  expect(scene.poll).toMatchObject({ through: 9 });
});

test('a replica that answered from another epoch is asked again', () => {
  const scene = new Scene();
  scene.answer(0, QUIET, { epoch: 1 });
  expect(scene.review()).toEqual([]);
  scene.answer(1, QUIET);
  expect([scene.heard, scene.review()]).toEqual([[], ['poll']]);
  scene.answer(0, QUIET);
  expect(scene.heard).toHaveLength(1);
});

test('a lasting split opens the watch anew, so that it ends and does not hang', () => {
  const scene = new Scene();
  scene.answer(0, QUIET);
  scene.answer(1, COMPACTED);
  for (let repeat = 0; repeat < CLIENT_LIMITS.pollRepeats; repeat++) expect(scene.review()).toEqual(['poll']);
  expect(scene.review()).toEqual(['watch', 'poll']);
  scene.answer(0, COMPACTED);
  expect([scene.heard, scene.settle()]).toEqual([['COMPACTED'], ['unwatch']]);
});

test.each([undefined, 6000])('a quiet watch asks for progress no sooner than it was told to: %s', (progressMs) => {
  const scene = new Scene(progressMs);
  for (const replica of [0, 1]) scene.answer(replica, QUIET, { revision: 9 });
  const sent = Array.from({ length: 20 }, () => scene.review());
  const waitedMs = (sent.findIndex((types) => types.includes('poll')) + 1) * CLIENT_LIMITS.watchReviewMs;
  expect(waitedMs).toBe(progressMs ?? CLIENT_LIMITS.watchProgressMs);
});

test('a turn needs a majority for the poll that asked for it, and the watch then goes on from where it was', () => {
  const scene = new Scene();
  const plain = scene.poll;
  scene.follower.askTurn();
  scene.answer(0, FIRST);
  scene.answer(1, FIRST, { poll: plain });
  scene.answer(2, FIRST, { signer: stranger });
  expect(scene.heard).toEqual([]);
  scene.answer(1, FIRST);
  expect(scene.heard).toEqual([{ events: [], revision: 1, turn: { isFirst: true } }]);
  expect([scene.settle(), scene.poll]).toEqual([['poll'], plain]);
});

test('a watch that is closed right after its turn sends no further poll', () => {
  const scene = new Scene();
  scene.follower.askTurn();
  for (const replica of [0, 1]) scene.answer(replica, FIRST);
  const before = scene.sent.length;
  scene.follower.close();
  scene.settle();
  expect(scene.sent.slice(before)).toMatchObject([{ type: 'unwatch' }]);
});

test('a vote that is split between a turn and a later span is repeated', () => {
  const scene = new Scene();
  scene.follower.askTurn();
  scene.answer(0, FIRST);
  scene.answer(1, QUIET);
  expect([scene.review(), scene.poll.wantsTurn]).toEqual([['poll'], true]);
  scene.answer(0, QUIET);
  expect([scene.heard, scene.poll.wantsTurn]).toEqual([[{ events: [], revision: 5 }], true]);
});
