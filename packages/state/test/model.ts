// The data model at its plainest: a full copy of the store for every revision. It shares no code with the product.
import type * as wire from '@strongkv/wire';

type Snapshot = ReadonlyMap<string, wire.Entry>;

export interface ModelEvent {
  readonly revision: number;
  readonly key: string;
  readonly before: wire.Entry | undefined;
  readonly after: wire.Entry | undefined;
}

class Failed extends Error {}

const text = (bytes: Uint8Array): string => Buffer.from(bytes).toString('latin1');
const order = <Value>(a: Value, b: Value): number => (a < b ? -1 : a > b ? 1 : 0);

function inRange({ start, end }: wire.KeyRange, key: string): boolean {
  if (end.length === 0) return key === text(start);
  return key >= text(start) && (text(end) === '\0' || key < text(end));
}

function select(snapshot: Snapshot, range: wire.KeyRange): wire.Entry[] {
  return [...snapshot]
    .filter(([key]) => inRange(range, key))
    .sort(([a], [b]) => order(a, b))
    .map(([, entry]) => entry);
}

/** Every list of operations that could run, whichever way the compares go. */
function paths(operations: readonly wire.Operation[]): wire.Operation[][] {
  const [first, ...rest] = operations;
  if (!first) return [[]];
  const starts = first.type === 'txn' ? [...paths(first.success), ...paths(first.failure)] : [[first]];
  return starts.flatMap((start) => paths(rest).map((end) => [...start, ...end]));
}

function changesAKeyTwice(path: wire.Operation[]): boolean {
  const touches = (other: wire.Operation, key: string): boolean =>
    other.type === 'put' ? text(other.key) === key : other.type === 'delete' && inRange(other.range, key);
  return path.some((a, i) => a.type === 'put' && path.some((b, j) => i !== j && touches(b, text(a.key))));
}

export class Model {
  featureVersion = 2;
  /** Indexed by revision. */
  private readonly snapshots: Snapshot[] = [new Map(), new Map()];
  private readonly leases = new Map<bigint, { ttlMs: number; expiresAtMs: number }>();
  compacted = 0;
  private nowMs = 0;

  get revision(): number {
    return this.snapshots.length - 1;
  }

  get firstExpiryMs(): number | undefined {
    return this.leases.size === 0 ? undefined : Math.min(...[...this.leases.values()].map((l) => l.expiresAtMs));
  }

  advance(nowMs: number): void {
    this.nowMs = nowMs;
    const byExpiry = [...this.leases].sort(([i, a], [j, b]) => a.expiresAtMs - b.expiresAtMs || order(i, j));
    for (const [id, lease] of byExpiry) if (lease.expiresAtMs <= nowMs) this.endLease(id);
  }

  /** A result without `rest`, or the reason of a failure. */
  apply(command: wire.Command): wire.Result | string {
    try {
      return this.dispatch(command);
    } catch (error) {
      if (error instanceof Failed) return error.message;
      throw error;
    }
  }

  /** From the compact revision on, by revision and then by key. */
  events(): ModelEvent[] {
    return this.snapshots.flatMap((now, revision) => {
      if (revision < Math.max(2, this.compacted)) return [];
      const then = this.at(revision - 1);
      const keys = [...new Set([...then.keys(), ...now.keys()])].filter((key) => then.get(key) !== now.get(key));
      const before = (key: string): wire.Entry | undefined => (revision > this.compacted ? then.get(key) : undefined);
      return keys.sort().map((key) => ({ revision, key, before: before(key), after: now.get(key) }));
    });
  }

  private at(revision = this.revision): Snapshot {
    const snapshot = this.snapshots[revision];
    if (!snapshot) throw new Failed('future-revision');
    return snapshot;
  }

  private dispatch(command: wire.Command): wire.Result {
    switch (command.type) {
      case 'range':
      case 'put':
      case 'delete':
      case 'txn':
        return this.transact(command);
      case 'compact':
        this.at(command.revision);
        if (command.revision <= this.compacted) throw new Failed('compacted');
        this.compacted = command.revision;
        return { type: 'done' };
      case 'grantLease':
        if (this.leases.has(command.id)) throw new Failed('lease-exists');
        return this.startLease(command.id, command.ttlMs);
      case 'renewLease':
        return this.startLease(command.id, this.lease(command.id).ttlMs);
      case 'revokeLease':
        this.lease(command.id);
        this.endLease(command.id);
        return { type: 'done' };
      case 'inspectLease': {
        const { ttlMs, expiresAtMs } = this.lease(command.id);
        const held = [...this.at().values()].filter(({ lease }) => lease === command.id);
        const keys = held.map(({ key }) => key).sort(Buffer.compare);
        return { type: 'lease', id: command.id, ttlMs, remainingMs: expiresAtMs - this.nowMs, keys };
      }
      case 'listLeases':
        return { type: 'leases', leases: [...this.leases.keys()].sort(order).map((id) => ({ id })) };
      default:
        throw new Error(`the model has no ${command.type}`);
    }
  }

