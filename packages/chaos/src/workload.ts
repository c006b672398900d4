import {
  type Command,
  type Compare,
  EMPTY,
  type Entry,
  type Operation,
  type Outcome,
  toByteString,
} from '@strongkv/wire';
import { AccessWorkload } from './access-workload.js';
import { comparison, EVERY_KEY, get, put, remove, type Target, txn } from './commands.js';
import { leasesNamedBy, visitResults } from './linearizability/parts.js';
import type { SeededRandom } from './seeded-random.js';

/** How often each kind of command is chosen. */
const WEIGHTS = {
  put: 22,
  get: 14,
  range: 12,
  oldRead: 6,
  delete: 6,
  txn: 20,
  compact: 2,
  lease: 18,
  access: 14,
} as const;
export type CommandKind = keyof typeof WEIGHTS;

export interface WorkloadOptions {
  /** Four unless given. */
  readonly keys?: number;
  /** The shortest ttl asked for, 1500 unless given. The longest is twice that. */
  readonly leaseTtlMs?: number;
  /** Replaces the weights that it names. Zero leaves a kind out. */
  readonly weights?: Partial<Record<CommandKind, number>>;
  /** The public keys of clients that are not admins. With any, commands also grant, revoke and list their roles. */
  readonly users?: readonly Uint8Array[];
  /** Those of `users` that never lose their last grant. Any other may be revoked wholly, and then for good. */
  readonly permanentUsers?: readonly Uint8Array[];
}

/** Older leases are left alone, so that they expire. */
const LEASES_IN_USE = 3;
const CONTENDED: Target = ['k', 'l'];
/** Keys that are seldom written, so that even under heavy load some are still there when their lease expires. */
const QUIET_KEYS = 61n;
/** How far back reads and compactions reach, in revisions. */
const REACH = 12;

/** Commands that contend for a few keys. No value is written twice, so a read names the write that it saw. */
export class Workload {
  private readonly keys: readonly string[];
  private readonly kinds: readonly CommandKind[];
  private readonly leaseTtlMs: number;
  private readonly lastSeen = new Map<string, Entry>();
  private readonly access: AccessWorkload;
  private leases: bigint[] = [];
  private revision = 1;
  private serial = 0;

  constructor(
    private readonly random: SeededRandom,
    { keys = 4, leaseTtlMs = 1500, weights, users = [], permanentUsers = [] }: WorkloadOptions = {},
  ) {
    this.keys = Array.from({ length: keys }, (_, index) => `k${index}`).sort();
    this.leaseTtlMs = leaseTtlMs;
    this.access = new AccessWorkload(random, users, permanentUsers, this.keys);
    const kinds = (Object.keys(WEIGHTS) as CommandKind[]).filter((kind) => kind !== 'access' || users.length > 0);
    this.kinds = kinds.flatMap((kind) => Array<CommandKind>(weights?.[kind] ?? WEIGHTS[kind]).fill(kind));
  }

  /** An admin must run these before the users start, and tell `observe` of each. They belong in the history. */
  initialGrants(): Command[] {
    return this.access.initialGrants();
  }

  /** `user` is the key that will sign the command, unless an admin will. */
  next(client: number, user?: Uint8Array): Command {
    const { random } = this;
    switch (random.pick(this.kinds)) {
      case 'put':
        return this.put(client, random.pick(this.keys), 0.15);
      case 'get':
        return get(random.pick(this.keys));
      case 'range':
        return this.range(0);
      case 'oldRead':
        return this.range(this.nearbyRevision());
      case 'delete':
        return remove(random.chance(0.7) ? random.pick(this.keys) : this.span(CONTENDED), {
          wantPrevious: random.chance(0.5),
        });
      case 'txn':
        return this.txn(client);
      case 'compact':
        return { type: 'compact', revision: this.nearbyRevision() };
      case 'lease':
        return this.lease(client);
      case 'access':
        return this.access.next(!user);
    }
  }

