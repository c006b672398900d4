// The operations of unknown outcome, sorted by what they could explain. Reads explain nothing. Nor do renewals, since
// the model never forces a lease to expire.
import { Command, EMPTY, type Operation as KeyCommand, type Put, toByteString } from '@strongkv/wire';
import type { AnsweredOperations } from './answered-operations.js';
import type { Operation } from './history.js';
import { type AccessChange, type ClientKey, isAccessChange } from './model-access.js';
import { addTo, leasesNamedBy, partsOf, putsOf } from './parts.js';
import { SeenEntries } from './seen-entries.js';
import type { WatchConstraints } from './watches.js';

/** Calls that no client could tell apart. None has a deadline, so it is always best to spend the oldest first. */
export interface CallGroup {
  readonly key: ClientKey;
  readonly command: Command;
  /** In rising order. */
  readonly invocations: number[];
  /** How many of them the search has placed on its current path. */
  spent: number;
}

export interface AccessCallGroups extends CallGroup {
  readonly command: AccessChange;
}

const groupOf = ({ key, command, invokedAt }: Operation): CallGroup => ({
  key,
  command,
  invocations: [invokedAt],
  spent: 0,
});
const nameOf = (key: ClientKey, command: Command): string =>
  `${key?.length}:${toByteString(key ?? EMPTY)}${toByteString(Command.encode(command))}`;
const pairOf = ({ key, value }: Pick<Put, 'key' | 'value'>): string =>
  `${key.length}:${toByteString(key)}${toByteString(value)}`;

export class UnknownOutcomes {
  /** Writes whose value was seen, by the revision that each must have made. */
  readonly pinned = new Map<number, CallGroup>();
  /** The other writes, in order of invocation. */
  readonly writes: { readonly invokedAt: number; readonly group: CallGroup }[] = [];
  readonly compactions: CallGroup[] = [];
  readonly revocations = new Map<bigint, CallGroup[]>();
  /** Leases that an unknown write needs and only an unknown grant may provide. */
  readonly doubtfulLeases: readonly bigint[];
  private readonly grants = new Map<bigint, CallGroup[]>();
  private readonly grantedIds = new Set<bigint>();
  /** By the key whose grants they change. */
  private readonly accessChanges = new Map<string, AccessCallGroups[]>();
  private readonly stepsBySigner = new Map<string, (CallGroup | bigint)[]>();
  private lazySeenEntries: SeenEntries | undefined;

  constructor(
    operations: readonly Operation[],
    private readonly answers: AnsweredOperations,
    private readonly watches: WatchConstraints,
  ) {
    const writes: Operation[] = [];
    const unknown = operations.filter(({ outcome }) => !outcome).sort((a, b) => a.invokedAt - b.invokedAt);
    for (const operation of unknown) {
      const { command } = operation;
      if (command.type === 'compact') this.compactions.push(groupOf(operation));
      else if (command.type === 'grantLease') addTo(this.grants, command.id, groupOf(operation));
      else if (command.type === 'revokeLease') addTo(this.revocations, command.id, groupOf(operation));
      else if (partsOf(command).some(({ type }) => type === 'put' || type === 'delete')) writes.push(operation);
    }
    for (const { outcome, command } of answers.inOrder) {
      if (command.type === 'grantLease' && outcome.result.type === 'lease') this.grantedIds.add(outcome.result.id);
    }
    this.groupAccessChanges(unknown);
    if (unknown.some(({ key }) => key)) this.indexBySigner(operations);
    if (writes.length > 0) this.groupWrites(this.pin(writes), operations);
    const named = new Set(writes.flatMap(({ command }) => leasesNamedBy(command)));
    this.doubtfulLeases = [...named].filter((id) => this.grantsOf(id).length > 0);
  }

  get seenEntries(): SeenEntries {
    this.lazySeenEntries ??= new SeenEntries(this.answers.inOrder, this.watches.entries);
    return this.lazySeenEntries;
  }

  /** An id that nobody asked for or was given can only be the store's choice for a grant that went unanswered. */
  grantsOf(id: bigint): readonly CallGroup[] {
    return this.grants.get(id) ?? (this.grantedIds.has(id) ? undefined : this.grants.get(0n)) ?? [];
  }

  changesOf(publicKey: Uint8Array): readonly AccessCallGroups[] {
    return this.accessChanges.get(toByteString(publicKey)) ?? [];
  }

