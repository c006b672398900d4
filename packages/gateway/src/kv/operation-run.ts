// A transaction or a delete on its way to the store, and its result on the way back.
//
// One command can read and return only so much. What it would not fit, such as the count of a large range or the values
// that a delete removed, is read from history afterwards: at the revision before the command, or at its own.
import { resultAs } from '@strongkv/client';
import {
  countOperations,
  EMPTY,
  type Entry,
  isReadOnly,
  type KeyRange,
  LIMITS,
  type Operation,
  type OperationResult,
  txnDepth,
} from '@strongkv/wire';
import { weightOfEntries } from '../calls/byte-limit.js';
import { probeOf } from '../cluster-backend.js';
import { etcdError, hasReason, needsPages, toEtcdError } from '../errors.js';
import type * as etcd from '../messages.js';
import type { UserContext } from '../user-context.js';
import { countCommand, type OperationOf } from './commands.js';
import { contains, isSingleKey, overlap } from './key-ranges.js';
import type { GatheringCall } from './paged-read.js';

type Range = OperationOf<'range'>;

interface Answer {
  readonly response: etcd.ResponseOp;
  readonly revision: number;
}

/** What is sent for an operation, and how its response is made. */
interface Step {
  readonly sent: Operation;
  respond(result: OperationResult): etcd.ResponseOp | Promise<etcd.ResponseOp>;
}

export async function runOperation(user: UserContext, operation: Operation, call: GatheringCall): Promise<Answer> {
  try {
    return await new OperationRun(user, operation, call, false).run();
  } catch (error) {
    if (!needsPages(error)) throw error;
    return new OperationRun(user, operation, call, true).run();
  }
}

class OperationRun {
  private before = 0;
  private after = 0;
  /** Each response bears the revision as its operation left it: the old one, until something has changed. */
  private revision = 0;
  private readonly deleted: KeyRange[] = [];
  private heldBytes = 0;

  constructor(
    private readonly user: UserContext,
    private readonly operation: Operation,
    private readonly call: GatheringCall,
    /** Otherwise only counts are left for afterwards. */
    private readonly defersEntries: boolean,
  ) {}

  async run(): Promise<Answer> {
    const { sent, respond } = this.stepOf(this.operation);
    if (countOperations(sent) > LIMITS.requestOperations || txnDepth(sent) > LIMITS.txnDepth) {
      throw etcdError('too-many-operations');
    }
    const result = await this.user.backend.run(sent.type, sent, this.call);
    this.after = result.revision;
    this.revision = this.before = hasChanged(result) ? this.after - 1 : this.after;
    try {
      return { response: await respond(result), revision: this.after };
    } catch (error) {
      // It has run, so its client must hear neither that it was refused, nor that the present is compacted.
      throw isReadOnly(sent) && !hasReason(error, 'compacted') ? toEtcdError(error) : etcdError('timeout', error);
    }
  }

  private stepOf(operation: Operation): Step {
    switch (operation.type) {
      case 'txn':
        return this.txnStep(operation);
      case 'range':
        return this.rangeStep(operation);
      case 'put':
        return this.putStep(operation);
      case 'delete':
        return this.deleteStep(operation);
    }
  }

  private txnStep(txn: OperationOf<'txn'>): Step {
    const success = txn.success.map((inner) => this.stepOf(inner));
    const failure = txn.failure.map((inner) => this.stepOf(inner));
    return {
      sent: { ...txn, success: success.map(({ sent }) => sent), failure: failure.map(({ sent }) => sent) },
      respond: async (result) => {
        const { succeeded, results } = resultAs('txn', result);
        const responses: etcd.ResponseOp[] = [];
        for (const [index, inner] of results.entries()) {
          const step = (succeeded ? success : failure)[index];
          if (step) responses.push(await step.respond(inner));
        }
        return { responseTxn: { header: {}, succeeded, responses } };
      },
    };
  }

  private putStep(put: OperationOf<'put'>): Step {
    const isDeferred = put.wantPrevious && this.defersEntries;
    return {
      sent: isDeferred ? { ...put, wantPrevious: false } : put,
      respond: async (result) => {
        this.revision = this.after;
        const [prevKv] = isDeferred
          ? await this.readReplaced({ start: put.key, end: EMPTY })
          : [resultAs('put', result).previous];
        return { responsePut: { header: { revision: this.revision }, prevKv } };
      },
    };
  }