  private lease(id: bigint): { ttlMs: number; expiresAtMs: number } {
    const lease = this.leases.get(id);
    if (!lease) throw new Failed('lease-not-found');
    return lease;
  }

  private startLease(id: bigint, ttlMs: number): wire.Result {
    this.leases.set(id, { ttlMs, expiresAtMs: this.nowMs + ttlMs });
    return { type: 'lease', id, ttlMs, remainingMs: ttlMs, keys: [] };
  }

  private endLease(id: bigint): void {
    this.leases.delete(id);
    this.commit(new Map([...this.at()].filter(([, { lease }]) => lease !== id)));
  }

  private commit(next: Snapshot): void {
    const now = this.at();
    if (next.size !== now.size || [...next].some(([key, entry]) => now.get(key) !== entry)) this.snapshots.push(next);
  }

  private transact(operation: wire.Operation): wire.OperationResult {
    if (paths([operation]).some(changesAKeyTwice)) throw new Failed('duplicate-key');
    for (const step of this.chosen(operation)) {
      if (step.type !== 'put') continue;
      if ((step.keepValue || step.keepLease) && !this.at().has(text(step.key))) throw new Failed('key-not-found');
      if (step.lease !== 0n) this.lease(step.lease);
    }
    const next = new Map(this.at());
    const result = this.operate(next, operation);
    this.commit(next);
    return result;
  }

  private chosen(operation: wire.Operation): wire.Operation[] {
    if (operation.type !== 'txn') return [operation];
    return (this.succeeds(operation) ? operation.success : operation.failure).flatMap((inner) => this.chosen(inner));
  }

  private succeeds(txn: wire.Txn): boolean {
    return txn.compare.every(({ range, field, relation, value, number }) => {
      const entries = select(this.at(), range);
      const differences = entries.map((entry) => {
        if (field === 'VALUE') return order(text(entry.value), text(value));
        const { version, createRevision, modRevision, lease } = entry;
        const numbers = { VERSION: version, CREATE_REVISION: createRevision, MOD_REVISION: modRevision, LEASE: lease };
        return order(BigInt(numbers[field]), number);
      });
      if (entries.length === 0 && field === 'VALUE') return false;
      const allowed = { EQUAL: [0], NOT_EQUAL: [-1, 1], LESS: [-1], GREATER: [1] }[relation];
      return (entries.length > 0 ? differences : [order(0n, number)]).every((each) => allowed.includes(each));
    });
  }

  private operate(next: Map<string, wire.Entry>, operation: wire.Operation): wire.OperationResult {
    switch (operation.type) {
      case 'range':
        return { type: 'range', ...this.read(next, operation) };
      case 'put': {
        const old = next.get(text(operation.key));
        next.set(text(operation.key), {
          key: operation.key,
          value: old && operation.keepValue ? old.value : operation.value,
          lease: old && operation.keepLease ? old.lease : operation.lease,
          createRevision: old ? old.createRevision : this.revision + 1,
          modRevision: this.revision + 1,
          version: old ? old.version + 1 : 1,
        });
        return { type: 'put', previous: operation.wantPrevious ? old : undefined };
      }
      case 'delete': {
        const old = select(next, operation.range);
        for (const { key } of old) next.delete(text(key));
        return { type: 'delete', deleted: old.length, previous: operation.wantPrevious ? old : [] };
      }
      case 'txn': {
        const succeeded = this.succeeds(operation);
        const results = (succeeded ? operation.success : operation.failure).map((inner) => this.operate(next, inner));
        return { type: 'txn', succeeded, results };
      }
    }
  }

  private read(next: Snapshot, range: wire.Range): wire.RangeResult {
    const { revision, filter, sortBy, reverse, limit } = range;
    if (revision !== 0 && revision < this.compacted) throw new Failed('compacted');
    const all = select(revision === 0 ? next : this.at(revision), range.range)
      .filter(
        (e) => e.createRevision >= (filter?.minCreate ?? 0) && e.createRevision <= (filter?.maxCreate || Infinity),
      )
      .filter((e) => e.modRevision >= (filter?.minMod ?? 0) && e.modRevision <= (filter?.maxMod || Infinity));
    if (range.countOnly) return { entries: [], count: all.length, more: false };
    const rank = (entry: wire.Entry): string | number =>
      ({
        BY_KEY: text(entry.key),
        BY_VALUE: text(entry.value),
        BY_VERSION: entry.version,
        BY_CREATE_REVISION: entry.createRevision,
        BY_MOD_REVISION: entry.modRevision,
      })[sortBy];
    const entries = all
      .sort((a, b) => order(rank(a), rank(b)) * (reverse ? -1 : 1))
      .slice(0, limit || Infinity)
      .map((entry) => (range.keysOnly ? { ...entry, value: new Uint8Array() } : entry));
    const total =
      sortBy === 'BY_KEY' || this.featureVersion < 2
        ? {}
        : { total: select(revision === 0 ? next : this.at(revision), range.range).length };
    return { entries, count: entries.length, more: entries.length < all.length, ...total };
  }
}
