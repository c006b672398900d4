// One member in one epoch: it moves from height to height and from view to view, and hands each message to the layer it is for.
import {
  type Block,
  type CertifiedBlock,
  type Commit,
  type Complaint,
  type Evidence,
  equalBytes,
  Header,
  type Instance,
  openBlock,
  type PeerMessage,
  ProtocolViolation,
  sameInstance,
} from '@strongkv/wire';
import { type BlockClock, isDue } from './block-time/block-clock.js';
import { ClusterClock } from './block-time/cluster-clock.js';
import { WallClock } from './block-time/wall-clock.js';
import { ConsensusContext, ensure, type Identity } from './context.js';
import type { ConsensusMempool, Effect, Event, Now, Parent } from './events.js';
import { HardState, heightOf, type PersistedState } from './hard-state.js';
import { InstanceDriver } from './instance-driver.js';
import { type ClockMessage, type InstanceMessage, instanceOf } from './messages.js';
import { View } from './view.js';
import { ViewTimer } from './view-timer.js';

/** How far back a second, different commit is noticed here. Further back, it shows in catch-up and execution. */
const REMEMBERED_COMMITS = 64;

export interface ConsensusOptions extends Identity {
  readonly mempool: ConsensusMempool;
  readonly persisted: PersistedState;
  readonly parent: Parent;
  /** By index, the members against whom we already hold evidence. */
  readonly accused: Iterable<number>;
  /** By replica number, the peers whose links were lost before the epoch began. */
  readonly lostLinks?: Iterable<number>;
  readonly now: Now;
}

export function clockFor({ cluster, persisted, parent, now }: ConsensusOptions): BlockClock {
  if (cluster.featureVersion < 2) return new WallClock(cluster);
  const { commit } = persisted.record;
  const { height, timeMs } = commit ? Header.decode(commit.header) : { height: 0, timeMs: parent.timeMs };
  return new ClusterClock(cluster, { height, timeMs }, now);
}

/** The protocol as a pure function of its events: no clock, randomness or I/O of its own. */
export class Consensus {
  /** Set when a commit has ended the epoch. From then on this object must be given no events. */
  nextEpochState: PersistedState | undefined;
  readonly clock: BlockClock;
  /** The same clock, if it is one that the members keep together. */
  private readonly clusterClock: ClusterClock | undefined;
  private readonly context: ConsensusContext;
  private readonly hardState: HardState;
  private readonly viewTimer: ViewTimer;
  private readonly accused: Set<number>;
  private readonly lostLinks: Set<number>;
  private readonly recentCommits = new Map<number, Commit>();
  private view: View;
  private driver: InstanceDriver;
  private executed: Parent;
  private unseenHeight = 0;

  constructor(options: ConsensusOptions) {
    this.clock = clockFor(options);
    this.clusterClock = this.clock instanceof ClusterClock ? this.clock : undefined;
    this.context = new ConsensusContext(options, options.mempool, this.clock, options.now);
    this.hardState = new HardState(this.context, options.persisted);
    this.viewTimer = new ViewTimer(this.context);
    this.accused = new Set(options.accused);
    this.lostLinks = new Set(options.lostLinks);
    this.executed = options.parent;
    this.view = this.newView();
    this.driver = this.newDriver();
    if (options.persisted.record.commit) this.remember(options.persisted.record.commit);
  }

  get instance(): Instance {
    return this.hardState.instance;
  }

  get isBarred(): boolean {
    return this.hardState.mayHaveVoted;
  }

  /** The hash of a block of the current height that we need and nobody has sent us. */
  get wantedHash(): Uint8Array | undefined {
    return this.driver.broadcast.wantedHash;
  }

  /** When the next `tick` is needed. */
  get deadlineMs(): number | undefined {
    const { view, parent } = this;
    const deadlines = [
      view.quietUntilMs,
      view.isOurs ? view.proposeFromMs : undefined,
      this.driver.broadcast.decideAtMs,
      this.driver.timelyAtMs,
      this.viewTimer.deadlineMs,
      this.clusterClock?.nextQueryAtMs,
      parent && this.dueDeadlineMs(parent),
    ].filter((ms): ms is number => ms !== undefined && !this.context.hasPassed(ms));
    return deadlines.length > 0 ? Math.min(...deadlines) : undefined;
  }

  blockWith(hash: Uint8Array): Block | undefined {
    return this.driver.blockWith(hash);
  }

  handle(event: Event, now: Now): Effect[] {
    this.context.now = now;
    this.clusterClock?.advance(now.monotonicMs);
    this.apply(event);
    this.advance();
    if (this.clusterClock?.takeQuery(now.monotonicMs)) this.context.broadcast(this.clockQuery);
    return this.context.takeEffects();
  }

  /** The executed parent of the current height, once execution has caught up. */
  private get parent(): Parent | undefined {
    return this.executed.height === this.hardState.height - 1 ? this.executed : undefined;
  }

  private get clockQuery(): PeerMessage {
    return { type: 'clockQuery', askedAtMs: Math.floor(this.context.now.monotonicMs) };
  }

