// Joins the core to links and timers, and gives its callbacks the form of promises.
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
import type { Agreed, CallTerms } from '../core/contract.js';
import { aborted, CLOSED, unavailable } from '../errors.js';
import { defer } from '../node/socket.js';
import { Link } from './link.js';

export interface Terms extends CallTerms {
  readonly signal?: AbortSignal | undefined;
}

export type LinkEvent =
  | { readonly type: 'up' }
  | { readonly type: 'down'; readonly cause: StrongKvError }
  | { readonly type: 'message'; readonly message: ReplicaMessage };

export type LinkObserver = (replica: number, event: LinkEvent) => void;

export class Connection {
  readonly core: ClientCore;
  readonly links: readonly Link[];
  private readonly alarm = new Alarm(() => this.core.tick());
  private readonly observers = new Set<LinkObserver>();
  private readonly closing = new AbortController();

  constructor(
    readonly cluster: Cluster,
    readonly signer: Signer,
  ) {
    const identity = { cluster, signer, verify: verifyEd25519, session: randomBytes(16) };
    this.core = new ClientCore(identity, {
      now,
      defer,
      wakeAt: (atMs) => this.alarm.set(atMs),
      send: (replica, frame) => this.links[replica]?.send(frame),
    });
    this.links = cluster.members.map((member, replica) => {
      return new Link(identity, member, {
        onUp: (blockTimeMs) => {
          this.core.linkUp(replica, blockTimeMs);
          this.notify(replica, { type: 'up' });
        },
        onDown: (cause) => {
          this.core.linkDown(replica, cause);
          this.notify(replica, { type: 'down', cause });
        },
        onMessage: (message) => {
          this.core.receive(replica, message);
          this.notify(replica, { type: 'message', message });
        },
      });
    });
    for (const link of this.links) link.dial();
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

  /** Shows `isDone` every event of the links, until it returns true or the time is up. */
  observeUntil(isDone: (replica: number, event: LinkEvent) => boolean, { timeoutMs, signal }: Terms): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.closed.aborted) throw unavailable(CLOSED);
      if (signal?.aborted) throw unavailable(aborted(signal.reason));
      const end = (error?: StrongKvError): void => {
        for (const stop of stops) stop?.();
        if (error) reject(error);
        else resolve();
      };
      const alarm = new Alarm(end);
      alarm.set(now() + timeoutMs);
      const stops = [
        () => alarm.clear(),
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

  private notify(replica: number, event: LinkEvent): void {
    for (const observer of this.observers) observer(replica, event);
  }
}
