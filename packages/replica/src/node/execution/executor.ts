// Runs blocks and reads on the state, one at a time. So a read never sees half a block.
import {
  answerRead,
  type Execution,
  executeBlock,
  genesisHead,
  HEAD_ROW,
  type Head,
  loadHead,
  type ReadExecution,
  type Response,
  STATE_LIMITS,
} from '@strongkv/state';
import { ABSENT_STORE, read, type Store, tryNow, type Writes } from '@strongkv/storage';
import { type Block, type Commit, clusterInEpoch, equalBytes, type OpenedRequest, requestsOf } from '@strongkv/wire';
import { REPLICA_LIMITS } from '../../limits.js';
import type { Journal } from '../journal.js';
import { BacklogLimiter } from '../mempool/backlog-limiter.js';
import { FairQueue } from '../mempool/fair-queue.js';
import { costOf, type ExecutedRequest } from '../mempool/request-cost.js';
import type { Ports } from '../ports.js';
import type { ReadonlyNode } from '../readonly-node.js';
import { runTask } from './run-task.js';

const READS_PER_TURN = 128;
export const NEEDS_ORDER: Response = { type: 'refusal', reason: 'NEEDS_ORDER' };

export interface AnsweredRequest {
  readonly request: OpenedRequest;
  readonly response: Response;
}

export interface ExecutorListener {
  /** Whether the journal's commit of this height is known to be history. */
  isTrusted(height: number): boolean;
  onExecuted(served: readonly ExecutedRequest[], writes: Writes): void;
  onRead(responded: AnsweredRequest): void;
  /** A committed block does not follow from the one that we executed. */
  onParentMismatch(commit: Commit): void;
  /** A quorum got another digest from the same blocks. */
  onDigestMismatch(): void;
}

/** What running a block gave. Nothing of it has been stored or told to anyone. */
interface Speculation extends Execution {
  readonly tookMs: number;
}

export class Executor {
  /** While there is no state: the empty one's head, and a store that cannot be read. */
  head: Head;
  store: Store = ABSENT_STORE;
  /** The log up to here may run. */
  committedHeight = 0;
  /** We may have answered from the state at this height, and have since lost that state. */
  reachedHeight = 0;
  private isBusy = false;
  /** A locked block that is yet to be executed speculatively. */
  private lockedBlock: Block | undefined;
  /** Always of a child of `head`. */
  private speculation: Speculation | undefined;
  private readonly reads = new FairQueue<OpenedRequest>(1);
  private readonly readLimiter = new BacklogLimiter(REPLICA_LIMITS.waitingReads);

  constructor(
    private readonly node: ReadonlyNode,
    private readonly journal: Journal,
    private readonly ports: Ports,
    private readonly listener: ExecutorListener,
  ) {
    this.head = genesisHead(node.cluster);
    this.load();
  }

  get hasState(): boolean {
    return !this.store.isStopped;
  }

  /** What the state lacks, such as a key's grant, may be in blocks that are known to be committed. */
  get isCatchingUp(): boolean {
    return !this.hasState || this.head.height < Math.max(this.reachedHeight, this.committedHeight - 1);
  }

  /** Takes up the disk's state, unless it is damaged or unfinished. */
  load(): void {
    const { state } = this.ports.disk;
    const head = tryNow(read(HEAD_ROW), state) && tryNow(loadHead(), state);
    if (head === undefined) return;
    this.head = head;
    this.store = state;
  }

  /** Lets go of the state, which is about to be stopped, and of whatever is running on it. */
  unload(): void {
    this.reachedHeight = Math.max(this.reachedHeight, this.head.height);
    this.head = genesisHead(this.node.cluster);
    this.store = ABSENT_STORE;
    this.isBusy = false;
    this.speculation = undefined;
    for (const request of [...this.reads.flows.values()].flatMap((each) => [...each]))
      this.finishRead(request, NEEDS_ORDER);
  }

  /** The log up to this height may run, as its blocks come in. */
  onCommitted(height: number): void {
    this.committedHeight = Math.max(this.committedHeight, height);
    this.wake();
  }

  /** A locked block nearly always commits, so it runs speculatively while its lock is synced and the votes travel. */
  onLocked(block: Block): void {
    this.lockedBlock = block;
    this.wake();
  }

