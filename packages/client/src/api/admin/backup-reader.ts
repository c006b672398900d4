// Reads a certified snapshot from the replicas. Its hash vouches for each part.
import {
  type Checkpoint,
  ChunkScheduler,
  ClientMessage,
  isChunkOf,
  openManifest,
  type PartResponse,
  type ReplicaMessage,
  type Snapshot,
  StrongKvError,
} from '@strongkv/wire';
import { DeadlineTimer, now } from '../../deadline-timer.js';
import { CLIENT_LIMITS } from '../../limits.js';
import { survey } from '../../links/ask-each-replica.js';
import type { ClusterConnection } from '../../links/cluster-connection.js';
import type { StoreClient } from '../client.js';
import { newestCertified } from './checkpoint.js';

/** How often each replica is asked in vain before a snapshot counts as gone. */
const ATTEMPTS = 5;
/** How long a replica that failed is left alone, times its failures in a row. */
const REST_MS = 200;

/** Asks all replicas at once, so that one which lies, fails or is slow holds up no other. */
export class BackupReader {
  private readonly window: ChunkScheduler;
  private readonly busy = new Set<number>();
  private readonly failures = new Map<number, { readonly inRow: number; readonly restsUntilMs: number }>();
  private error: unknown;
  private wake = (): void => {};

  constructor(
    private readonly connection: ClusterConnection,
    readonly snapshot: Snapshot,
  ) {
    this.window = new ChunkScheduler(snapshot.chunks);
  }

  /** Under load, it may be of a later checkpoint than the one given. */
  static async open(kv: StoreClient, checkpoint: Checkpoint): Promise<BackupReader> {
    for (let wanted = checkpoint, attempt = 1; ; attempt++) {
      const { copy, members } = await findCopies(kv.connection, wanted);
      // An outdated snapshot that only liars still hold would come at their pace.
      const newest = members > kv.cluster.faults ? wanted : ((await newestCertified(kv)) ?? wanted);
      const isLastTry = attempt === ATTEMPTS;
      if (copy && (newest.height === wanted.height || isLastTry)) return new BackupReader(kv.connection, copy);
      if (isLastTry) throw goneError(wanted);
      wanted = newest;
    }
  }

  /** In order, and once. */
  async *chunks(): AsyncGenerator<Uint8Array> {
    while (!this.window.isDone) {
      if (this.error) throw this.error;
      const chunk = this.window.take();
      const nextLookMs = this.askIdleReplicas();
      if (chunk) yield chunk;
      else if (this.isGone) throw goneError(this.snapshot);
      else await this.answerOr(nextLookMs);
    }
  }

  private get isGone(): boolean {
    return this.connection.links.every((_, replica) => (this.failures.get(replica)?.inRow ?? 0) >= ATTEMPTS);
  }

  private answerOr(untilMs: number): Promise<void> {
    const timer = new DeadlineTimer(() => this.wake());
    timer.set(untilMs);
    return new Promise<void>((resolve) => (this.wake = resolve)).finally(() => timer.clear());
  }

  /** Gives the time at which one of them may have something to do. */
  private askIdleReplicas(): number {
    const nowMs = now();
    let nextLookMs = Number.POSITIVE_INFINITY;
    for (const replica of this.connection.links.keys()) {
      if (this.busy.has(replica)) continue;
      const restsUntilMs = this.failures.get(replica)?.restsUntilMs ?? 0;
      const assignment =
        nowMs < restsUntilMs ? { notBeforeMs: restsUntilMs } : this.window.assign(replica, nowMs, REST_MS);
      if ('index' in assignment) void this.fetch(replica, assignment.index);
      else nextLookMs = Math.min(nextLookMs, assignment.notBeforeMs);
    }
    return nextLookMs;
  }

  private async fetch(replica: number, index: number): Promise<void> {
    const { connection, snapshot, window } = this;
    this.busy.add(replica);
    window.onAsked(replica, index, now());
    const chunk = await askForPart(connection, replica, snapshot, index + 1).catch((error: unknown): undefined => {
      this.error = error;
    });
    this.busy.delete(replica);
    if (chunk && isChunkOf(snapshot, index, chunk)) {
      this.failures.delete(replica);
      window.onChunk(replica, index, chunk, now());
    } else {
      const inRow = Math.min(ATTEMPTS, (this.failures.get(replica)?.inRow ?? 0) + 1);
      this.failures.set(replica, { inRow, restsUntilMs: now() + inRow * REST_MS });
      window.onFailed(index);
    }
    this.wake();
  }
}

function answerTo(height: number, part: number, message: ReplicaMessage): PartResponse | undefined {
  return message.type === 'part' && message.height === height && message.part === part ? message : undefined;
}

async function askForPart(
  connection: ClusterConnection,
  holder: number,
  checkpoint: Checkpoint,
  part: number,
): Promise<Uint8Array | undefined> {
  const { links } = connection;
  const link = links[holder];
  if (!link?.isUp) return undefined;
  let answer: PartResponse | undefined;
  const answered = connection.observeUntil(
    (replica, event) => {
      if (replica !== holder) return event.type === 'epoch';
      if (event.type === 'message') answer = answerTo(checkpoint.height, part, event.message);
      return answer !== undefined || event.type === 'down';
    },
    // They share our bandwidth.
    {
      timeoutMs: links.length * CLIENT_LIMITS.defaultTimeoutMs,
      maxTimeoutMs: links.length * CLIENT_LIMITS.congestedTimeoutMs,
    },
  );
  link.send(ClientMessage.encode({ type: 'part', checkpoint, part }));
  await answered;
  return answer?.data;
}

interface Holders {
  readonly copy: Snapshot | undefined;
  /** How many hold it. Observers do not count, since any number of them may lie. */
  readonly members: number;
}

/** Asking also makes each holder keep the snapshot for us. */
async function findCopies(connection: ClusterConnection, checkpoint: Checkpoint): Promise<Holders> {
  const pick = (message: ReplicaMessage): PartResponse | undefined => answerTo(checkpoint.height, 0, message);
  const terms = { timeoutMs: CLIENT_LIMITS.defaultTimeoutMs, maxTimeoutMs: CLIENT_LIMITS.congestedTimeoutMs };
  const responses = await survey(connection, { type: 'part', checkpoint, part: 0 }, pick, terms);
  const holders = responses.flatMap((each) => {
    const copy = 'answer' in each && each.answer.data && openManifest(each.answer.data, checkpoint.hash);
    return copy ? { copy, isMember: connection.cluster.members.includes(each.member) } : [];
  });
  return { copy: holders[0]?.copy, members: holders.filter(({ isMember }) => isMember).length };
}

function goneError({ height }: Checkpoint): StrongKvError {
  const cause = `no replica gives the snapshot of height ${height}`;
  return new StrongKvError('UNAVAILABLE', `${cause}: see "strongkv status", and try again`);
}
