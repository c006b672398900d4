// The protocol's rows in the store: the voting record, the block log and evidence.
import { type Store, type StoreKey, TABLES, type Writes } from '@strongkv/storage';
import {
  type Block,
  type Checkpoint,
  type Cluster,
  type Codec,
  Commit,
  EncodedBlock,
  Evidence,
  enterEpoch,
  equalBytes,
  Header,
  headerHash,
  invariant,
  type Member,
  openBlock,
  StrongKvError,
  toByteString,
  uint64Bytes,
  VotingRecord,
} from '@strongkv/wire';
import { epochOfCommit, heightOf, type PersistedState } from '../consensus/hard-state.js';

/** The newest heights stay in memory, so that the usual block is never read back or hashed again. */
const CACHED_HEIGHTS = 3;

export const heightKey = (table: string, height: number): StoreKey => table + toByteString(uint64Bytes(height));
export const heightIn = (key: StoreKey): number => Number(Buffer.from(key, 'latin1').readBigUInt64BE(1));
const evidenceKey = (member: Member): StoreKey => `${TABLES.evidence}m${toByteString(member.publicKey)}`;
const forkKey = (index: number): StoreKey => `${TABLES.evidence}f${index}`;
/** Evidence from a false branch, which is kept for people and never read again. */
const setAsideKey = (epoch: number, name: string): StoreKey => heightKey(`${TABLES.evidence}x`, epoch) + name;
/** Present while a false branch is partly deleted. */
const LEAVING_BRANCH_KEY: StoreKey = `${TABLES.evidence}l`;

export const FIRST_JOURNAL_ROWS: Writes = new Map([
  [TABLES.votingRecord, VotingRecord.encode({ epoch: 0, horizon: 0 })],
]);

function cache<Value>(recent: Map<number, Value>, height: number, value: Value): void {
  recent.set(height, value);
  for (const old of recent.keys()) if (old <= height - CACHED_HEIGHTS) recent.delete(old);
}

/**
 * The log has one row of each kind for a height. A block is written when it is locked, so its row may hold one that
 * never committed: only the height's commit says which is right.
 */
export class Journal {
  private readonly recentCommits = new Map<number, Commit>();
  private readonly recentBlocks = new Map<number, Block>();

  constructor(private readonly store: Store) {}

  load(): PersistedState {
    const record = this.loadRecord();
    const locked = record.lock && this.blockWith(record.lock.statement.instance.height, record.lock.statement.hash);
    if (record.lock && !locked) throw lostRecordError("the voting record's locked block");
    return { record, lockedBlock: locked && openBlock(locked) };
  }

  loadRecord(): VotingRecord {
    const record = this.read(TABLES.votingRecord, VotingRecord);
    if (record === undefined) throw lostRecordError('the voting record');
    return record;
  }

  /** Follows the stored transitions from the first epoch. They were checked before they were written. */
  loadCluster(first: Cluster, epoch: number): Cluster {
    let cluster = first;
    while (cluster.epoch < epoch) {
      const transition = this.read(heightKey(TABLES.transitions, cluster.epoch), Commit);
      if (transition === undefined) throw lostRecordError(`the certificate that ended epoch ${cluster.epoch}`);
      cluster = enterEpoch(cluster, transition);
    }
    return cluster;
  }

  /** One batch, so that a lock is never on disk without its block and the commit before it. */
  save(record: VotingRecord, block: Block | undefined, onDurable: (() => void) | undefined): void {
    const writes = new Map([[TABLES.votingRecord as StoreKey, VotingRecord.encode(record)]]);
    const { commit } = record;
    if (commit && this.recentCommits.get(heightOf(commit)) !== commit) {
      writes.set(heightKey(TABLES.commits, heightOf(commit)), Commit.encode(commit));
      cache(this.recentCommits, heightOf(commit), commit);
      const { epoch } = commit.certificate.statement.instance;
      if (epoch < record.epoch) writes.set(heightKey(TABLES.transitions, epoch), Commit.encode(commit));
    }
    if (block) {
      writes.set(heightKey(TABLES.blocks, block.header.height), EncodedBlock.encode(block.encoded));
      cache(this.recentBlocks, block.header.height, block);
    }
    this.store.write(writes, onDurable);
  }

  addCommit(commit: Commit): void {
    this.recentCommits.delete(heightOf(commit));
    this.store.write(new Map([[heightKey(TABLES.commits, heightOf(commit)), Commit.encode(commit)]]));
  }

  addCommittedBlock({ header, encoded }: Block): void {
    this.recentBlocks.delete(header.height);
    this.store.write(new Map([[heightKey(TABLES.blocks, header.height), EncodedBlock.encode(encoded)]]));
  }