  /** Learns revisions, values and leases, so that later commands have a fair chance to succeed. */
  observe(command: Command, outcome: Outcome | undefined): void {
    this.access.observe(command, outcome);
    if (!outcome) return;
    this.revision = Math.max(this.revision, outcome.revision);
    visitResults(command, outcome.result, (part, result) => {
      if (part.type === 'grantLease' && result.type === 'lease') {
        this.leases = [...this.leases, result.id].slice(-LEASES_IN_USE);
      } else if (result.type === 'failure' && result.reason === 'lease-not-found') {
        this.leases = this.leases.filter((id) => !leasesNamedBy(part).includes(id));
      } else if (part.type === 'range' && result.type === 'range' && part.revision === 0 && !part.keysOnly) {
        for (const entry of result.entries) this.lastSeen.set(toByteString(entry.key), entry);
      }
    });
  }

  private put(client: number, key: string, leaseChance: number): Operation {
    const { random, leases } = this;
    const lease = leases.length > 0 && random.chance(leaseChance) ? random.pick(leases) : 0n;
    const keepLease = lease === 0n && random.chance(0.05);
    return put(key, `${client}.${++this.serial}`, { lease, keepLease, wantPrevious: random.chance(0.5) });
  }

  private span(widest: Target = EVERY_KEY): Target {
    if (this.random.chance(0.5)) return widest;
    const [from = '', to = ''] = [this.random.pick(this.keys), this.random.pick(this.keys)].sort();
    return [from, `${to}\0`];
  }

  private range(revision: number): Operation {
    const { random } = this;
    return get(this.span(), {
      revision,
      limit: random.chance(0.3) ? random.between(1, 3) : 0,
      reverse: random.chance(0.3),
      keysOnly: random.chance(0.1),
      countOnly: random.chance(0.1),
      sortBy: random.chance(0.15) ? random.pick(['BY_VERSION', 'BY_CREATE_REVISION', 'BY_MOD_REVISION']) : 'BY_KEY',
    });
  }

  /** Now and then one that is compacted, or still to come. */
  private nearbyRevision(): number {
    return this.random.between(Math.max(1, this.revision - REACH), this.revision + 1);
  }

  private txn(client: number): Operation {
    const { random } = this;
    const [first = '', second] = random.shuffled(this.keys);
    const compares = random.chance(0.8) ? [this.compare(first)] : [];
    const success = [this.put(client, first, 0.15)];
    if (second !== undefined && random.chance(0.7)) {
      const inner = random.chance(0.7) ? this.put(client, second, 0.15) : remove(second, { wantPrevious: true });
      success.push(random.chance(0.2) ? txn([this.compare(second)], [inner], [get(second)]) : inner);
    }
    if (random.chance(0.3)) success.push(get(EVERY_KEY));
    return txn(compares, success, [random.chance(0.9) ? get(first) : remove(first)]);
  }

  private compare(key: string): Compare {
    const { random } = this;
    const seen = this.lastSeen.get(key);
    const field = random.pick(['VALUE', 'VERSION', 'CREATE_REVISION', 'MOD_REVISION', 'LEASE'] as const);
    if (field === 'VALUE') {
      return comparison(key, { value: seen?.value ?? EMPTY, relation: random.chance(0.8) ? 'EQUAL' : 'NOT_EQUAL' });
    }
    const numbers = {
      VERSION: seen?.version,
      CREATE_REVISION: seen?.createRevision,
      MOD_REVISION: seen?.modRevision,
      LEASE: seen?.lease,
    };
    const relation = random.chance(0.6) ? 'EQUAL' : random.pick(['NOT_EQUAL', 'LESS', 'GREATER'] as const);
    return comparison(random.chance(0.9) ? key : this.span(), { field, relation, number: BigInt(numbers[field] ?? 0) });
  }

  private lease(client: number): Command {
    const { random, leases, leaseTtlMs } = this;
    if (leases.length === 0 || random.chance(0.15)) {
      return { type: 'grantLease', id: BigInt(++this.serial), ttlMs: random.between(leaseTtlMs, 2 * leaseTtlMs) };
    }
    const id = random.pick(leases);
    if (random.chance(0.15)) return put(`lease-${id % QUIET_KEYS}`, `${client}.${++this.serial}`, { lease: id });
    if (random.chance(0.3)) return this.put(client, random.pick(this.keys), 1);
    if (random.chance(0.4)) return { type: 'renewLease', id };
    if (random.chance(0.3)) return { type: 'revokeLease', id };
    return random.chance(0.7) ? { type: 'inspectLease', id, wantKeys: true } : { type: 'listLeases' };
  }
}
