// A whole replica but for its I/O. The six numbered methods below the constructor are the path of a write, in order.
import { genesisRows, type Head, isFullAdmin, isKnownKey } from '@strongkv/state';
import { tryNow, type Writes } from '@strongkv/storage';
import {
  type ClientMessage,
  type Cluster,
  type Commit,
  clusterInEpoch,
  FEATURE_VERSION,
  type FetchRequest,
  type FetchResponse,
  type Instance,
  type OpenedRequest,
  type PeerMessage,
  ProtocolViolation,
  type StatusReport,
  type StrongKvError,
  transitionsSince,
} from '@strongkv/wire';
import type { Identity } from '../consensus/context.js';
import { EpochManager } from '../consensus/epoch-manager.js';
import type { Effect, Event, Parent } from '../consensus/events.js';
import { epochOfCommit, heightOf } from '../consensus/hard-state.js';
import { REPLICA_LIMITS } from '../limits.js';
import { BlockFetcher } from './catch-up/block-fetcher.js';
import { HistoryVerifier } from './catch-up/history-verifier.js';
import { PendingFetches } from './catch-up/pending-fetches.js';
import { RecentActivity } from './clients/recent-activity.js';
import { RequestService } from './clients/request-service.js';
import { StatusService } from './clients/status-service.js';
import { isWatchMessage, WatchService } from './clients/watch-service.js';
import { featureError, forkError, requireOneHistory } from './errors.js';
import { EvidenceLog } from './evidence-log.js';
import { Executor } from './execution/executor.js';
import { FIRST_JOURNAL_ROWS, Journal } from './journal.js';
import { linkedPeersOf } from './linked-peers.js';
import { MempoolAdmission } from './mempool/admission.js';
import type { ExecutedRequest } from './mempool/request-cost.js';
import { Outbox } from './outbox.js';
import type { ClientLink, Ports } from './ports.js';
import type { ReadonlyNode } from './readonly-node.js';
import { SlowSyncDetector } from './slow-sync-detector.js';
import { SnapshotManager } from './snapshots/snapshot-manager.js';

/** What a new replica's disk starts with. The first state of a restored cluster comes from a snapshot instead. */
export function firstRows(cluster: Cluster): Writes {
  return new Map([...FIRST_JOURNAL_ROWS, ...(cluster.genesis.backupHash ? [] : genesisRows(cluster))]);
}

export class ReplicaNode implements ReadonlyNode {
  cluster: Cluster;
  linkedPeers: readonly number[] = [];
  private readonly journal: Journal;
  private readonly admission: MempoolAdmission;
  private readonly executor: Executor;
  private readonly consensus: EpochManager;
  private readonly evidence: EvidenceLog;
  private readonly history: HistoryVerifier;
  private readonly blockFetcher: BlockFetcher;
  private readonly fetches: PendingFetches;
  private readonly snapshots: SnapshotManager;
  private readonly requests: RequestService;
  private readonly watches: WatchService;
  private readonly activity: RecentActivity;
  private readonly statusService: StatusService;
  private readonly outbox = new Outbox();
  private readonly slowSyncs = new SlowSyncDetector();
  private wakeAtMs = Number.POSITIVE_INFINITY;
  private linkedPeersEpoch = 0;
  private hasNewWork = false;
  private isHalted = false;

