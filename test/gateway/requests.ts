// Seeded random requests, valid and not. They keep clear only of the differences that docs/gateway.md lists.
import type { SeededRandom } from '@strongkv/chaos';
import { bytes, type Message } from './etcd-api.js';

/** At most 12: above that, etcd's sort leaves ties in no particular order. */
const KEYS = ['\0', 'a', 'a\0', 'a/1', 'a/2', 'ab', 'b', 'b/\xff', 'c', '\xc3\x28', '\xff', '\xff\xff'];
const BOUNDS = [...KEYS, 'a/', 'a0', 'b0', 'z'];
const VALUES = ['', 'x', 'y', 'xx', '\0', '\xff\xfe'];
const INT64_MAX = '9223372036854775807';
const INT64_MIN = '-9223372036854775808';
/** Two of them are the same as doubles. */
const LEASES = ['1', '7', '-5', '9007199254740992', '9007199254740993', INT64_MAX, INT64_MIN];
/** None runs out during a test. */
const TTLS = ['100000', '200000', '9000000000', '9000000001', INT64_MAX];

export class RandomRequests {
  /** The store's, as last seen. */
  revision = 1;
  compacted = 0;

  constructor(private readonly random: SeededRandom) {}

  call(): [method: string, request: Message] {
    const { random } = this;
    const ID = random.pick([...LEASES, '0']);
    return this.oneOf<[string, Message]>([
      [25, () => ['KV/Range', this.range(false)]],
      [25, () => ['KV/Put', this.put(false)]],
      [5, () => ['KV/DeleteRange', this.delete()]],
      [28, () => ['KV/Txn', this.txn(0)]],
      [1, () => ['KV/Txn', this.longTxn()]],
      [1, () => ['KV/Compact', { revision: this.compactionRevision(), physical: random.chance(0.5) }]],
      [5, () => ['Lease/LeaseGrant', { ID: random.pick(LEASES), TTL: random.pick(TTLS) }]],
      [2, () => ['Lease/LeaseRevoke', { ID }]],
      [2, () => ['Lease/LeaseKeepAlive', { ID }]],
      [2, () => ['Lease/LeaseTimeToLive', { ID, keys: random.chance(0.7) }]],
      [1, () => ['Lease/LeaseLeases', {}]],
    ]);
  }

  watch(): Message {
    const { random, revision, compacted } = this;
    // At the compact revision itself, etcd 3.4 has lost the deletes.
    const start = Math.max(1, revision + 3 - random.between(0, 39));
    return {
      ...this.keys(),
      startRevision: this.maybe(0.6, () => (start === compacted ? start + 1 : start)),
      filters: ['Noput', 'Nodelete'].filter(() => random.chance(0.2)),
      prevKv: random.chance(0.5),
      fragment: random.chance(0.2),
      watchId: this.maybe(0.3, () => random.pick(['1', '2', '3', '40', '9007199254740993'])),
    };
  }

  private keys(): Message {
    const { random } = this;
    const key = random.chance(0.01) ? '' : random.pick(KEYS);
    const later = BOUNDS.filter((bound) => bound > key);
    const rangeEnd = this.oneOf<string>([
      [4, () => ''],
      [2, () => '\0'],
      [4, () => random.pick([...later, '\0'])],
      [1, () => random.pick(BOUNDS)],
    ]);
    return { key: bytes(key), rangeEnd: rangeEnd ? bytes(rangeEnd) : undefined };
  }

