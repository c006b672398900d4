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
import { compact, type Keys, keyRange, numbered, put, times } from '../../state/test/commands.js';
import { ADMIN, Machine, signerOf } from '../../state/test/machine.js';
import { REPLICA_LIMITS } from '../src/limits.js';
import { WatchService } from '../src/node/clients/watch-service.js';
import type { ClientLink, Ports } from '../src/node/ports.js';

/** A desk on one replica's state, with a client that reads nothing unless told to. */
class Bench {
  readonly machine = new Machine();
  readonly sent: ReplicaMessage[] = [];
  readonly link: ClientLink = {
    key: ADMIN.publicKey,
    session: new Uint8Array(16),
    send: (each) => this.sent.push(each),
  };
  readonly desk: WatchService;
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
    this.desk = new WatchService(identity, this.machine, this.state, ports as unknown as Ports);
  }

  get answers(): PollAnswer[] {
    return this.sent.flatMap((each) => (each.type === 'span' ? [PollAnswer.decode(each.reply.outcomes)] : []));
  }

  open(id: number, keys: Keys, firstRevision = 2): void {
    const watch = { id, range: keyRange(keys), firstRevision, wantPrevious: false };
    const hash = watchHash(this.machine.cluster.id, this.link.session, watch);
    this.desk.receive(this.link, { type: 'watch', ...signWatch(watch, hash, ADMIN) });
    this.poll(id, firstRevision);
  }

  poll(id: number, revision: number): void {
    this.desk.receive(this.link, { type: 'poll', id, from: { revision, index: 0 }, through: 0, wait: true });
    this.settle();
  }

  /** Runs a block, and tells the desk of it. */
  run(...commands: Command[]): void {
    const { machine } = this;
    const { height, blockHash: parentHash, digest: parentDigest } = machine.head;
    const place = { clusterId: machine.cluster.id, epoch: 0, height: height + 1, parentHash, parentDigest };
    const block = makeBlock({ ...place, timeMs: machine.nowMs, clockOffsetMs: 0 }, [machine.request(commands).signed]);
    const { head, writes } = machine.perform(executeBlock(machine.cluster, machine.head, block));
    machine.head = head;
    machine.store.write(writes);
    this.desk.onExecuted(writes);
    this.settle();
  }

  settle(): void {
    while (this.deferred.length > 0) this.deferred.shift()?.();
  }
}

test('a block costs no read for the watches that it does not concern, and compaction does not end them', () => {
  const bench = new Bench();
  for (let id = 0; id < 1000; id++) bench.open(id, id % 2 ? numbered(id) : [numbered(id), numbered(id + 1)]);
  bench.reads = 0;
  bench.run(put('other'), put('a'), put('z'), compact(4));
  expect([bench.reads, bench.sent]).toEqual([0, []]);

  bench.run(put(numbered(7)), put(`${numbered(8)}/more`));
  expect(bench.sent).toMatchObject([{ id: 7 }, { id: 8 }]);
  expect(bench.answers).toMatchObject([{ next: { revision: 6 } }, { next: { revision: 7 } }]);
});

test('a state that did not come block by block is not taken for quiet', () => {
  const bench = new Bench();
  bench.open(1, 'a');
  bench.machine.run(put('a'));
  bench.run(put('other'));
  expect(bench.answers).toMatchObject([{ events: [{ entry: { modRevision: 2 } }] }]);
});

test('a client that does not read is sent one window, and the rest as it reads', () => {
  const bench = new Bench();
  for (let id = 0; id < 6; id++) bench.open(id, 'a');
  bench.run(put('a', 'x'.repeat(LIMITS.spanWindowBytes / 4)));
  expect(bench.sent).toHaveLength(4);
  bench.desk.receive(bench.link, { type: 'spansRead', weight: LIMITS.spanWindowBytes });
  bench.settle();
  expect(bench.sent).toHaveLength(6);
});

test('watches are refused past the limit, and end when cancelled or with their connection', () => {
  const bench = new Bench();
  const long = 'k'.repeat(99 * 256);
  const room = REPLICA_LIMITS.watchesPerKey / 100;
  const keys: Keys = [long.slice(0, long.length / 2), `${long.slice(1, long.length / 2)}l`];
  times(room + 1, (id) => bench.open(id, keys));
  expect(bench.sent.splice(0)).toEqual([{ type: 'watchRefused', id: room }]);

  bench.desk.receive(bench.link, { type: 'unwatch', id: 0 });
  bench.open(room, keys);
  bench.desk.disconnect(bench.link);
  bench.run(put(keys[0]));
  bench.open(0, 'a');
  expect(bench.sent).toEqual([]);
});

test('a replica that is catching up does not end a watch for want of a grant', () => {
  const bench = new Bench();
  const { publicKey } = signerOf(5);
  Object.assign(bench.link, { key: publicKey });
  bench.state.isCatchingUp = true;
  bench.open(1, 'a');
  bench.open(2, 'b');
  bench.run(put('a'));
  expect(bench.sent).toEqual([]);

  bench.state.isCatchingUp = false;
  bench.run({ type: 'grant', publicKey, role: 'READ', prefix: keyRange('a').start });
  expect(bench.answers).toMatchObject([{ type: 'span' }, { type: 'failure', reason: 'permission-denied' }]);
});

test('a watch must be signed, and a poll cannot reach back before what was signed', () => {
  const bench = new Bench();
  bench.open(1, 'a', 5);
  expect(() => bench.poll(1, 4)).toThrow(ProtocolViolation);
  bench.isSignatureGood = false;
  expect(() => bench.open(2, 'a')).toThrow(ProtocolViolation);
});