  constructor(
    private readonly identity: Identity,
    private readonly ports: Ports,
  ) {
    const { verify } = identity;
    const journal = new Journal(ports.disk.journal);
    const cluster = journal.loadCluster(clusterInEpoch(identity.cluster, 0), journal.loadRecord().epoch);
    requireOneHistory(journal, cluster, identity.cluster);
    if (cluster.featureVersion > FEATURE_VERSION) throw featureError(cluster);
    const persisted = journal.load();
    this.cluster = cluster;
    const executor = new Executor(this, journal, ports, {
      isTrusted: (height) => this.history.isTrusted(height),
      onExecuted: (responded, writes) => this.onExecuted(responded, writes),
      onRead: (responded) => this.requests.respond(responded, false),
      onParentMismatch: (commit) => this.onParentMismatch(commit),
      onDigestMismatch: () => this.onDigestMismatch(),
    });
    // The horizon passes a height on disk before that height is executed.
    executor.reachedHeight = persisted.record.horizon - 1;
    this.journal = journal;
    this.activity = new RecentActivity(journal, persisted.record);
    this.admission = new MempoolAdmission(verify, this, executor);
    const { mempool } = this.admission;
    this.executor = executor;
    this.watches = new WatchService(identity, this, executor, ports);
    this.fetches = new PendingFetches(ports);
    this.snapshots = new SnapshotManager(
      identity,
      {
        ...{ node: this, journal, executor, mempool, fetches: this.fetches },
        publish: (request) => this.publish(request),
        onStateReplaced: () => this.onStateReplaced(),
        onKeptDiscarded: () => this.history.startOver(),
        onWork: () => this.onWork(),
        halt: (cause) => this.halt(cause),
      },
      ports,
    );
    this.statusService = new StatusService(this, journal, this.activity, this.snapshots);
    this.updateLinkedPeers();
    this.requests = new RequestService(
      { ...identity, cluster },
      {
        mempool,
        executor,
        blockTimeMs: () => this.blockTimeMs,
        recall: (request) => this.admission.recall(request),
        // Rule 11: before the restart, we may have acknowledged writes up to the horizon.
        mayAnswerUnordered: () =>
          executor.hasState && this.head.height >= Math.max(persisted.record.horizon, executor.reachedHeight),
        onWork: () => this.onWork(),
      },
      ports,
    );
    this.consensus = new EpochManager({
      ...identity,
      cluster,
      mempool,
      persisted,
      parent: this.parent,
      isAccused: (member) => journal.evidenceAgainst(member) !== undefined,
      now: ports.now(),
    });
    this.evidence = new EvidenceLog(this.consensus, journal, ports);
    this.history = new HistoryVerifier(
      this.consensus,
      verify,
      journal,
      (a, b) => this.evidence.addConflict(a, b),
      (a, b) => this.snapshots.onFalseCommit(a, b),
    );
    this.blockFetcher = new BlockFetcher(cluster, verify, journal, this.fetches, this.history);
  }

  /** 1. The request service admits a request to the mempool. Throws ProtocolViolation if the link should be closed. */
  onClientMessage(link: ClientLink, message: ClientMessage): void {
    if (this.isHalted) return;
    if (message.type === 'submit') return this.requests.submit(link, message);
    if (isWatchMessage(message)) return this.watches.receive(link, message);
    if (message.type === 'part') return this.snapshots.backups.receive(link, message);
    if (this.knows(link.key) === false) throw new ProtocolViolation('a question from a key that was revoked');
    this.statusService.receive(link, message);
  }

  /** 2. Consensus hears of new requests once all that arrived together are in, so that they share a block. */
  private onWork(): void {
    if (this.hasNewWork) return;
    this.hasNewWork = true;
    this.ports.defer(() => {
      this.hasNewWork = false;
      this.activity.onWaiting(this.waitingRequests > 0, this.ports.now().monotonicMs);
      this.handle({ type: 'work' });
    });
  }

  /** 3. The sender's proposal arrives here, and then the relays and votes. */
  onPeerMessage(from: number, message: PeerMessage): void {
    this.dropOnViolation(from, () => {
      if (message.type === 'handover') {
        this.admission.onHandover(from, message);
        return this.onWork();
      }
      if (message.type === 'proposal' && this.blockFetcher.lacks(message.instance.height)) {
        this.blockFetcher.offerBlock(message.block);
        this.executor.wake();
      }
      if (message.type === 'vote' && message.statement.kind === 'COMMIT') {
        this.slowSyncs.onCommitVote(
          this.cluster,
          from,
          message.statement.instance.height,
          this.ports.now().monotonicMs,
        );
      }
      this.handle({ type: 'message', from, message });
    });
  }

  /** 4. Consensus turns each event into effects. Catch-up and recovery then fetch whatever is missing. */
  private handle(event: Event): void {
    if (this.isHalted) return;
    const { consensus, blockFetcher, linkedPeers, ports } = this;
    const { recovery } = this.snapshots;
    const now = ports.now();
    for (const effect of consensus.handle(event, now)) this.applyEffect(effect);

    const committedHeight = consensus.instance.height - 1;
    const needs = { executedHeight: this.snapshots.resumesFromHeight, wantsWholeLog: recovery.isBuilding };
    const { cluster, wantedHash } = consensus;
    blockFetcher.advance({ cluster, linkedPeers, committedHeight, wantedHash, ...needs }, now.monotonicMs);
    if (blockFetcher.isFollowingJournal) this.executor.wake();
    recovery.advance(blockFetcher, now.monotonicMs);
    // Only an earlier deadline moves the timer. A tick too many is cheaper than a timer set for every message.
    const deadlineMs = Math.min(...[consensus, blockFetcher, recovery].map((part) => part.deadlineMs ?? this.wakeAtMs));
    if (deadlineMs < this.wakeAtMs) {
      this.wakeAtMs = deadlineMs;
      ports.wakeAt(deadlineMs);
    }
  }

