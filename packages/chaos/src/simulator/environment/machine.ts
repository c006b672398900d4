// One replica's computer: the production node on a virtual clock and disk, which can be paused and can lose power.
import { firstRows, type NodeReport, type Now, type Ports, ReplicaNode } from '@strongkv/replica';
import { MemoryDisk, type Schedule } from '@strongkv/storage';
import type { FetchRequest, FetchResponse, PeerMessage, Reply, Signer, StrongKvError } from '@strongkv/wire';
import type { SeededRandom } from '../../seeded-random.js';
import type { CrashPoint } from '../scenarios/scenario.js';
import { EPOCH_MS, type World } from '../world.js';
import { installBackup } from './backup.js';
import { verifyStandIn } from './fake-signatures.js';
import type { Process } from './network.js';

const LAZY_SYNC_MS = 50;
const REPLAY_TURN_MS = 20;
/** From 1970, as after a dead battery, to a century ahead. */
const WRONG_CLOCKS_MS = [0, 0, 1000, -1000, 3_600_000, -86_400_000, -EPOCH_MS, 3.2e12];

/** Is told all that a replica does. */
export interface MachineListener {
  onStarted(machine: SimulatedMachine): void;
  onSent(machine: SimulatedMachine, message: PeerMessage): void;
  onReply(machine: SimulatedMachine, reply: Reply): void;
  onReport(machine: SimulatedMachine, report: NodeReport): void;
  onDropped(machine: SimulatedMachine, peer: number, reason: string): void;
  onHalted(machine: SimulatedMachine, cause: StrongKvError): void;
  /** Returns false unless the peer is a schemer, which has no machine. */
  onFetch(machine: SimulatedMachine, peer: number, request: FetchRequest): boolean;
  /** Gives what the server sends, which is its node's response unless it has defected. */
  onServed(
    server: SimulatedMachine,
    fetcher: SimulatedMachine,
    request: FetchRequest,
    response: FetchResponse,
  ): FetchResponse;
}

export class SimulatedMachine {
  process: SimulatedProcess | undefined;
  clockErrorMs: number;
  /** Set by a fault that waits for its moment. */
  plannedCrash: { readonly point: CrashPoint; crash(): void } | undefined;
  disk: MemoryDisk;
  /** Its disk was altered, or lost power while its state was being deleted, so it may rightly find its state damaged. */
  wasDamaged = false;
  /** It never starts again. */
  isStoppedForGood = false;
  /** Since its first start. */
  executedHeight = 0;
  readonly random: SeededRandom;

  constructor(
    readonly world: World,
    readonly events: MachineListener,
    readonly index: number,
    readonly isSecondTwin: boolean,
  ) {
    const halfSkewMs = world.cluster.maxClockSkewMs / 2;
    this.random = world.random.fork();
    this.clockErrorMs = this.random.pick([0, -halfSkewMs, halfSkewMs]);
    if (world.scenario.lastingDelay && world.scenario.promise === 'any-delay') this.clockErrorMs = 0;
    if (world.cluster.featureVersion > 1) this.clockErrorMs = this.random.pick(WRONG_CLOCKS_MS);
    let schedule: Schedule = (_kind, run) => run();
    this.disk = MemoryDisk.create(firstRows(world.cluster), (kind, run) => schedule(kind, run));
    if (world.backup && index < world.scenario.replicas) installBackup(world.backup, world.cluster, this.disk);
    schedule = this.schedule;
  }

  get name(): string {
    return `replica-${this.index}${this.isSecondTwin ? "'" : ''}`;
  }

  get isHonest(): boolean {
    return !this.world.scenario.liars.includes(this.index);
  }

  start(): void {
    if (this.process || this.isStoppedForGood) return;
    this.world.trace?.(`${this.name} starts`);
    this.process = new SimulatedProcess(this);
    this.process.node.start();
    this.events.onStarted(this);
    this.world.network.update();
  }

  /** Whatever was not synced is gone. */
  crash(keepInFlight = this.random.chance(0.5)): void {
    if (this.process === undefined) return;
    this.world.trace?.(`${this.name} loses power`);
    this.process = undefined;
    this.wasDamaged ||= this.disk.state.isStopped;
    this.disk = this.disk.crash(keepInFlight);
    this.world.network.update();
  }

  /** Crashes, if a crash is planned for this point. */
  reach(point: CrashPoint): boolean {
    const { plannedCrash } = this;
    if (plannedCrash?.point !== point) return false;
    this.plannedCrash = undefined;
    if (point === 'before a sync ends' || point === 'as a sync ends') this.crash(point === 'as a sync ends');
    plannedCrash.crash();
    return true;
  }

