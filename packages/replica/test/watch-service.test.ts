import { executeBlock } from '@strongkv/state';
import {
  type Command,
  LIMITS,
  makeBlock,
  PollAnswer,
  ProtocolViolation,
  type ReplicaMessage,
  signWatch,
  watchHash,
} from '@strongkv/wire';
import { expect, test } from 'vitest';
import {
  bytes,
  compact,
  del,
  grant,
  grantLease,
  type Keys,
  keyRange,
  numbered,
  put,
  revokeLease,
  times,
} from '../../state/test/commands.js';
import { ADMIN, ALICE, Machine, signerOf } from '../../state/test/machine.js';
import { scaleLimits } from '../../state/test/scaled-limits.js';
import { REPLICA_LIMITS } from '../src/limits.js';
import { WatchService } from '../src/node/clients/watch-service.js';
import type { ClientLink, Ports } from '../src/node/ports.js';

/** A service on one replica's state, with a client that reads nothing unless told to. */
class WatchHarness {
  readonly machine = new Machine();
  readonly sent: ReplicaMessage[] = [];
  readonly link: ClientLink = {
    key: ADMIN.publicKey,
    session: new Uint8Array(16),
    send: (each) => this.sent.push(each),
  };
  readonly service: WatchService;
  reads = 0;
  isSignatureGood = true;
  private readonly deferred: (() => void)[] = [];

  constructor() {
    const { cluster, store } = this.machine;
    const get = (key: string): Uint8Array | undefined => {
      this.reads++;
      return store.get(key);
    };
    const ports = {
      now: () => ({ monotonicMs: 0 }),
      defer: (run: () => void) => this.deferred.push(run),
    };
    const identity = { cluster, self: 0, signer: signerOf(9), verify: () => this.isSignatureGood };
    this.state = { store: { get }, isCatchingUp: false };
    this.service = new WatchService(identity, this.machine, this.state, ports as unknown as Ports);
  }

  get answers(): PollAnswer[] {
    return this.sent.flatMap((each) => (each.type === 'span' ? [PollAnswer.decode(each.reply.outcomes)] : []));
  }

  open(id: number, keys: Keys, firstRevision = 2, wantsTurn = false): void {
    const watch = { id, range: keyRange(keys), firstRevision, wantPrevious: false };
    const hash = watchHash(this.machine.cluster.id, this.link.session, watch);
    this.service.receive(this.link, { type: 'watch', ...signWatch(watch, hash, ADMIN) });
    this.poll(id, firstRevision, wantsTurn);
  }

  poll(id: number, revision: number, wantsTurn = false): void {
    const from = { revision, index: 0 };
    this.service.receive(this.link, { type: 'poll', id, from, through: 0, wait: true, wantsTurn });
    this.settle();
  }

  /** Runs a block, and tells the service of it. */
  run(...commands: Command[]): void {
    const { machine } = this;
    const { height, blockHash: parentHash, digest: parentDigest } = machine.head;
    const place = { clusterId: machine.cluster.id, epoch: 0, height: height + 1, parentHash, parentDigest };
    const block = makeBlock({ ...place, timeMs: machine.nowMs, clockOffsetMs: 0 }, [machine.request(commands).signed]);
    const { head, writes } = machine.perform(executeBlock(machine.cluster, machine.head, block));
    machine.head = head;
    machine.store.write(writes);
    this.service.onExecuted(writes);
    this.settle();
  }

  settle(): void {
    while (this.deferred.length > 0) this.deferred.shift()?.();
  }
}

test('a block costs no read for the watches that it does not concern, and compaction does not end them', () => {
  const harness = new WatchHarness();
  for (let id = 0; id < 1000; id++) harness.open(id, id % 2 ? numbered(id) : [numbered(id), numbered(id + 1)]);
  harness.reads = 0;
  harness.run(put('other'), put('a'), put('z'), compact(4));
  expect([harness.reads, harness.sent]).toEqual([0, []]);

  harness.run(put(numbered(7)), put(`${numbered(8)}/more`));
  expect(harness.sent).toMatchObject([{ id: 7 }, { id: 8 }]);
  expect(harness.answers).toMatchObject([{ next: { revision: 6 } }, { next: { revision: 7 } }]);
});

test('a state that did not come block by block is not taken for quiet', () => {
  const harness = new WatchHarness();
  harness.open(1, 'a');
  harness.machine.run(put('a'));
  harness.run(put('other'));
  expect(harness.answers).toMatchObject([{ events: [{ entry: { modRevision: 2 } }] }]);
});

test('a client that does not read is sent one window, and the rest as it reads', () => {
  const harness = new WatchHarness();
  for (let id = 0; id < 6; id++) harness.open(id, 'a');
  harness.run(put('a', 'x'.repeat(LIMITS.spanWindowBytes / 4)));
  expect(harness.sent).toHaveLength(4);
  harness.service.receive(harness.link, { type: 'spansRead', weight: LIMITS.spanWindowBytes });
  harness.settle();
  expect(harness.sent).toHaveLength(6);
});