  /** A key's compactions and changes of access, and the ids of the leases that it may have granted or revoked. */
  stepsBy(signer: Uint8Array): readonly (CallGroup | bigint)[] {
    return this.stepsBySigner.get(toByteString(signer)) ?? [];
  }

  private groupAccessChanges(unknown: readonly Operation[]): void {
    const groups = new Map<string, AccessCallGroups>();
    for (const { key, command, invokedAt } of unknown) {
      if (!isAccessChange(command)) continue;
      const name = nameOf(key, command);
      const group = groups.get(name) ?? { key, command, invocations: [], spent: 0 };
      groups.set(name, group);
      group.invocations.push(invokedAt);
    }
    for (const group of groups.values()) addTo(this.accessChanges, toByteString(group.command.publicKey), group);
  }

  private indexBySigner(operations: readonly Operation[]): void {
    const add = ({ key }: CallGroup, step: CallGroup | bigint): void =>
      key && addTo(this.stepsBySigner, toByteString(key), step);
    for (const group of [...this.compactions, ...[...this.accessChanges.values()].flat()]) add(group, group);
    for (const id of leasesThatMatter(operations)) {
      for (const group of [...this.grantsOf(id), ...(this.revocations.get(id) ?? [])]) add(group, id);
    }
  }

  /** Pins each write that alone can have made an entry which was seen. Gives back the others. */
  private pin(writes: readonly Operation[]): Operation[] {
    const authors = new Map<string, Operation[]>();
    const keptKeys = new Set<string>();
    for (const write of writes) {
      for (const put of putsOf(write.command)) {
        if (put.keepValue) keptKeys.add(toByteString(put.key));
        else addTo(authors, pairOf(put), write);
      }
    }
    const loose = new Set(writes);
    for (const { entry, hasValue } of this.seenEntries.all()) {
      if (!hasValue || this.answers.writers.has(entry.modRevision) || keptKeys.has(toByteString(entry.key))) continue;
      const [author, rival] = authors.get(pairOf(entry)) ?? [];
      if (author && !rival && loose.delete(author)) this.pinned.set(entry.modRevision, groupOf(author));
    }
    return [...loose];
  }

  private groupWrites(writes: readonly Operation[], operations: readonly Operation[]): void {
    const normalize = this.valueNormalizer(operations);
    const groups = new Map<string, CallGroup>();
    for (const { key, command: exact, invokedAt } of writes) {
      const command =
        exact.type === 'put' || exact.type === 'delete' || exact.type === 'txn' ? normalize(exact) : exact;
      const name = nameOf(key, command);
      const group = groups.get(name) ?? { key, command, invocations: [], spent: 0 };
      groups.set(name, group);
      group.invocations.push(invokedAt);
      this.writes.push({ invokedAt, group });
    }
  }

  /** Values that nobody saw or compared with are all alike, so one of them stands for the rest. */
  private valueNormalizer(operations: readonly Operation[]): (command: KeyCommand) => KeyCommand {
    const parts = operations.flatMap(({ command }) => partsOf(command));
    const compares = parts.flatMap((part) => (part.type === 'txn' ? part.compare : []));
    const ofValues = compares.filter(({ field }) => field === 'VALUE');
    const orderMatters =
      ofValues.some(({ relation }) => relation === 'LESS' || relation === 'GREATER') ||
      parts.some((part) => part.type === 'range' && part.sortBy === 'BY_VALUE');
    const seen = this.seenEntries.all().map(({ entry }) => entry);
    const telling = new Set([...seen, ...ofValues].map(({ value }) => toByteString(value)));
    let standIn: Uint8Array | undefined;

    return function normalize(command: KeyCommand): KeyCommand {
      if (command.type === 'range') return command;
      if (command.type === 'txn') {
        return { ...command, success: command.success.map(normalize), failure: command.failure.map(normalize) };
      }
      if (command.type === 'delete' || orderMatters || telling.has(toByteString(command.value))) {
        return { ...command, wantPrevious: false };
      }
      standIn ??= command.value;
      return { ...command, wantPrevious: false, value: standIn };
    };
  }
}

/** A lease that nothing names but its own unanswered grant explains nothing. */
function leasesThatMatter(operations: readonly Operation[]): Set<bigint> {
  const ids = operations.flatMap(({ command, outcome }) => {
    if (outcome?.result.type === 'leases') return outcome.result.leases.map(({ id }) => id);
    return outcome || command.type !== 'grantLease' ? leasesNamedBy(command) : [];
  });
  return new Set(ids);
}