  /** Returns false if there is no room. */
  read(request: OpenedRequest): boolean {
    if (!this.readLimiter.take(request)) return false;
    this.reads.add(request.keyId, request);
    this.wake();
    return true;
  }

  wake(): void {
    const { store } = this;
    if (this.isBusy || store.isStopped) return;
    this.isBusy = true;
    this.ports.defer(() => store.isStopped || this.takeTurn());
  }

  private get mayRunNext(): boolean {
    return this.head.height < this.committedHeight && this.listener.isTrusted(this.head.height + 1);
  }

  /** One block, then a slice of reads: neither can starve the other. */
  private takeTurn(): void {
    const next = this.mayRunNext && this.journal.committedAt(this.head.height + 1);
    const readThenRest = (): void => this.answerReads(this.ports.now().monotonicMs + REPLICA_LIMITS.sliceMs);
    if (next) return this.execute(next.commit, next.block, readThenRest);
    const { lockedBlock } = this;
    this.lockedBlock = undefined;
    if (lockedBlock && this.isNext(lockedBlock)) this.speculate(lockedBlock, readThenRest);
    else readThenRest();
  }

  private isNext({ header }: Block): boolean {
    return equalBytes(header.parentHash, this.head.blockHash) && equalBytes(header.parentDigest, this.head.digest);
  }

  private speculate(block: Block, then: (speculation: Speculation) => void): void {
    const { ports, head, speculation } = this;
    if (speculation && equalBytes(speculation.head.blockHash, block.hash)) return then(speculation);
    const startMs = ports.now().monotonicMs;
    const task = executeBlock(clusterInEpoch(this.node.cluster, head.epoch), head, block);
    runTask(task, this.store, ports, ({ head, writes, responses, work }) => {
      this.speculation = { head, writes, responses, work, tookMs: ports.now().monotonicMs - startMs };
      then(this.speculation);
    });
  }

  private execute(commit: Commit, block: Block, then: () => void): void {
    const { ports, listener, store } = this;
    if (!equalBytes(block.header.parentHash, this.head.blockHash)) return listener.onParentMismatch(commit);
    if (!equalBytes(block.header.parentDigest, this.head.digest)) return listener.onDigestMismatch();

    this.speculate(block, ({ head, writes, responses, work, tookMs }) => {
      this.speculation = undefined;
      // No sync is needed: a quorum has the block on disk, and after a crash it runs again to the same effect.
      const mustWait = store.pendingBytes > REPLICA_LIMITS.pendingWriteBytes / 2;
      store.write(writes, mustWait ? then : undefined);
      this.head = head;
      const requests = requestsOf(block);
      listener.onExecuted(
        requests.map((request, index) => ({ request, response: responses[index] as Response, work: work[index] ?? 0 })),
        writes,
      );
      ports.report({ type: 'executed', commit, requests: requests.length, tookMs });
      if (!mustWait) then();
    });
  }

  private answerReads(untilMs: number, left = READS_PER_TURN): void {
    const request = this.reads.first;
    const startMs = this.ports.now().monotonicMs;
    if (request === undefined || left === 0 || startMs >= untilMs) {
      this.isBusy = false;
      if (request || this.hasBlockWaiting()) this.wake();
      return;
    }
    const onDone = ({ response, work }: ReadExecution): void => {
      this.reads.charge(request.keyId, costOf({ request, response, work }));
      // The answer will be signed in the latest epoch, which may have begun while the read was scanning.
      this.finishRead(request, this.head.epoch < this.node.cluster.epoch ? NEEDS_ORDER : response);
      this.answerReads(untilMs, left - 1);
    };
    const yieldToBlock = (): ReadExecution | undefined => {
      const isLong = this.ports.now().monotonicMs - startMs >= REPLICA_LIMITS.longReadMs;
      return isLong && this.hasBlockWaiting() ? { response: NEEDS_ORDER, work: STATE_LIMITS.blockWork } : undefined;
    };
    runTask(answerRead(this.node.cluster, this.head, request), this.store, this.ports, onDone, yieldToBlock);
  }

  private finishRead(request: OpenedRequest, response: Response): void {
    this.reads.delete(request.keyId, request);
    this.readLimiter.giveBack(request);
    this.listener.onRead({ request, response });
  }

  private hasBlockWaiting(): boolean {
    return this.lockedBlock !== undefined || (this.mayRunNext && this.journal.isComplete(this.head.height + 1));
  }
}
