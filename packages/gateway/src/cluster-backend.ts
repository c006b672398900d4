// The cluster as the gateway's calls see it. Those of one key go through one client, and so share its requests and signatures.
import { setTimeout as sleep } from 'node:timers/promises';
import { CLIENT_LIMITS, errorOfFailure, resultAs, type StoreClient } from '@strongkv/client';
import {
  type Command,
  EMPTY,
  isReadOnly,
  type KeyRange,
  type Outcome,
  type Range,
  type Result,
  StrongKvError,
} from '@strongkv/wire';
import { etcdError } from './errors.js';
import type { Header } from './messages.js';

/** How long a call may wait for the cluster's next answer. */
export interface Timeouts {
  readonly timeoutMs: number;
  /** The timeout starts again while the link to the cluster is congested, up to this much in all. */
  readonly maxTimeoutMs?: number;
}

export type Answer<Type extends Result['type']> = Extract<Result, { type: Type }> & { readonly revision: number };

const ANY_KEY: KeyRange = { start: Uint8Array.of(0), end: EMPTY };

const RETRY_MS = 100;

/** What a gateway has seen of the store, through any of its keys. */
export class SeenRevision {
  /** The highest revision that any answer has shown. */
  revision = 0;
  /** The store was no further than that when the latest command to be answered was sent. */
  askedAtMs = -Infinity;
}

export class ClusterBackend {
  private readonly clusterId: bigint;
  private readonly memberId: bigint;

  constructor(
    readonly kv: StoreClient,
    private readonly seen: SeenRevision,
  ) {
    this.clusterId = shortId(kv.cluster.id);
    this.memberId = shortId(kv.connection.signer.publicKey);
  }

  get latestRevision(): number {
    return this.seen.revision;
  }

  /** How long ago `latestRevision` was last known to be the store's. */
  get revisionAgeMs(): number {
    return performance.now() - this.seen.askedAtMs;
  }

  get hasMajority(): boolean {
    return this.kv.connection.core.hasMajority;
  }

  /** Like a term, it starts at 1 and never falls. */
  get term(): number {
    return this.kv.cluster.epoch + 1;
  }

  header(revision: number): Header {
    return { clusterId: this.clusterId, memberId: this.memberId, revision, raftTerm: this.term };
  }

  noteRevision(revision: number): void {
    this.seen.revision = Math.max(this.seen.revision, revision);
  }

  /** Its result may be a failure. */
  async submit(command: Command, timeouts: Timeouts): Promise<Outcome> {
    const { timeoutMs, maxTimeoutMs = CLIENT_LIMITS.congestedTimeoutMs } = timeouts;
    const askedAtMs = performance.now();
    const { outcome } = await this.kv.connection
      .submit(command, { timeoutMs, maxTimeoutMs })
      .catch((error: unknown) => {
        // To an etcd client, a write that "timed out" may have happened. One that never left the queue has not.
        const neverLeft = error instanceof StrongKvError && error.code === 'UNAVAILABLE' && error.reason === 'timeout';
        throw neverLeft && !isReadOnly(command) && command.type !== 'renewLease'
          ? etcdError('queue-full', error)
          : error;
      });
    this.noteRevision(outcome.revision);
    this.seen.askedAtMs = Math.max(this.seen.askedAtMs, askedAtMs);
    return outcome;
  }

  async run<Type extends Result['type']>(type: Type, command: Command, timeouts: Timeouts): Promise<Answer<Type>> {
    return answerOf(type, await this.submit(command, timeouts));
  }

  /** The present revision. A refusal tells it too, so this needs no rights. */
  async revision(timeouts: Timeouts): Promise<number> {
    return (await this.submit(probeOf(ANY_KEY), timeouts)).revision;
  }
}

/** For a read of a call that is to outlast an outage. */
export async function retryInOutage<Answer>(signal: AbortSignal, ask: () => Promise<Answer>): Promise<Answer> {
  for (;;) {
    signal.throwIfAborted();
    try {
      return await ask();
    } catch (error) {
      if (!(error instanceof StrongKvError && error.code === 'UNAVAILABLE')) throw error;
    }
    await sleep(RETRY_MS);
  }
}

/** Throws if the command failed. */
export function answerOf<Type extends Result['type']>(type: Type, { result, revision }: Outcome): Answer<Type> {
  if (result.type === 'failure') throw errorOfFailure(result);
  return { revision, ...resultAs(type, result) };
}

/** The cheapest read that needs the rights to a whole range. */
export function probeOf(range: KeyRange): { type: 'range' } & Range {
  const options = { reverse: false, keysOnly: true, countOnly: false };
  return { type: 'range', range, revision: 0, limit: 1, sortBy: 'BY_KEY', ...options };
}

/** etcd's ids have 64 bits. These are the first 16 hexadecimal digits of ours. */
export function shortId(id: Uint8Array): bigint {
  return Buffer.from(id).readBigUInt64BE();
}
