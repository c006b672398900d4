// Connections as TCP gives them: in order, and losing messages only by breaking.
import type { SeededRandom } from '../../seeded-random.js';
import { DELTA_MS, type Scenario } from '../scenarios/scenario.js';
import type { EventQueue } from './event-queue.js';

/** One life of a replica or client. A restart makes a new one. */
export interface Process {
  /** Runs the action now, or after a pause, or never if the process has died. */
  run(action: () => void): void;
}

export interface Host<P extends Process> {
  readonly process: P | undefined;
}

/** The state of the way from one place to another. Faults change it. */
export class NetworkPath {
  stalledUntilMs = 0;
  /** Every message takes as long as Δ allows. */
  isSlowest = false;
  extraMs = 0;
  cuts = 0;
}

/** What each end is told, in order, about one connection. */
export interface Ends {
  dialerUp(): void;
  dialerDown(): void;
  acceptorUp(): void;
  acceptorDown(): void;
}

export class SimulatedNetwork {
  private readonly connectors: Connector<Process, Process>[] = [];
  private readonly paths = new Map<string, NetworkPath>();

  constructor(
    readonly timeline: EventQueue,
    readonly random: SeededRandom,
    private readonly scenario: Scenario,
  ) {}

  path(from: string, to: string): NetworkPath {
    const path = this.paths.get(`${from}>${to}`) ?? new NetworkPath();
    this.paths.set(`${from}>${to}`, path);
    return path;
  }

  /** With the two syncs that a message can wait for before it is sent, at most Δ. */
  latencyMs(path: NetworkPath): number {
    const { latency, syncMs } = this.scenario;
    const mostMs = DELTA_MS - 2 * syncMs;
    if (path.isSlowest) return mostMs;
    if (latency === 'low') return this.random.between(0, 20);
    if (latency === 'edge' || this.random.chance(0.3)) return this.random.chance(0.6) ? mostMs : 0;
    return this.random.between(0, mostMs);
  }

  add<D extends Process, A extends Process>(options: ConnectorOptions<D, A>): void {
    this.connectors.push(new Connector(this, options));
  }

  /** Opens and closes connections to match who is alive and which paths are cut. */
  update(): void {
    for (const connector of this.connectors) connector.update();
  }
}

interface ConnectorOptions<D extends Process, A extends Process> {
  readonly dialer: Host<D>;
  readonly acceptor: Host<A>;
  readonly toAcceptor: NetworkPath;
  readonly toDialer: NetworkPath;
  isAllowed?(): boolean;
  /** Asked once, in the handshake. A dialer that is turned away tries again after Δ. */
  admits?(acceptor: A): boolean;
  connect(dialer: D, acceptor: A, connection: Connection): Ends;
}

class SimulatedPipe {
  isBroken = false;
  private lastMs = 0;

  constructor(
    private readonly network: SimulatedNetwork,
    private readonly path: NetworkPath,
    private readonly receiver: Process,
  ) {}

  send(deliver: () => void): void {
    const { network, path } = this;
    if (this.isBroken) return;
    const dueMs = network.timeline.nowMs + network.latencyMs(path) + path.extraMs;
    this.lastMs = Math.max(this.lastMs, dueMs, path.stalledUntilMs);
    network.timeline.at(this.lastMs, () => {
      if (!this.isBroken) this.receiver.run(deliver);
    });
  }
}

export interface Connection {
  readonly toAcceptor: SimulatedPipe;
  readonly toDialer: SimulatedPipe;
}

/** Keeps one dialer connected to one acceptor whenever that is possible. */
class Connector<D extends Process, A extends Process> {
  private open: { dialer: D; acceptor: A; connection: Connection; ends: Ends } | undefined;
  private isChanging = false;

  constructor(
    private readonly network: SimulatedNetwork,
    private readonly options: ConnectorOptions<D, A>,
  ) {}

  update(): void {
    const { open, options } = this;
    if (this.isChanging) return;
    if (open === undefined) {
      if (this.isPossible()) this.change(() => this.connect());
    } else if (
      !this.isPossible() ||
      open.dialer !== options.dialer.process ||
      open.acceptor !== options.acceptor.process
    ) {
      this.change(() => this.disconnect());
    }
  }

  private isPossible(): boolean {
    const { dialer, acceptor, toAcceptor, toDialer, isAllowed } = this.options;
    return !!dialer.process && !!acceptor.process && toAcceptor.cuts + toDialer.cuts === 0 && (isAllowed?.() ?? true);
  }

  /** Takes a while, except at the start: good replicas are connected from the first moment. */
  private change(action: () => void): void {
    const { timeline, random } = this.network;
    this.after(timeline.nowMs === 0 ? 0 : random.between(0, random.pick([5, DELTA_MS])), action);
  }

  private after(delayMs: number, action: () => void): void {
    this.isChanging = true;
    this.network.timeline.after(delayMs, () => {
      this.isChanging = false;
      action();
      this.update();
    });
  }

  private connect(): void {
    const { network, options } = this;
    const [dialer, acceptor] = [options.dialer.process, options.acceptor.process];
    if (!dialer || !acceptor || !this.isPossible()) return;
    if (options.admits?.(acceptor) === false) return this.after(DELTA_MS, () => {});
    const toAcceptor = new SimulatedPipe(network, options.toAcceptor, acceptor);
    const toDialer = new SimulatedPipe(network, options.toDialer, dialer);
    const connection = { toAcceptor, toDialer };
    const ends = options.connect(dialer, acceptor, connection);
    this.open = { dialer, acceptor, connection, ends };
    acceptor.run(() => {
      toDialer.send(ends.dialerUp);
      ends.acceptorUp();
    });
  }

  private disconnect(): void {
    if (this.open === undefined) return;
    const { dialer, acceptor, connection, ends } = this.open;
    this.open = undefined;
    connection.toAcceptor.isBroken = true;
    connection.toDialer.isBroken = true;
    dialer.run(ends.dialerDown);
    acceptor.run(ends.acceptorDown);
  }
}
