// Taking a checkpoint, and reading its snapshot. The replicas' vote vouches for the hash, and the hash for each part.
import {
  type Checkpoint,
  ClientMessage,
  isChunkOf,
  openManifest,
  type PartResponse,
  type ReplicaMessage,
  type Snapshot,
  StrongKvError,
} from '#wire';
import { Alarm, now } from '../alarm.js';
import { CLIENT_LIMITS } from '../limits.js';
import type { Connection } from '../links/connection.js';
import { survey } from '../links/survey.js';
import { resultAs } from './caller.js';
import type { StoreClient } from './client.js';

const POLL_MS = 100;
/** A replica that restarts loses the snapshot that it was making. So another is asked for, with twice the time. */
const FIRST_PATIENCE_MS = 30_000;
/** Asking again throws away the work so far, so a large store first gets the time that a slow disk would take. */
const SLOW_BYTES_PER_MS = 2000;
/** How often all replicas are asked before a snapshot counts as gone. */
const SURVEYS = 5;

const pause = (): Promise<void> => new Promise((resolve) => new Alarm(resolve).set(now() + POLL_MS));

/** A certified checkpoint that holds every write acknowledged before the call. Needs an admin of the whole store. */
export async function takeCheckpoint(kv: StoreClient, waitMs: number): Promise<Checkpoint> {
  const endMs = now() + waitMs;
  let firstHeight: number | undefined;
  const firstPatienceMs = FIRST_PATIENCE_MS + (await storeBytes(kv)) / SLOW_BYTES_PER_MS;
  for (let patienceMs = firstPatienceMs; now() < endMs; patienceMs *= 2) {
    const { begunHeight } = resultAs('checkpoints', (await kv.execute({ type: 'checkpoint' })).result);
    firstHeight ??= begunHeight;
    for (const untilMs = Math.min(endMs, now() + patienceMs); now() < untilMs; await pause()) {
      const certified = await newestCertified(kv);
      if (certified && certified.height >= firstHeight) return certified;
    }
  }
  const cause = `no quorum of replicas attested the same state within ${waitMs} ms`;
  throw new StrongKvError('UNAVAILABLE', `${cause}: see "strongkv status" and their logs, or wait longer`);
}

/** The median, which neither a liar nor a replica that is behind can choose. */
async function storeBytes(kv: StoreClient): Promise<number> {
  const sizes = (await kv.status()).replicas.flatMap((each) => (each.up ? each.usedBytes : []));
  return sizes.sort((a, b) => a - b)[sizes.length >> 1] ?? 0;
}

async function newestCertified(kv: StoreClient): Promise<Checkpoint | undefined> {
  return resultAs('checkpoints', (await kv.execute({ type: 'inspectCheckpoints' })).result).certified;
}

function answerTo(height: number, part: number, message: ReplicaMessage): PartResponse | undefined {
  return message.type === 'part' && message.height === height && message.part === part ? message : undefined;
}

/** Takes the chunks from the replicas in turn, and leaves out any that lies, fails or is silent. */
export class BackupSource {
  private constructor(
    private readonly connection: Connection,
    readonly snapshot: Snapshot,
    private holders: number[],
  ) {}

  /** Under load, it may be of a later checkpoint than the one given. */
  static async open(kv: StoreClient, checkpoint: Checkpoint): Promise<BackupSource> {
    let wanted = checkpoint;
    for (let attempt = 0; attempt < SURVEYS; attempt++) {
      const { snapshot, holders } = await findHolders(kv.connection, wanted);
      if (snapshot) return new BackupSource(kv.connection, snapshot, holders);
      wanted = (await newestCertified(kv)) ?? wanted;
    }
    throw goneError(wanted);
  }

  async readChunk(index: number): Promise<Uint8Array> {
    for (let attempt = 0; attempt < SURVEYS; attempt++) {
      for (let holder = this.holders.shift(); holder !== undefined; holder = this.holders.shift()) {
        const chunk = await this.ask(holder, index + 1);
        if (chunk === undefined || !isChunkOf(this.snapshot, index, chunk)) continue;
        this.holders.push(holder);
        return chunk;
      }
      await pause();
      this.holders = (await findHolders(this.connection, this.snapshot)).holders;
    }
    throw goneError(this.snapshot);
  }

  private async ask(holder: number, part: number): Promise<Uint8Array | undefined> {
    const { connection, snapshot: checkpoint } = this;
    const link = connection.links[holder];
    if (!link?.isUp) return undefined;
    let answer: PartResponse | undefined;
    const answered = connection.observeUntil(
      (replica, event) => {
        if (replica !== holder) return false;
        if (event.type === 'message') answer = answerTo(checkpoint.height, part, event.message);
        return answer !== undefined || event.type === 'down';
      },
      { timeoutMs: CLIENT_LIMITS.defaultTimeoutMs },
    );
    link.send(ClientMessage.encode({ type: 'part', checkpoint, part }));
    await answered;
    return answer?.data;
  }
}

/** Asking also makes each holder keep the snapshot for us. */
async function findHolders(
  connection: Connection,
  checkpoint: Checkpoint,
): Promise<{ snapshot: Snapshot | undefined; holders: number[] }> {
  const pick = (message: ReplicaMessage): PartResponse | undefined => answerTo(checkpoint.height, 0, message);
  const terms = { timeoutMs: CLIENT_LIMITS.defaultTimeoutMs };
  const responses = await survey(connection, { type: 'part', checkpoint, part: 0 }, pick, terms);
  const snapshots = responses.map((each) => {
    return 'answer' in each && each.answer.data ? openManifest(each.answer.data, checkpoint.hash) : undefined;
  });
  return {
    snapshot: snapshots.find((each) => each),
    holders: snapshots.flatMap((each, replica) => (each ? replica : [])),
  };
}

function goneError({ height }: Checkpoint): StrongKvError {
  const cause = `no replica gives the snapshot of height ${height}`;
  return new StrongKvError('UNAVAILABLE', `${cause}: see "strongkv status", and try again`);
}