test('watches are refused past the limit, and end when cancelled or with their connection', () => {
  const harness = new WatchHarness();
  const long = 'k'.repeat(99 * 256);
  const room = REPLICA_LIMITS.watchesPerKey / 100;
  const keys: Keys = [long.slice(0, long.length / 2), `${long.slice(1, long.length / 2)}l`];
  times(room + 1, (id) => harness.open(id, keys));
  expect(harness.sent.splice(0)).toEqual([{ type: 'watchRefused', id: room }]);

  harness.service.receive(harness.link, { type: 'unwatch', id: 0 });
  harness.open(room, keys);
  harness.service.disconnect(harness.link);
  harness.run(put(keys[0]));
  harness.open(0, 'a');
  expect(harness.sent).toEqual([]);
});

test('a replica that is catching up does not end a watch for want of a grant', () => {
  const harness = new WatchHarness();
  const { publicKey } = signerOf(5);
  Object.assign(harness.link, { key: publicKey });
  harness.state.isCatchingUp = true;
  harness.open(1, 'a');
  harness.open(2, 'b');
  harness.run(put('a'));
  expect(harness.sent).toEqual([]);

  harness.state.isCatchingUp = false;
  harness.run({ type: 'grant', publicKey, role: 'READ', prefix: keyRange('a').start });
  expect(harness.answers).toMatchObject([{ type: 'span' }, { type: 'failure', reason: 'permission-denied' }]);
});

test('a watch must be signed, and a poll cannot reach back before what was signed', () => {
  const harness = new WatchHarness();
  harness.open(1, 'a', 5);
  expect(() => harness.poll(1, 4)).toThrow(ProtocolViolation);
  harness.isSignatureGood = false;
  expect(() => harness.open(2, 'a')).toThrow(ProtocolViolation);
});

const placeOf = (lease: number): string => `q/${lease.toString(16)}`;
const join = (lease: number): Command[] => [
  grantLease(BigInt(lease)),
  put(placeOf(lease), '', { lease: BigInt(lease) }),
];
const INDEX: Command = { type: 'indexQueue', name: bytes('q'), lease: 0n };
const [FIRST, UNINDEXED] = [true, false].map((isFirst) => ({ type: 'turn', isFirst }));

/** The leases from 1 on. Each but the holder waits for its turn, in a watch with its number. */
function queueOf(length: number): WatchHarness {
  const harness = new WatchHarness();
  harness.run(...times(length, (index) => join(index + 1)).flat(), INDEX);
  for (let id = 2; id <= length; id++) harness.open(id, placeOf(id), harness.machine.head.revision + 1, true);
  return harness;
}

test('a hand-over tells the next in line alone, and takes as many reads in a long queue as in a short one', () => {
  const [short, long] = [5, 300].map((length) => {
    const harness = queueOf(length);
    harness.run(revokeLease(3n));
    expect(harness.answers).toMatchObject([{ events: [{ deleted: true }] }]);
    harness.sent.length = 0;
    harness.reads = 0;
    for (const holder of [1n, 2n]) harness.run(revokeLease(holder));
    expect([harness.sent, harness.answers]).toMatchObject([
      [{ id: 2 }, { id: 4 }],
      [FIRST, FIRST],
    ]);
    return harness.reads;
  });
  expect(long).toBe(short);
});

test('a key that was deleted and put again gets its event, and no turn', () => {
  const harness = queueOf(2);
  harness.run(del(placeOf(2)), put(placeOf(2), '', { lease: 2n }), revokeLease(1n));
  expect(harness.answers).toMatchObject([{ events: [{ deleted: true }] }]);
});

test('a replica gives no turn from a state before the position of the poll', () => {
  const harness = queueOf(1);
  harness.open(1, placeOf(1), harness.machine.head.revision + 4, true);
  harness.run(del(placeOf(1)), ...join(2), put(placeOf(1), '', { lease: 1n }), INDEX);
  expect(harness.sent).toEqual([]);
  harness.run(revokeLease(2n));
  expect(harness.answers).toEqual([FIRST]);
});

test('all who wait are told when the index is dropped, as is a watch that is of no queue', () => {
  const harness = queueOf(3);
  harness.run(put(placeOf(9)), ...join(9));
  harness.open(4, 'plain', harness.machine.head.revision + 1, true);
  harness.open(5, ['q/', 'q0'], harness.machine.head.revision + 1, true);
  expect(harness.answers).toEqual(times(4, () => UNINDEXED));
});

test('a large delete gives no turn to a key that it ends, and gives the next its turn once it is swept', () => {
  scaleLimits({ eagerKeys: 0, sweepWork: 1 });
  const harness = queueOf(4);
  harness.run(del([placeOf(1), placeOf(4)]));
  while (harness.machine.head.pendingDeletes.length > 0) harness.run(put('other'));
  expect(harness.sent).toMatchObject([{ id: 2 }, { id: 3 }, { id: 4 }]);
  expect(harness.answers).toMatchObject([{ events: [{ deleted: true }] }, { events: [{ deleted: true }] }, FIRST]);
});

test('a turn needs the right to read the whole queue', () => {
  const harness = queueOf(1);
  harness.run(grant(ALICE, 'READ', placeOf(1)));
  Object.assign(harness.link, { key: ALICE.publicKey });
  harness.open(1, placeOf(1), harness.machine.head.revision + 1);
  expect(harness.sent).toEqual([]);
  harness.poll(1, harness.machine.head.revision + 1, true);
  expect(harness.answers).toMatchObject([{ type: 'failure', code: 'PERMISSION_DENIED' }]);
});