  private deleteStep(deletion: OperationOf<'delete'>): Step {
    const isDeferred = deletion.wantPrevious && this.defersEntries;
    return {
      sent: isDeferred ? { ...deletion, wantPrevious: false } : deletion,
      respond: async (result) => {
        const { deleted, previous } = resultAs('delete', result);
        if (deleted > 0) this.revision = this.after;
        const prevKvs = isDeferred && deleted > 0 ? await this.readReplaced(deletion.range) : previous;
        this.deleted.push(deletion.range);
        return { responseDeleteRange: { header: { revision: this.revision }, deleted, prevKvs } };
      },
    };
  }

  private rangeStep(range: Range): Step {
    const { countOnly, filter, limit, sortBy, reverse } = range;
    const hasTotal = sortBy !== 'BY_KEY' && this.user.backend.kv.cluster.featureVersion >= 2;
    const mayLackCount = !hasTotal && (filter !== undefined || (limit > 0 && !isSingleKey(range.range)));
    const isDeferred = this.defersEntries || (countOnly && !isSingleKey(range.range));
    const revisionOf = mayLackCount || isDeferred ? this.revisionSeenBy(range) : undefined;
    const respond = (found: Omit<etcd.RangeResponse, 'header'>): etcd.ResponseOp => ({
      responseRange: { header: { revision: this.revision }, kvs: found.kvs, more: found.more, count: found.count },
    });

    if (isDeferred && revisionOf) {
      return {
        // It still has its rights and its revision checked with the rest.
        sent: { ...probeOf(range.range), revision: range.revision },
        respond: async (result) => {
          const { more, count } = resultAs('range', result);
          return respond(countOnly && !more ? { kvs: [], more, count } : await this.read(range, revisionOf()));
        },
      };
    }
    const isCountedInside = mayLackCount && !revisionOf;
    return {
      sent: isCountedInside ? { type: 'txn', compare: [], success: [range, countCommand(range)], failure: [] } : range,
      respond: async (result) => {
        const [read = result, counted = result] = isCountedInside ? resultAs('txn', result).results : [];
        const { entries: kvs, more, rest, total = resultAs('range', counted).count } = resultAs('range', read);
        if (!revisionOf || !(more || filter)) return respond({ kvs, more, count: total });
        const page =
          rest && !filter
            ? { keys: kvs.length, firstEntries: kvs, lastKey: kvs.at(-1)?.key, reverse, rest }
            : undefined;
        const reading = this.user.ranges.begin({ ...range, revision: revisionOf() }, this.call);
        return respond({ kvs, more, count: await reading.count(page) });
      },
    };
  }

  /** Undefined if writes to the range may come both before and after it, so that no revision holds what it sees. */
  private revisionSeenBy(range: Range): (() => number) | undefined {
    if (range.revision !== 0) return () => range.revision;
    const leaves = leavesOf(this.operation);
    const writesToIt = (leaf: Operation): boolean =>
      leaf.type === 'put'
        ? contains(range.range, leaf.key)
        : leaf.type === 'delete' && overlap(range.range, leaf.range);
    const position = leaves.indexOf(range);
    if (!leaves.slice(position).some(writesToIt)) return () => this.after;
    return leaves.slice(0, position).some(writesToIt) ? undefined : () => this.before;
  }

  /** No key is changed twice, so these are the entries from before, less those that an earlier delete took. */
  private async readReplaced(range: KeyRange): Promise<readonly Entry[]> {
    const { kvs } = await this.read({ ...probeOf(range), limit: 0, keysOnly: false }, this.before);
    return kvs.filter(({ key }) => !this.deleted.some((earlier) => contains(earlier, key)));
  }

  private async read(range: Range, revision: number): Promise<Omit<etcd.RangeResponse, 'header'>> {
    const { call, heldBytes } = this;
    const read = this.user.ranges.begin({ ...range, revision }, call);
    const answer = await read.gather((bytes) => call.hold(heldBytes + bytes));
    this.heldBytes += weightOfEntries(answer.kvs);
    return answer;
  }
}

function leavesOf(operation: Operation): Operation[] {
  return operation.type === 'txn' ? [...operation.success, ...operation.failure].flatMap(leavesOf) : [operation];
}

function hasChanged(result: OperationResult): boolean {
  if (result.type === 'txn') return result.results.some(hasChanged);
  return result.type === 'put' || (result.type === 'delete' && result.deleted > 0);
}