  /** 5. Votes leave once the journal has synced, and a commit lets the executor run the block. */
  private applyEffect(effect: Effect): void {
    const { ports, outbox } = this;
    switch (effect.type) {
      case 'broadcast':
        return outbox.release(() => ports.broadcast(effect.message));
      case 'send':
        return outbox.release(() => ports.send(effect.to, effect.message));
      case 'save':
        if (effect.block && effect.record.lock) this.executor.onLocked(effect.block);
        this.journal.save(effect.record, effect.block, effect.sync ? outbox.barrier() : undefined);
        return outbox.release(() => this.activity.onSaved(effect.record, Math.max(0, ports.now().wallMs)));
      case 'committed':
        return outbox.release(() => {
          this.executor.onCommitted(effect.height);
          // Nothing will execute, but the commit may name the checkpoint that we wait for.
          if (!this.hasState) this.onWork();
        });
      case 'epoch':
        return outbox.release(() => this.enterEpoch(effect.cluster));
      case 'evidence':
        return this.evidence.add(effect.evidence);
      case 'conflict':
        return this.evidence.addConflict(...effect.commits);
      case 'fork':
        return this.onFork(effect.commits);
      case 'violation':
        return ports.dropPeer(effect.peer, effect.reason);
      case 'notice':
        if (effect.notice.type === 'locked') this.onLocked(effect.notice);
        if (effect.notice.type === 'complained') this.activity.onComplaint(this.instance.epoch, effect.notice);
        return ports.report(effect.notice);
    }
  }

  /** 6. The replies are signed and sent, watches are woken, and consensus gets the parent of its next block. */
  private onExecuted(responded: readonly ExecutedRequest[], writes: Writes): void {
    if (this.isHalted) return;
    this.requests.onExecuted(responded);
    this.watches.onExecuted(writes);
    if (this.head.epoch !== this.linkedPeersEpoch) this.updateLinkedPeers();
    this.admission.onExecuted();
    this.snapshots.onExecuted();
    this.activity.onExecuted(this.head, responded.length, this.waitingRequests > 0, this.ports.now().monotonicMs);
    this.handle({ type: 'executed', parent: this.parent });
  }

  /** The disk is behind. Whoever feeds the node should wait, so that what is held back for the disk stays bounded. */
  get isCongested(): boolean {
    const { pendingSyncs, pendingWriteBytes } = REPLICA_LIMITS;
    const { journal, state } = this.ports.disk;
    return this.outbox.pendingSyncs > pendingSyncs || journal.pendingBytes + state.pendingBytes > pendingWriteBytes;
  }

  get blockTimeMs(): number {
    return this.consensus.clock.stamp(this.executor.head, this.ports.now()).timeMs;
  }

  get waitingRequests(): number {
    return this.admission.mempool.size;
  }

  get instance(): Instance {
    return this.consensus.instance;
  }

  /** A restart keeps us from backing a block in this instance (rule 11). */
  get isBarred(): boolean {
    return this.consensus.isBarred;
  }

  get head(): Head {
    return this.executor.head;
  }

  /** False while a state that was damaged, or too old, is being replaced. */
  get hasState(): boolean {
    return this.executor.hasState;
  }

  /** Rises with each new height or view. */
  get progress(): number {
    const { height, view } = this.consensus.instance;
    return height + view;
  }

  status(): Omit<StatusReport, 'id'> {
    return this.statusService.status();
  }

  start(): void {
    this.handle({ type: 'work' });
    this.executor.onCommitted(this.consensus.instance.height - 1);
    this.snapshots.start();
    // The cluster file may know of later epochs: a newcomer's does, and an operator can give us a fresh one.
    this.onTransitions(this.identity.self, transitionsSince(this.identity.cluster, this.cluster.epoch));
  }

  /** Everything that arrived by `settledMs` has been handed to the node. */
  tick(settledMs: number): void {
    this.wakeAtMs = Number.POSITIVE_INFINITY;
    this.handle({ type: 'tick', settledMs });
  }

  onSubscriber(peer: number, epoch: number): void {
    this.handle({ type: 'subscriber', peer, epoch });
  }

  /** Takes unchecked transitions, as far as each leads on from the last. */
  onTransitions(from: number, commits: readonly Commit[]): void {
    for (const commit of commits) {
      const epoch = epochOfCommit(commit);
      if (epoch === this.consensus.cluster.epoch)
        this.handle({ type: 'message', from, message: { type: 'commit', ...commit } });
      if (epoch >= this.consensus.cluster.epoch) return;
    }
  }

  onPeerLink(peer: number, up: boolean): void {
    this.handle({ type: 'link', peer, up });
  }

