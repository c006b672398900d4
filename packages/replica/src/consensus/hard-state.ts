// Where the replica stands, and what it has bound itself to. Every change is persisted before it is acted on (rule 11).
import {
  type ActiveGroup,
  activeGroupAfter,
  type Block,
  type Certificate,
  type Commit,
  type Complaint,
  equalBytes,
  Header,
  type Instance,
  invariant,
  isTransition,
  type PeerMessage,
  ProtocolViolation,
  type VotingRecord,
} from '@strongkv/wire';
import type { ConsensusContext } from './context.js';

export interface Lock {
  readonly certificate: Certificate;
  readonly block: Block;
}

/** What a replica finds on its disk. */
export interface PersistedState {
  readonly record: VotingRecord;
  /** Present exactly if the record has a lock. */
  readonly lockedBlock: Block | undefined;
  /** The epoch has only just begun, so nothing was signed in it. */
  readonly isFresh?: boolean;
}

export const viewOf = (certificate: Certificate): number => certificate.statement.instance.view;
export const heightOf = (commit: Commit): number => commit.certificate.statement.instance.height;
export const epochOfCommit = (commit: Commit): number => commit.certificate.statement.instance.epoch;
export const hashOf = (commit: Commit): Uint8Array => commit.certificate.statement.hash;

/** For a commit that is yet to be checked. */
function endsEpoch(commit: Commit): boolean {
  try {
    return isTransition(commit);
  } catch (error) {
    if (error instanceof ProtocolViolation) return false;
    throw error;
  }
}

export class HardState {
  /** Of the current height. It comes from the last commit alone, so it is the same at every replica, in every view. */
  activeGroup: ActiveGroup | undefined;
  private record: VotingRecord;
  private lockedBlock: Block | undefined;
  private readonly atRestart: { readonly view: number; readonly horizon: number };

  constructor(
    private readonly context: ConsensusContext,
    persisted: PersistedState,
  ) {
    this.record = persisted.record;
    this.lockedBlock = persisted.lockedBlock;
    const { commit } = this.record;
    this.activeGroup = activeGroupAfter(context.cluster, commit && Header.decode(commit.header));
    this.atRestart = { view: this.view, horizon: persisted.isFresh ? 0 : persisted.record.horizon };
    if (this.record.horizon < this.height) this.save({ horizon: this.height }, undefined, true);
  }

  get height(): number {
    return this.record.commit ? heightOf(this.record.commit) + 1 : 1;
  }

  get view(): number {
    return this.record.viewChange ? this.record.viewChange.view + 1 : 0;
  }

  get instance(): Instance {
    return { epoch: this.record.epoch, height: this.height, view: this.view };
  }

  get lock(): Lock | undefined {
    return this.record.lock && this.lockedBlock && { certificate: this.record.lock, block: this.lockedBlock };
  }

  /** We may have backed a block in this instance before the restart, and do not know which. */
  get mayHaveVoted(): boolean {
    return this.view === this.atRestart.view && this.height <= this.atRestart.horizon;
  }

  get lockMessage(): PeerMessage | undefined {
    const { lock } = this;
    return lock && { type: 'lock', certificate: lock.certificate, block: lock.block.encoded };
  }

  /** Rule 10: what brings a peer to our height and view, in the order that it needs. */
  get certificateMessages(): PeerMessage[] {
    const { commit, viewChange } = this.record;
    const messages: (PeerMessage | undefined)[] = [
      commit && { type: 'commit', ...commit },
      viewChange && { type: 'viewChange', ...viewChange },
      this.lockMessage,
    ];
    return messages.filter((message) => message !== undefined);
  }

  /** Our last commit, if this one ends the epoch below it. Then the epoch's keys have signed past its end. */
  commitPastEnd(end: Commit): Commit | undefined {
    const { commit } = this.record;
    if (commit === undefined || heightOf(end) > heightOf(commit) || equalBytes(hashOf(end), hashOf(commit)))
      return undefined;
    return endsEpoch(end) && this.context.verifier.isCommit(end) ? commit : undefined;
  }

  outranksLock(certificate: Certificate): boolean {
    return this.record.lock === undefined || viewOf(certificate) > viewOf(this.record.lock);
  }

  /** Also moves the horizon over the next height, so that a block costs this one sync. */
  takeLock({ certificate, block }: Lock): void {
    invariant(this.outranksLock(certificate), 'a lock gives way only to one of a higher view');
    const isStored = block === this.lockedBlock;
    this.lockedBlock = block;
    this.save({ lock: certificate, horizon: this.height + 1 }, isStored ? undefined : block, true);
  }

  /** Returns what the next epoch starts from, if the commit ends this one. */
  commitHeight(commit: Commit, block: Block | undefined): PersistedState | undefined {
    invariant(heightOf(commit) >= this.height, 'the height only rises');
    const isStored = block === this.lockedBlock;
    const horizon = heightOf(commit) + 1;
    this.lockedBlock = undefined;
    this.activeGroup = activeGroupAfter(this.context.cluster, block?.header ?? Header.decode(commit.header));
    const nextEpoch = isTransition(commit) ? { epoch: this.record.epoch + 1, viewChange: undefined } : undefined;
    const mustSync = nextEpoch !== undefined || horizon > this.record.horizon;
    this.save({ commit, lock: undefined, horizon, ...nextEpoch }, isStored ? undefined : block, mustSync);
    return nextEpoch && { record: this.record, lockedBlock: undefined, isFresh: true };
  }

  changeView(viewChange: Complaint): void {
    invariant(viewChange.view >= this.view, 'the view only rises');
    this.save({ viewChange }, undefined, true);
  }

  private save(change: Partial<VotingRecord>, block: Block | undefined, sync: boolean): void {
    this.record = { ...this.record, ...change };
    this.context.emit({ type: 'save', record: this.record, block, sync });
  }
}
