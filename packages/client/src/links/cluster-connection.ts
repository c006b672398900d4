// Joins the core to links and timers, and gives its callbacks the form of promises.

import {
  type Cluster,
  type Command,
  type ReplicaMessage,
  randomBytes,
  type Signer,
  type StrongKvError,
  verifyEd25519,
} from '@strongkv/wire';
import { defer } from '#client/platform';
import { onAbort } from '../abort.js';
import { ClientCore } from '../core/client-core.js';
import type { Agreed, ClientIdentity, Terms } from '../core/ports.js';
import type { Call } from '../core/requests/call-batcher.js';
import { interrupted, LEASE_IN_DOUBT } from '../core/requests/no-result-errors.js';
import { DeadlineTimer, now } from '../deadline-timer.js';
import { aborted, CLOSED, unavailable } from '../errors.js';
import { CLIENT_LIMITS } from '../limits.js';
import { type Pause, PauseDetector } from './pause-detector.js';
import { RenewalConnection, type Route } from './renewal-connection.js';
import { ReplicaLink } from './replica-link.js';

export type LinkEvent =
  | { readonly type: 'up' }
  /** All links are new, and the replicas are numbered anew. */
  | { readonly type: 'epoch' }
  /** If it `wasStale`, it died during a pause of ours, which says nothing of the replica. */
  | { readonly type: 'down'; readonly cause: StrongKvError; readonly wasStale: boolean }
  | { readonly type: 'message'; readonly message: ReplicaMessage };

export type LinkObserver = (replica: number, event: LinkEvent) => void;

export class ClusterConnection implements Route {
  readonly core: ClientCore;
  readonly pauses = new PauseDetector();
  /** To the members, and then to the observers. Replaced with each epoch. */
  links: readonly ReplicaLink[];
  private readonly identity: ClientIdentity;
  private readonly timer = new DeadlineTimer(() => this.awake(() => this.core.tick()));
  private readonly bypass = new RenewalConnection(this, () => new ClusterConnection(this.cluster, this.signer));
  private readonly suspensions = new Set<Promise<void>>();
  private readonly observers = new Set<LinkObserver>();
  private readonly closing = new AbortController();

  constructor(
    cluster: Cluster,
    readonly signer: Signer,
    isOperator = false,
  ) {
    this.identity = { cluster, signer, verify: verifyEd25519, session: randomBytes(16), isOperator };
    this.core = new ClientCore(this.identity, {
      now,
      defer: (run) => defer(() => this.awake(run)),
      wakeAt: (atMs) => this.timer.set(atMs),
      send: (replica, frame) => this.links[replica]?.send(frame),
      enterEpoch: () => this.relink(),
      congestionOf: (replica) => this.links[replica]?.congestion,
    });
    this.pauses.onPause((pause) => this.onPause(pause));
    this.links = this.dialAll();
  }

  /** In the latest epoch that is known. */
  get cluster(): Cluster {
    return this.core.cluster;
  }

  /** Aborts when the connection is closed. */
  get closed(): AbortSignal {
    return this.closing.signal;
  }

  get hasMajority(): boolean {
    return this.core.hasMajority;
  }

  get lagMs(): number {
    return this.core.congestion.lagMs(now());
  }

  /** Undefined unless calls are suspended. */
  get resumed(): Promise<unknown> | undefined {
    this.pauses.check();
    return this.suspensions.size > 0 ? Promise.all(this.suspensions) : undefined;
  }

  submit(command: Command, terms: Terms): Promise<Agreed> {
    // A receipt must come from the epoch that this connection knows.
    return command.type === 'renewLease' && !terms.alone
      ? this.bypass.renew(command, terms)
      : this.send(command, terms);
  }

  /** On this connection's own links. */
  send(command: Command, terms: Terms): Promise<Agreed> {
    return new Promise((resolve, reject) => {
      this.pauses.check();
      const { signal } = terms;
      if (signal?.aborted) throw unavailable(aborted(signal.reason));
      const call = this.core.submit(command, terms, (settlement) => {
        stopListening?.();
        if (settlement.type === 'failed') reject(settlement.error);
        else if (this.suspensions.size === 0 || terms.isCheck || command.type === 'renewLease') resolve(settlement);
        else this.untilResumed(call, signal).then(() => resolve(settlement), reject);
      });
      const stopListening = signal && onAbort(signal, () => this.core.cancel(call, aborted(signal.reason)));
    });
  }

  /** Until the function that it gives is called, only checks and renewals give results, and little else leaves. */
  suspendCalls(): () => void {
    const resumeCore = this.core.suspendCalls();
    let resume = (): void => {};
    const suspension = new Promise<void>((resolve) => (resume = resolve));
    this.suspensions.add(suspension);
    return () => {
      this.suspensions.delete(suspension);
      resumeCore();
      resume();
    };
  }