  private apply(event: Event): void {
    switch (event.type) {
      case 'message':
        return this.receive(event.from, event.message);
      case 'subscriber':
        return this.onSubscriber(event.peer);
      case 'link':
        return this.onLink(event.peer, event.up);
      case 'fetched':
        return this.driver.broadcast.offerBlock(event.block);
      case 'executed':
        this.executed = event.parent;
        return;
      case 'tick':
        return this.onTick(event.settledMs);
      case 'slow disk':
        return this.view.resign();
      case 'work':
        return;
    }
  }

  /** Takes every step that the present state allows. */
  private advance(): void {
    while (this.nextEpochState === undefined) {
      const commit = this.view.isQuiet ? undefined : this.driver.advance(this.parent);
      if (commit) {
        this.commitHeight(commit);
        continue;
      }
      this.checkComplaintCauses();
      const viewChange = this.view.tally();
      if (viewChange === undefined) return;
      this.changeView(viewChange);
    }
  }

  private receive(from: number, message: PeerMessage): void {
    try {
      this.route(from, message);
    } catch (error) {
      if (!(error instanceof ProtocolViolation)) throw error;
      this.context.emit({ type: 'violation', peer: from, reason: error.message });
    }
  }

  private route(from: number, message: PeerMessage): void {
    switch (message.type) {
      case 'commit':
        return this.onCommit({ certificate: message.certificate, header: message.header });
      case 'complaint':
        return this.view.addComplaint(message);
      case 'viewChange':
        return this.onViewChange({ epoch: message.epoch, view: message.view, signatures: message.signatures });
      case 'resignation':
        return this.view.onResignation(from, message.view);
      case 'evidence':
        return this.onEvidence({ first: message.first, second: message.second }, false);
      case 'clockQuery':
      case 'clockReport':
        return this.onClockMessage(from, message);
      case 'handover':
        return;
      default:
        return this.onInstanceMessage(from, message);
    }
  }

  /** Rule 10: an honest peer's certificates come first, so what it sends is never from our future. */
  private onInstanceMessage(from: number, message: InstanceMessage): void {
    const instance = instanceOf(message);
    if (sameInstance(instance, this.instance)) {
      if (this.view.isQuiet) this.view.hold(from, message);
      else this.driver.receive(from, message);
    } else if (
      message.type === 'lock' &&
      instance.height === this.hardState.height &&
      instance.view < this.view.number
    ) {
      this.onOlderLock(message);
    }
  }

  private onClockMessage(from: number, message: ClockMessage): void {
    const { clusterClock, context } = this;
    const nowMs = context.now.monotonicMs;
    if (clusterClock === undefined || !context.cluster.memberNumbers.includes(from)) return;
    if (message.type === 'clockReport') clusterClock.onReport(from, message, nowMs);
    else context.send(from, { type: 'clockReport', ...clusterClock.report(message.askedAtMs, nowMs) });
  }

  /** Rule 9. */
  private onOlderLock({ certificate, block: encoded }: CertifiedBlock): void {
    if (!this.view.takesOlderLocks || !this.hardState.outranksLock(certificate)) return;
    const block = openBlock(encoded);
    const isCertified =
      equalBytes(block.hash, certificate.statement.hash) &&
      this.context.verifier.isDecision(certificate, this.hardState.activeGroup);
    ensure(isCertified, 'a lock that certifies its block');
    this.hardState.takeLock({ certificate, block });
    this.sendLock();
  }

  private onCommit(commit: Commit): void {
    const { statement } = commit.certificate;
    const known = this.recentCommits.get(heightOf(commit)) ?? this.hardState.commitPastEnd(commit);
    const conflicts = known !== undefined && !equalBytes(known.certificate.statement.hash, statement.hash);
    if (heightOf(commit) < this.hardState.height && !conflicts) return;
    ensure(this.context.verifier.isCommit(commit), 'a valid commit certificate');
    if (conflicts) {
      this.context.emit({ type: 'fork', commits: [known, commit] });
      return;
    }
    if (sameInstance(statement.instance, this.instance)) this.driver.broadcast.recordVotesOf(commit.certificate);
    this.commitHeight(commit);
  }

  private onViewChange(certificate: Complaint): void {
    if (certificate.view < this.view.number) return;
    const { verifier, cluster } = this.context;
    ensure(verifier.isComplaint(certificate, cluster.quorums.complaints), 'a valid view certificate');
    this.changeView(certificate);
  }

  /** Passed on when it is the first against its signer, or the first against the sender in this view. */
  private onEvidence(evidence: Evidence, isChecked: boolean): void {
    const { signature, statement } = evidence.first;
    const endsView =
      signature.signer === this.view.sender &&
      statement.instance.view === this.view.number &&
      !this.view.sent.some(({ type }) => type === 'evidence');
    if (!endsView && this.accused.has(signature.signer)) return;
    ensure(isChecked || this.context.verifier.isEvidence(evidence), 'evidence of two conflicting signatures');
    if (!this.accused.has(signature.signer)) this.context.emit({ type: 'evidence', evidence });
    this.accused.add(signature.signer);
    if (endsView) {
      this.view.announce({ type: 'evidence', ...evidence });
      this.view.complain('two blocks');
    } else this.context.broadcast({ type: 'evidence', ...evidence });
  }