  commitAt(height: number): Commit | undefined {
    return this.recentCommits.get(height) ?? this.read(heightKey(TABLES.commits, height), Commit);
  }

  /** The one that the committed header of this height names. */
  checkpointAt(height: number): Checkpoint | undefined {
    const commit = this.commitAt(height);
    return commit && Header.decode(commit.header).checkpoint;
  }

  /** Committed or merely locked. */
  blockAt(height: number): EncodedBlock | undefined {
    return this.recentBlocks.get(height)?.encoded ?? this.read(heightKey(TABLES.blocks, height), EncodedBlock);
  }

  blockWith(height: number, hash: Uint8Array): EncodedBlock | undefined {
    const recent = this.recentBlocks.get(height);
    if (recent) return equalBytes(recent.hash, hash) ? recent.encoded : undefined;
    const block = this.blockAt(height);
    return block && equalBytes(headerHash(block.header), hash) ? block : undefined;
  }

  /** Whether both the commit of this height and its block are here. */
  isComplete(height: number): boolean {
    const commit = this.commitAt(height);
    return commit !== undefined && this.blockWith(height, commit.certificate.statement.hash) !== undefined;
  }

  committedAt(height: number): { commit: Commit; block: Block } | undefined {
    const commit = this.commitAt(height);
    const encoded = commit && this.blockWith(height, commit.certificate.statement.hash);
    return encoded && { commit, block: this.recentBlocks.get(height) ?? openBlock(encoded) };
  }

  evidenceAgainst(member: Member): Evidence | undefined {
    return this.read(evidenceKey(member), Evidence);
  }

  addEvidence(member: Member, evidence: Evidence): void {
    this.store.write(new Map([[evidenceKey(member), Evidence.encode(evidence)]]));
  }

  get fork(): Commit | undefined {
    return this.read(forkKey(0), Commit);
  }

  /** The first release also stopped for a conflict in a finished epoch, which does not count. */
  hasForkSince(epoch: number): boolean {
    const { fork } = this;
    return fork !== undefined && epochOfCommit(fork) >= epoch;
  }

  addFork(commits: readonly Commit[], onDurable: () => void): void {
    this.store.write(new Map(commits.map((commit, index) => [forkKey(index), Commit.encode(commit)])), onDurable);
  }

  get isLeavingBranch(): boolean {
    return this.store.get(LEAVING_BRANCH_KEY) !== undefined;
  }

  /** Evidence names its liar by a place among the members, so from a false epoch it would prove nothing to others. */
  setAsideEvidenceAfter(epoch: number, members: readonly Member[]): void {
    const isLater = (member: Member): boolean =>
      (this.evidenceAgainst(member)?.first.statement.instance.epoch ?? 0) > epoch;
    this.store.write(new Map(this.settingAside(epoch, members.filter(isLater).map(evidenceKey))));
  }

  beginLeavingBranch(transition: Commit, rival: Commit | undefined): void {
    const epoch = epochOfCommit(transition);
    const writes = new Map([[LEAVING_BRANCH_KEY, Commit.encode(transition)]]);
    if (rival) writes.set(setAsideKey(epoch, 'rival'), Commit.encode(rival));
    this.store.write(writes);
  }

  /** Enters the epoch after the last of these, in which nothing has been signed. The first ends the disputed epoch. */
  finishLeavingBranch(transitions: readonly Commit[], onDurable: () => void): void {
    const [first, commit] = [transitions[0], transitions.at(-1)];
    invariant(first && commit, 'a false branch is left for a transition');
    const writes = new Map(this.settingAside(epochOfCommit(first), [forkKey(0), forkKey(1), LEAVING_BRANCH_KEY]));
    for (const each of transitions) {
      writes.set(heightKey(TABLES.commits, heightOf(each)), Commit.encode(each));
      writes.set(heightKey(TABLES.transitions, epochOfCommit(each)), Commit.encode(each));
    }
    const record = { epoch: epochOfCommit(commit) + 1, commit, horizon: heightOf(commit) };
    this.store.write(writes.set(TABLES.votingRecord, VotingRecord.encode(record)), onDurable);
  }

  private *settingAside(epoch: number, keys: readonly StoreKey[]): Iterable<[StoreKey, Uint8Array | undefined]> {
    for (const key of keys) {
      const value = this.store.get(key);
      if (value === undefined) continue;
      yield [setAsideKey(epoch, key), value];
      yield [key, undefined];
    }
  }

  private read<Message>(key: StoreKey, codec: Codec<Message>): Message | undefined {
    const bytes = this.store.get(key);
    return bytes && codec.decode(bytes);
  }
}

function lostRecordError(what: string): StrongKvError {
  return new StrongKvError('UNAVAILABLE', `${what} is missing: this key must not sign again, so replace the member`);
}
