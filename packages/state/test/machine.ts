// One replica's state on a store in memory, driven a block at a time.
import { BackupRestorer, executeBlock, genesisRows, type Head, loadHead, type Response } from '@strongkv/state';
import { MemoryStore, type Row, runNow, runToEnd, type Task, type Writes } from '@strongkv/storage';
import {
  type Cluster,
  type Command,
  clusterOf,
  createSigner,
  DEFAULT_SETTINGS,
  FEATURE_VERSION,
  invariant,
  makeBlock,
  type OpenedRequest,
  type Outcome,
  Outcomes,
  type RangeResult,
  type Request,
  type Result,
  type Signer,
  signRequest,
  toByteString,
} from '@strongkv/wire';
import { rowsUnder } from '../src/rows/layout.js';
import { ALL, get } from './commands.js';

export const signerOf = (seed: number): Signer => createSigner(new Uint8Array(32).fill(seed));
export const ADMIN = signerOf(1);
export const ALICE = signerOf(2);
export const BOB = signerOf(3);

export function testCluster(
  quotaBytes: number = DEFAULT_SETTINGS.quotaBytes,
  featureVersion = FEATURE_VERSION,
): Cluster {
  const members = [{ id: 'replica-0', publicKey: signerOf(9).publicKey, address: '127.0.0.1:1' }];
  const settings = { ...DEFAULT_SETTINGS, quotaBytes, featureVersion, members, faults: 0 };
  return clusterOf({ nonce: new Uint8Array(16), settings, admins: [ADMIN.publicKey] });
}

export function outcomesOf(response: Response | undefined): readonly Outcome[] {
  invariant(response?.type === 'answer', `the request was answered, not ${JSON.stringify(response)}`);
  return Outcomes.decodeExact(response.outcomes).outcomes;
}

/** The reason of a failure, and the type of any other result. */
export const verdict = (result: Result): string => (result.type === 'failure' ? result.reason : result.type);

export const pairs = ({ entries }: RangeResult): string[] =>
  entries.map(({ key, value }) => `${toByteString(key)}=${toByteString(value)}`);

export class Machine {
  readonly store: MemoryStore;
  head: Head;
  /** Of the last block. */
  writes: Writes = new Map();
  nowMs = 1_000_000;
  /** What each request of the last block took. */
  work: number[] = [];
  private sequence = 0;
  private readonly scheduled: (() => void)[] = [];

  constructor(
    public cluster: Cluster = testCluster(),
    initialRows: Writes = genesisRows(cluster),
  ) {
    this.store = new MemoryStore({
      initialRows,
      schedule: (_kind, run) => this.scheduled.push(run),
    });
    this.head = runNow(loadHead(), this.store);
  }

  request(commands: Command[], fields: Partial<Request> = {}, signer: Signer = ADMIN): OpenedRequest {
    const sequence = ++this.sequence;
    const identity = { clusterId: this.cluster.id, clientKey: signer.publicKey, session: new Uint8Array(16) };
    const request = { ...identity, sequence, releaseBelow: sequence, expiresAtMs: this.nowMs + 60_000, commands };
    return signRequest({ ...request, ...fields }, signer);
  }

  block(...requests: OpenedRequest[]): Response[] {
    const { height, blockHash, digest } = this.head;
    const parent = { height: height + 1, parentHash: blockHash, parentDigest: digest };
    const header = { clusterId: this.cluster.id, epoch: 0, ...parent, timeMs: this.nowMs, clockOffsetMs: 0 };
    const block = makeBlock(
      { ...header, checkpoint: this.head.certified },
      requests.map(({ signed }) => signed),
    );
    const { head, writes, responses, work } = this.perform(executeBlock(this.cluster, this.head, block));
    this.head = head;
    this.work = work;
    this.writes = writes;
    this.store.write(writes);
    while (this.scheduled.length > 0) this.scheduled.shift()?.();
    return responses;
  }

  perform<Value>(task: Task<Value>): Value {
    return runToEnd(task, this.store);
  }

  run(command: Command, signer: Signer = ADMIN): Result {
    const [outcome] = outcomesOf(this.block(this.request([command], {}, signer))[0]);
    invariant(outcome, 'a command has an outcome');
    return outcome.result;
  }

  verdict(command: Command, signer: Signer = ADMIN): string {
    return verdict(this.run(command, signer));
  }

  /** Runs commands that must all succeed, resending those that are skipped. */
  load(commands: Command[], perRequest = 1024): void {
    for (let done = 0; done < commands.length; ) {
      for (const { result } of outcomesOf(this.block(this.request(commands.slice(done, done + perRequest)))[0])) {
        invariant(result.type !== 'failure', `no command fails, as with ${verdict(result)}`);
        if (result.type !== 'skipped') done++;
      }
    }
  }

  range(command: Command = get(ALL)): RangeResult {
    const result = this.run(command);
    invariant(result.type === 'range', `a range is read, not ${verdict(result)}`);
    return result;
  }

  /** Lets time pass on an idle cluster, and gives the number of empty blocks that fell due. */
  wait(ms: number): number {
    const endMs = this.nowMs + ms;
    let blocks = 0;
    for (; this.head.dueAtMs !== undefined && this.head.dueAtMs <= endMs; blocks++) {
      this.nowMs = Math.max(this.nowMs, this.head.dueAtMs);
      const { firstLeaseExpiryMs } = this.head;
      this.block();
      const hasChanged = this.head.changedAtHeight === this.head.height;
      invariant(hasChanged || this.head.firstLeaseExpiryMs !== firstLeaseExpiryMs, 'a due block makes progress');
    }
    this.nowMs = endMs;
    return blocks;
  }

  /** A new cluster, made from a backup of this state. */
  restored(revisionBump = 0): Machine {
    const restoration = new BackupRestorer(this.cluster.genesis.admins, revisionBump);
    restoration.inspect(this.rows());
    const rows = [...restoration.carriedOver(this.rows()), ...restoration.newRows(this.cluster, this.head)];
    const machine = new Machine(this.cluster, new Map(rows.map(({ key, value }) => [key, value])));
    machine.nowMs = this.nowMs;
    return machine;
  }

  rows(prefix = 's'): readonly Row[] {
    return this.store.scanNow({ ...rowsUnder(prefix), reverse: false, maxRows: Infinity, maxBytes: Infinity }).rows;
  }
}