  private range(isInTxn: boolean): Message {
    const { random } = this;
    const bound = (): unknown => this.maybe(0.1, () => this.number());
    const limit = this.maybe(0.4, () => random.pick([1, 1, 2, 3, 5, -1, '9223372036854775806']));
    const sortTarget = this.maybe(0.5, () => random.pick(['Version', 'Create', 'Mod', 'Value']));
    const revision = this.maybe(isInTxn ? 0.1 : 0.3, () => this.number());
    return {
      ...this.keys(),
      limit,
      revision: isInTxn && Number(revision) < 0 ? 0 : revision,
      sortTarget,
      sortOrder: random.pick(limit && sortTarget ? [1, 2] : [0, 1, 2]),
      serializable: random.chance(0.1),
      keysOnly: random.chance(0.2),
      countOnly: random.chance(0.1),
      ...{ minModRevision: bound(), maxModRevision: bound(), minCreateRevision: bound(), maxCreateRevision: bound() },
    };
  }

  private put(isInTxn: boolean): Message {
    const { random } = this;
    const ignoreValue = random.chance(0.08);
    return {
      key: this.keys().key,
      value: bytes(ignoreValue && random.chance(0.8) ? '' : random.pick(VALUES)),
      // If both the key and the lease are missing, etcd's releases differ in which a transaction reports.
      lease: this.maybe(isInTxn && ignoreValue ? 0 : 0.2, () => random.pick(LEASES)),
      prevKv: random.chance(0.5),
      ignoreValue,
      ignoreLease: random.chance(0.06),
    };
  }

  private delete(): Message {
    const keys = this.random.chance(0.6) ? { key: this.keys().key } : this.keys();
    return { ...keys, prevKv: this.random.chance(0.5) };
  }

  private txn(depth: number): Message {
    const list = (item: () => Message, most: number): Message[] =>
      Array.from({ length: this.random.between(0, most) }, item);
    const operation = (): Message =>
      this.oneOf<Message>([
        [40, () => ({ requestRange: this.range(true) })],
        [35, () => ({ requestPut: this.put(true) })],
        [10, () => ({ requestDeleteRange: this.delete() })],
        [depth < 3 ? 15 : 0, () => ({ requestTxn: this.txn(depth + 1) })],
        [0.3, () => ({})],
      ]);
    return { compare: list(() => this.compare(), 2), success: list(operation, 3), failure: list(operation, 3) };
  }

  /** Around the limit of 128, which a nested transaction shares with the one around it. */
  private longTxn(): Message {
    const { random } = this;
    const reads = (length: number): Message[] =>
      Array(length).fill({ requestRange: { key: bytes('a'), rangeEnd: bytes('c'), limit: 1 } });
    const outer = random.pick([60, 126, 127, 128]);
    const nested = { requestTxn: { failure: reads(Math.max(0, 126 - outer + random.between(0, 2))) } };
    return { success: [...reads(outer), nested] };
  }

  private compare(): Message {
    const { random } = this;
    const operands: Message = {
      Version: { version: random.pick([0, 0, 1, 2, 3, -1]) },
      Create: { createRevision: this.number() },
      Mod: { modRevision: this.number() },
      Value: { value: bytes(random.pick(VALUES)) },
      Lease: { lease: random.pick([...LEASES, '0', '0']) },
    };
    const targets = Object.keys(operands);
    const target = random.pick(targets);
    const operand = operands[random.chance(0.1) ? random.pick(targets) : target];
    return { ...this.keys(), target, result: random.between(0, 3), ...operand };
  }

  private number(): number | string {
    const { random } = this;
    if (random.chance(0.1)) return random.pick([0, 1, -1, -7, INT64_MAX, INT64_MIN, '9007199254740993']);
    return this.revision + 1 - random.between(0, Math.min(this.revision, 30));
  }

  private compactionRevision(): number | string {
    return this.number() || this.revision;
  }

  private maybe<Value>(chance: number, make: () => Value): Value | undefined {
    return this.random.chance(chance) ? make() : undefined;
  }

  private oneOf<Value>(choices: readonly [weight: number, make: () => Value][]): Value {
    let left = (this.random.uint32() / 2 ** 32) * choices.reduce((sum, [weight]) => sum + weight, 0);
    for (const [weight, make] of choices) {
      left -= weight;
      if (left < 0) return make();
    }
    throw new Error('the weights do not add up');
  }
}
