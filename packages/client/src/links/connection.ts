// Joins the core to links and timers, and gives its callbacks the form of promises.

import { defer } from '#client/platform';
import {
  type Cluster,
  type Command,
  type ReplicaMessage,
  randomBytes,
  type Signer,
  type StrongKvError,
  verifyEd25519,
} from '#wire';
import { onAbort } from '../abort.js';
import { Alarm, now } from '../alarm.js';
import { ClientCore } from '../core/client-core.js';
import type { Agreed, CallTerms, ClientIdentity } from '../core/contract.js';
import { aborted, CLOSED, unavailable } from '../errors.js';
import { Link } from './link.js';

export interface Terms extends CallTerms {
  readonly signal?: AbortSignal | undefined;
}

export type LinkEvent =
  | { readonly type: 'up' }
  /** All links are new, and the replicas are numbered anew. */
  | { readonly type: 'epoch' }
  | { readonly type: 'down'; readonly cause: StrongKvError }
  | { readonly type: 'message'; readonly message: ReplicaMessage };

export type LinkObserver = (replica: number, event: LinkEvent) => void;

export class Connection {
  readonly core: ClientCore;
  /** To the members, and then to the observers. Replaced with each epoch. */
  links: readonly Link[];
  private readonly identity: ClientIdentity;
  private readonly alarm = new Alarm(() => this.core.tick());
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
      defer,
      wakeAt: (atMs) => this.alarm.set(atMs),
      send: (replica, frame) => this.links[replica]?.send(frame),
      enterEpoch: () => this.relink(),
    });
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

  submit(command: Command, terms: Terms): Promise<Agreed> {
    return new Promise((resolve, reject) => {
      const { signal } = terms;
      if (signal?.aborted) throw unavailable(aborted(signal.reason));
      const call = this.core.submit(command, terms, (settlement) => {
        stopListening?.();
        if (settlement.type === 'agreed') resolve(settlement);
        else reject(settlement.error);
      });
      const stopListening = signal && onAbort(signal, () => this.core.cancel(call, aborted(signal.reason)));
    });
  }

  /** Shows `isDone` every event of the links, until it returns true or the time or the patience is up. */
  observeUntil(
    isDone: (replica: number, event: LinkEvent) => boolean,
    { timeoutMs, signal }: Terms,
    patienceMs?: number,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.closed.aborted) throw unavailable(CLOSED);
      if (signal?.aborted) throw unavailable(aborted(signal.reason));
      const end = (error?: StrongKvError): void => {
        for (const stop of stops) stop?.();
        if (error) reject(error);
        else resolve();
      };
      const [alarm, patience] = [new Alarm(end), new Alarm(end)];
      alarm.set(now() + timeoutMs);
      if (patienceMs !== undefined) patience.setPatience(patienceMs);
      const stops = [
        () => alarm.clear(),
        () => patience.clear(),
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
    this.alarm.clear();
  }

  private dialAll(): Link[] {
    const { core, cluster } = this;
    const links = [...cluster.members, ...cluster.observers].map((member, replica) => {
      const hasVote = replica < cluster.members.length;
      return new Link({ ...this.identity, cluster }, member, {
        onUp: (blockTimeMs) => {
          if (hasVote) core.linkUp(replica, blockTimeMs);
          this.notify(replica, { type: 'up' });
        },
        onDown: (cause) => {
          if (hasVote) core.linkDown(replica, cause);
          this.notify(replica, { type: 'down', cause });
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