  private onLink(peer: number, up: boolean): void {
    if (up) {
      this.lostLinks.delete(peer);
      this.view.dropHeldFrom(peer);
      if (this.clusterClock) this.context.send(peer, this.clockQuery);
    } else this.lostLinks.add(peer);
  }

  private onTick(settledMs: number): void {
    this.context.settledMs = Math.max(this.context.settledMs, settledMs);
    this.viewTimer.onTick(settledMs);
    if (!this.view.isQuiet) for (const { from, message } of this.view.takeHeld()) this.receive(from, message);
  }

  /** Rule 10. */
  private onSubscriber(peer: number): void {
    const { handover } = this.viewTimer;
    const own = [...this.driver.broadcast.sent, ...this.view.sent, ...(handover ? [handover] : [])];
    for (const message of [...this.hardState.certificateMessages, ...own]) this.context.send(peer, message);
    if (this.clusterClock) this.context.send(peer, this.clockQuery);
  }

  /** Rule 8. */
  private checkComplaintCauses(): void {
    const { view, hardState, parent, unseenHeight } = this;
    if (this.isLinkLost(view.sender)) view.complain('link lost');
    // Rule 11. When t+1 replicas cannot vote there is no quorum, and their complaints are just enough to end the view.
    if (hardState.mayHaveVoted && (view.isOurs || !view.isQuiet)) view.complain('restarted');
    if (this.clusterClock?.isHeldBack) view.complain('time held back');
    const heightMustCommit = hardState.lock !== undefined || (parent !== undefined && this.isOverdue(parent));
    const position = { height: hardState.height, executedHeight: this.executed.height, unseenHeight, heightMustCommit };
    if (this.viewTimer.advance(position, this.clusterClock?.roundTripMs ?? 0)) view.complain('timeout');
  }

  private isLinkLost(member: number): boolean {
    return this.lostLinks.has(this.context.replicaNumberOf(member) ?? -1);
  }

  /** Due even by a sender's clock that is as far behind ours as it may be. */
  private isOverdue(parent: Parent): boolean {
    const { clock, now } = this.context;
    return parent.dueAtMs !== undefined && isDue(parent, clock.stamp(parent, now, clock.spreadMs));
  }

  private dueDeadlineMs(parent: Parent): number | undefined {
    const { clock, now } = this.context;
    if (parent.dueAtMs === undefined || this.isOverdue(parent)) return undefined;
    const mustPropose = this.view.isOurs && clock.read(parent, now) < parent.dueAtMs;
    return clock.whenAt(parent.dueAtMs + (mustPropose ? 0 : clock.spreadMs), parent, now);
  }

  /** Rule 7. */
  private commitHeight(commit: Commit): void {
    this.context.broadcast({ type: 'commit', ...commit });
    const { hash } = commit.certificate.statement;
    const block = this.driver.blockWith(hash);
    const nowMs = this.context.now.monotonicMs;
    const heardAtMs = this.driver.broadcast.heardAtMs(hash) ?? nowMs;
    this.clusterClock?.onCommit(block?.header ?? Header.decode(commit.header), heardAtMs, nowMs);
    if (this.view.isOurs) this.view.groupSelector.review(this.driver.broadcast.endorsedAtMs);
    if (block === undefined) this.unseenHeight = heightOf(commit);
    this.nextEpochState = this.hardState.commitHeight(commit, block);
    this.context.emit({ type: 'committed', height: heightOf(commit) });
    this.remember(commit);
    this.view.takeHeld();
    this.driver = this.newDriver();
  }

  /** Rule 9. */
  private changeView(certificate: Complaint): void {
    this.context.broadcast({ type: 'viewChange', ...certificate });
    this.sendLock();
    this.hardState.changeView(certificate);
    this.clusterClock?.onNewSender();
    this.view = this.newView();
    this.driver = this.newDriver();
    this.context.notice({ type: 'view', view: this.view.number });
  }

  private sendLock(): void {
    const { lockMessage } = this.hardState;
    if (lockMessage) this.context.broadcast(lockMessage);
  }

  private remember(commit: Commit): void {
    this.recentCommits.set(heightOf(commit), commit);
    for (const height of this.recentCommits.keys()) {
      if (this.recentCommits.size <= REMEMBERED_COMMITS) break;
      this.recentCommits.delete(height);
    }
  }

  private newView(): View {
    const view = new View(this.context, this.hardState.view, (member) => this.isLinkLost(member));
    this.viewTimer.restart(view.proposeFromMs);
    return view;
  }

  private newDriver(): InstanceDriver {
    return new InstanceDriver(this.context, this.hardState, this.view, (evidence) => this.onEvidence(evidence, true));
  }
}