  onFetchRequest(from: number, request: FetchRequest, respond: (response: FetchResponse) => void): void {
    const { height, hash, part } = request;
    if (part !== undefined) return this.snapshots.servePart(from, request, respond);
    const block = hash && (this.consensus.blockWith(hash)?.encoded ?? this.journal.blockWith(height, hash));
    const response = hash ? { commits: [], blocks: block ? [block] : [] } : this.snapshots.serveLog(from, height);
    // The newest commit may hold our own vote, which must not leave before our lock is on disk.
    this.outbox.release(() => respond(response));
  }

  onFetchResponse(from: number, response: FetchResponse): void {
    this.dropOnViolation(from, () => {
      const request = this.fetches.settle(from);
      if (request.part !== undefined) this.snapshots.recovery.onPart(from, request, response.part);
      const block = request.part === undefined ? this.blockFetcher.onResponse(from, request, response) : undefined;
      this.handle(block ? { type: 'fetched', block } : { type: 'work' });
    });
    this.executor.wake();
  }

  onFetchLinkLost(peer: number): void {
    this.blockFetcher.onLinkLost(peer);
    this.handle({ type: 'work' });
  }

  /** Undefined while there is no state to say, or one that may be from before the key's grant. */
  knows(clientKey: Uint8Array): boolean | undefined {
    const isKnown = tryNow(isKnownKey(clientKey), this.executor.store);
    return isKnown === false && this.executor.isCatchingUp ? undefined : isKnown;
  }

  isFullAdmin(clientKey: Uint8Array): boolean {
    return tryNow(isFullAdmin(clientKey), this.executor.store) === true;
  }

  onClientLink(link: ClientLink, up: boolean): void {
    if (up) this.requests.connect(link);
    else for (const requests of [this.requests, this.watches, this.snapshots.backups]) requests.disconnect(link);
  }

  private onLocked({ height, early }: { readonly height: number; readonly early: boolean }): void {
    const { slowSyncs, ports } = this;
    this.statusService.onLocked(early);
    slowSyncs.onLocked(height);
    this.outbox.release(() => {
      if (slowSyncs.onSynced(this.cluster, ports.now().monotonicMs))
        ports.defer(() => this.handle({ type: 'slow disk' }));
    });
  }

  private enterEpoch(cluster: Cluster): void {
    if (cluster.featureVersion > FEATURE_VERSION) return this.halt(featureError(cluster));
    this.cluster = cluster;
    this.updateLinkedPeers();
    this.requests.enterEpoch(cluster);
    this.snapshots.recovery.onEpochEnded();
    this.ports.report({ type: 'epoch', cluster });
    this.onWork();
  }

  private updateLinkedPeers(): void {
    this.linkedPeersEpoch = this.head.epoch;
    this.linkedPeers = linkedPeersOf(this.cluster, this.identity.self, this.linkedPeersEpoch);
  }

  private dropOnViolation(peer: number, action: () => void): void {
    try {
      action();
    } catch (error) {
      if (!(error instanceof ProtocolViolation)) throw error;
      this.ports.dropPeer(peer, error.message);
    }
  }

  /** Without a state we are at no height, and so back no block. */
  private get parent(): Parent {
    return this.hasState ? this.head : { ...this.head, height: -1 };
  }

  private publish(request: OpenedRequest): void {
    if (this.admission.recall(request)) return;
    this.admission.mempool.addHandedOver([request], this.identity.self);
    this.outbox.release(() => this.ports.broadcast({ type: 'handover', requests: [request.signed] }));
    this.onWork();
  }

  private onStateReplaced(): void {
    this.watches.onStateReplaced();
    if (this.head.epoch !== this.linkedPeersEpoch) this.updateLinkedPeers();
    this.handle({ type: 'executed', parent: this.parent });
  }

  /** Before we knew that an epoch was over, its keys could still mislead us. Its end then shows what to run anew. */
  private onParentMismatch(commit: Commit): void {
    const height = heightOf(commit);
    if (this.history.isFinished(height))
      this.snapshots.onFalseHead(`its block ${height - 1} is not in the true history`);
    else this.onFork([commit, this.journal.commitAt(height - 1) ?? commit]);
  }

  private onDigestMismatch(): void {
    const { height } = this.head;
    const problem = `its digest at height ${height} is not the committed one`;
    if (this.history.isFinished(height + 1)) this.snapshots.onFalseHead(problem);
    else this.snapshots.onDamage(problem);
  }

  private onFork(commits: readonly [Commit, Commit]): void {
    this.isHalted = true;
    this.journal.addFork(commits, () => this.halt(forkError(commits[0])));
  }

  private halt(cause: StrongKvError): void {
    this.isHalted = true;
    this.ports.halt(cause);
  }
}