  /**
   * Shows `isDone` every event of the links, until it returns true, the call times out, or `slowestMs` is over. That
   * starts again while the links are congested, and so does a timeout that has a `maxTimeoutMs`, after a pause too.
   */
  observeUntil(
    isDone: (replica: number, event: LinkEvent) => boolean,
    { timeoutMs, maxTimeoutMs = 0, signal }: Terms,
    slowestMs?: number,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      this.pauses.check();
      if (this.closed.aborted) throw unavailable(CLOSED);
      if (signal?.aborted) throw unavailable(aborted(signal.reason));
      const end = (error?: StrongKvError): void => {
        for (const stop of stops) stop?.();
        if (error) reject(error);
        else resolve();
      };
      const lastDeadlineMs = now() + maxTimeoutMs;
      const timer: DeadlineTimer = new DeadlineTimer(() => {
        this.pauses.check();
        if (this.closed.aborted) return;
        const deadlineMs = Math.min(this.core.delayedUntilMs + timeoutMs, lastDeadlineMs);
        if (now() < deadlineMs) timer.set(deadlineMs);
        else end();
      });
      const slowest: DeadlineTimer = new DeadlineTimer(() => {
        if (this.core.congestion.isDraining(now())) slowest.setIgnoringPauses(slowestMs ?? 0);
        else end();
      });
      timer.set(now() + timeoutMs);
      if (slowestMs !== undefined) slowest.setIgnoringPauses(slowestMs);
      const stops = [
        () => timer.clear(),
        () => slowest.clear(),
        this.observe((replica, event) => isDone(replica, event) && end()),
        onAbort(this.closed, () => end(unavailable(CLOSED))),
        signal && onAbort(signal, () => end(unavailable(aborted(signal.reason)))),
      ];
    });
  }

  /** Gives a function that stops observing. */
  observe(observer: LinkObserver): () => void {
    this.observers.add(observer);
    return () => this.observers.delete(observer);
  }

  async reachMajority(terms: Terms): Promise<void> {
    const { core } = this;
    if (!core.hasMajority) await this.observeUntil(() => core.hasMajority || core.isLockedOut, terms);
    if (!core.hasMajority) throw core.connectionError();
  }

  close(): void {
    this.core.close();
    this.closing.abort();
    for (const link of this.links) link.close();
    this.timer.clear();
    this.pauses.stop();
    this.bypass.close();
  }

  /** A call whose result is held back still ends with its signal or its time. */
  private untilResumed(call: Call, signal: AbortSignal | undefined): Promise<unknown> {
    const stops: (() => void)[] = [];
    return new Promise((resolve, reject) => {
      const timer = new DeadlineTimer(() => reject(interrupted(call, LEASE_IN_DOUBT)));
      timer.set(call.lastDeadlineMs);
      stops.push(() => timer.clear());
      if (signal) stops.push(onAbort(signal, () => reject(interrupted(call, aborted(signal.reason)))));
      void Promise.all(this.suspensions).then(resolve);
    }).finally(() => {
      for (const stop of stops) stop();
    });
  }

  private awake(run: () => void): void {
    this.pauses.check();
    run();
  }

  private onPause({ lengthMs, uncountedMs }: Pause): void {
    const { longMs, linksLostMs } = CLIENT_LIMITS.pause;
    if (lengthMs < longMs) return;
    this.core.onPause();
    // A suspended machine may also wake in another network.
    const mayBeDead = lengthMs >= linksLostMs || uncountedMs >= longMs;
    for (const link of this.links) link.verify(mayBeDead);
  }

  private dialAll(): ReplicaLink[] {
    const { core, cluster } = this;
    const links = [...cluster.members, ...cluster.observers].map((member, replica) => {
      const hasVote = replica < cluster.members.length;
      return new ReplicaLink({ ...this.identity, cluster }, member, {
        onWake: () => this.pauses.check(),
        onFresh: () => core.linkFresh(replica),
        onUp: ({ timeMs, committedTimeMs }) => {
          if (hasVote) core.linkUp(replica, timeMs, committedTimeMs);
          this.notify(replica, { type: 'up' });
        },
        onDown: (cause, wasStale) => {
          if (hasVote) core.linkDown(replica, cause);
          this.notify(replica, { type: 'down', cause, wasStale });
        },
        onMessage: (message) => {
          if (hasVote || message.type === 'transitions') core.receive(replica, message);
          if (message.type !== 'transitions') this.notify(replica, { type: 'message', message });
        },
      });
    });
    for (const link of links) link.dial();
    return links;
  }

  private relink(): void {
    for (const link of this.links) link.close();
    this.links = this.dialAll();
    this.notify(-1, { type: 'epoch' });
  }

  private notify(replica: number, event: LinkEvent): void {
    for (const observer of this.observers) observer(replica, event);
  }
}