  private readonly schedule: Schedule = (kind, run) => {
    const { disk, world } = this;
    const delayMs = kind === 'lazy-sync' ? LAZY_SYNC_MS : this.random.between(0, world.scenario.syncMs);
    const finish = (): void => {
      if (disk !== this.disk) return;
      if (kind === 'sync' && (this.reach('before a sync ends') || this.reach('as a sync ends'))) return;
      run();
      if (kind === 'sync') this.reach('after a sync');
    };
    world.timeline.after(delayMs, () => this.process?.run(finish));
  };
}

export class SimulatedProcess implements Process, Ports {
  readonly node: ReplicaNode;
  readonly disk: MemoryDisk;
  /** By the machine at the other end, since a liar may have two. */
  readonly listeners = new Map<SimulatedMachine, (message: PeerMessage) => void>();
  readonly fetchers = new Map<SimulatedMachine, (request: FetchRequest) => void>();
  private pauses = 0;
  private readonly postponed: (() => void)[] = [];
  private timer = 0;
  /** The timeline's time at which its monotonic clock would have shown zero. */
  private originMs: number;
  private linkedPeers: readonly number[];

  constructor(readonly machine: SimulatedMachine) {
    const { cluster, signers } = machine.world;
    const identity = { cluster, self: machine.index, signer: signers[machine.index] as Signer, verify: verifyStandIn };
    this.originMs = machine.world.timeline.nowMs - machine.random.between(0, 1000);
    this.disk = machine.disk;
    this.node = new ReplicaNode(identity, this);
    this.linkedPeers = this.node.linkedPeers;
  }

  followLinkedPeers(): void {
    if (this.linkedPeers !== this.node.linkedPeers) this.machine.world.network.update();
    this.linkedPeers = this.node.linkedPeers;
  }

  run(action: () => void): void {
    if (this.machine.process !== this) return;
    if (this.pauses > 0) this.postponed.push(action);
    else action();
  }

  /** Gives the function that ends the pause. A sleep that overlaps another pause leaves the clock running. */
  pause(isAsleep = false): () => void {
    const { timeline } = this.machine.world;
    const sinceMs = timeline.nowMs;
    const stopsClock = this.pauses++ === 0 && isAsleep;
    return () => {
      if (stopsClock) this.originMs += timeline.nowMs - sinceMs;
      if (--this.pauses === 0) for (const action of this.postponed.splice(0)) this.run(action);
    };
  }

  now(): Now {
    const { timeline, startMs } = this.machine.world;
    return {
      monotonicMs: timeline.nowMs - this.originMs,
      wallMs: startMs + timeline.nowMs + this.machine.clockErrorMs,
    };
  }

  wakeAt(monotonicMs: number): void {
    const { timeline } = this.machine.world;
    const timer = ++this.timer;
    timeline.atEndOf(monotonicMs + this.originMs, () => {
      if (timer !== this.timer) return;
      // After a pause, as in the real host, what has arrived is handled before the timer.
      if (this.pauses > 0) this.run(() => this.wakeAt(monotonicMs));
      else this.run(() => this.node.tick(this.now().monotonicMs));
    });
  }

  /** Where there are users, a replay takes time, so that they can meet a state from before their grants. */
  defer(action: () => void): void {
    const { world, executedHeight } = this.machine;
    const isReplaying = world.scenario.users !== undefined && this.node.head.height < executedHeight;
    world.timeline.after(isReplaying ? REPLAY_TURN_MS : 0, () => this.run(action));
  }

  send(peer: number, message: PeerMessage): void {
    this.machine.events.onSent(this.machine, message);
    for (const [listener, send] of this.listeners) if (listener.index === peer) send(message);
  }

  broadcast(message: PeerMessage): void {
    this.machine.events.onSent(this.machine, message);
    for (const send of this.listeners.values()) send(message);
  }

  fetch(peer: number, request: FetchRequest): boolean {
    const [, send] = [...this.fetchers].find(([server]) => server.index === peer) ?? [];
    send?.(request);
    return send !== undefined || this.machine.events.onFetch(this.machine, peer, request);
  }

  dropPeer(peer: number, reason: string): void {
    this.machine.events.onDropped(this.machine, peer, reason);
  }

  report(report: NodeReport): void {
    if (report.type === 'executed') {
      const { machine } = this;
      const { height } = report.commit.certificate.statement.instance;
      if (height <= machine.executedHeight) machine.world.counts.replayedBlocks++;
      machine.executedHeight = Math.max(machine.executedHeight, height);
    }
    this.machine.events.onReport(this.machine, report);
  }

  halt(cause: StrongKvError): void {
    this.machine.events.onHalted(this.machine, cause);
  }
}
