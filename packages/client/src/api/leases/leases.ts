import { type Command, copyBytes, type LeaseResult, StrongKvError } from '@strongkv/wire';
import { onAbort } from '../../abort.js';
import type { Agreed } from '../../core/ports.js';
import { now } from '../../deadline-timer.js';
import { CLIENT_LIMITS } from '../../limits.js';
import type {
  CallOptions,
  InspectLeaseOptions,
  Lease,
  LeaseInfo,
  LeaseOptions,
  Leases,
  Revised,
} from '../../types/index.js';
import { type Fields, fieldsOf, flagOf, formatLeaseId, integerOf, leaseIdOf, optionsOf } from '../arguments.js';
import { CALL_OPTIONS, type CallRunner, errorOfFailure, resultAs } from '../call-runner.js';
import { ASYNC_DISPOSE } from '../disposal.js';
import { textOf } from '../kv/entry.js';
import { assuredMs, LeaseKeepAlive, leaseEnded, type Renew } from './lease-keep-alive.js';
import { WakeUpLeaseCheck } from './wake-up-check.js';

function ignore(): void {}

export class LeaseApi implements Leases {
  /** The leases that this client was granted and still holds. */
  private readonly keepAlives = new Map<bigint, LeaseKeepAlive>();
  private readonly wakeUpChecks = new Set<WakeUpLeaseCheck>();

  constructor(private readonly runner: CallRunner) {
    onAbort(runner.connection.closed, () => this.endAll());
    runner.connection.pauses.onPause(() => {
      for (const wakeUpCheck of this.wakeUpChecks) wakeUpCheck.review();
    });
  }

  async grant(options: LeaseOptions): Promise<Lease> {
    const fields = fieldsOf(options, 'options', ['ttlMs', 'keepAlive', ...CALL_OPTIONS]);
    const renews = flagOf(fields.keepAlive, 'keepAlive');
    const command = { type: 'grantLease', id: 0n, ttlMs: integerOf(fields.ttlMs, 'ttlMs', 1) } as const;
    const granted = await this.runner.run(command, fields);
    const { id, ttlMs } = resultAs('lease', granted.outcome.result);
    const lastsMs = (): number => assuredMs(this.runner.connection.cluster, ttlMs);
    // A slow grant has used up its own time. Nobody relies on the lease yet, so a renewal gives that back.
    const tookMs = now() - granted.sentAtMs + this.runner.connection.pauses.uncountedSince(granted.sentAtMs);
    const isStale = tookMs > lastsMs() / 2;
    const { signal, timeoutMs } = fields;
    const { sentAtMs } = isStale ? await this.runner.run({ type: 'renewLease', id }, { signal, timeoutMs }) : granted;
    const keepAlive = this.track(id, lastsMs, renews);
    keepAlive.confirm(sentAtMs);
    this.checkAfterSleep(id, keepAlive, renews);
    return this.handleOf(formatLeaseId(id), ttlMs, keepAlive.signal);
  }

  async renew(lease: Lease | string, options?: CallOptions): Promise<LeaseInfo> {
    const id = leaseIdOf(lease, 'lease');
    const { outcome, sentAtMs } = await this.runOn({ type: 'renewLease', id }, optionsOf(options, CALL_OPTIONS));
    this.keepAlives.get(id)?.confirm(sentAtMs);
    return infoOf(resultAs('lease', outcome.result));
  }

  async revoke(lease: Lease | string, options?: CallOptions): Promise<Revised> {
    const id = leaseIdOf(lease, 'lease');
    const fields = optionsOf(options, CALL_OPTIONS);
    const revoking = this.runner.run({ type: 'revokeLease', id }, fields);
    // The holder must let go before the store does, whatever becomes of the call.
    this.keepAlives.get(id)?.end(leaseEnded('the lease was revoked', 'revoked'));
    return { revision: (await revoking).outcome.revision };
  }

  async inspect(lease: Lease | string, options?: InspectLeaseOptions): Promise<LeaseInfo> {
    const fields = optionsOf(options, ['keys', ...CALL_OPTIONS]);
    const wantKeys = flagOf(fields.keys, 'keys');
    const { outcome } = await this.runOn({ type: 'inspectLease', id: leaseIdOf(lease, 'lease'), wantKeys }, fields);
    return infoOf(resultAs('lease', outcome.result));
  }

  async list(options?: CallOptions): Promise<string[]> {
    const fields = optionsOf(options, CALL_OPTIONS);
    const ids: string[] = [];
    let from: bigint | undefined;
    do {
      const page = resultAs('leases', (await this.runner.run({ type: 'listLeases', from }, fields)).outcome.result);
      for (const { id } of page.leases) ids.push(formatLeaseId(id));
      from = page.next;
    } while (from !== undefined);
    return ids;
  }

  /** Aborts the lease's signal now if its time is over. After a pause, its timer may have yet to fire. */
  endIfOverdue(lease: Lease): void {
    this.runner.connection.pauses.check();
    this.keepAlives.get(leaseIdOf(lease, 'lease'))?.endIfOverdue();
  }

  private async runOn(command: Command & { id: bigint }, options: Fields): Promise<Agreed> {
    try {
      return await this.runner.run(command, options);
    } catch (error) {
      if (error instanceof StrongKvError && error.code === 'LEASE_NOT_FOUND')
        this.keepAlives.get(command.id)?.end(error);
      throw error;
    }
  }

  private track(id: bigint, lastsMs: () => number, renews: boolean): LeaseKeepAlive {
    const renew: Renew = (signal, timeoutMs) => this.renew(formatLeaseId(id), { signal, timeoutMs });
    const keepAlive = new LeaseKeepAlive(lastsMs, renews ? renew : undefined);
    this.keepAlives.set(id, keepAlive);
    onAbort(keepAlive.signal, () => this.keepAlives.delete(id));
    if (this.runner.connection.closed.aborted) this.endAll();
    return keepAlive;
  }

  private checkAfterSleep(id: bigint, keepAlive: LeaseKeepAlive, renews: boolean): void {
    const { signal } = keepAlive;
    if (signal.aborted) return;
    const inquire = (): Promise<unknown> =>
      renews ? this.renew(formatLeaseId(id), { signal }) : this.check(id, keepAlive);
    const wakeUpCheck = new WakeUpLeaseCheck(this.runner.connection, keepAlive, inquire);
    this.wakeUpChecks.add(wakeUpCheck);
    onAbort(signal, () => this.wakeUpChecks.delete(wakeUpCheck));
    wakeUpCheck.review();
  }

  /** Learns what is left of a lease without prolonging it. */
  private async check(id: bigint, keepAlive: LeaseKeepAlive): Promise<void> {
    const { connection } = this.runner;
    const terms = { ...this.runner.termsOf({ signal: keepAlive.signal }), isCheck: true };
    const { outcome, sentAtMs } = await connection.submit({ type: 'inspectLease', id, wantKeys: false }, terms);
    const { result } = outcome;
    if (result.type === 'failure')
      keepAlive.end(leaseEnded('the lease has ended', 'lease-lost', errorOfFailure(result)));
    else keepAlive.correct(sentAtMs, assuredMs(connection.cluster, resultAs('lease', result).remainingMs));
  }

  private endAll(): void {
    for (const keepAlive of this.keepAlives.values()) keepAlive.end(leaseEnded('the client was closed', 'closed'));
  }

  private handleOf(id: string, ttlMs: number, signal: AbortSignal): Lease {
    return {
      id,
      ttlMs,
      signal,
      // A lease that was given up stays so, even if the store has yet to end it.
      renew: (options) => (signal.aborted ? Promise.reject(signal.reason) : this.renew(id, options)),
      revoke: (options) => this.revoke(id, options),
      inspect: (options) => this.inspect(id, options),
      // A lease that cannot be revoked is no longer renewed, and so ends by itself.
      [ASYNC_DISPOSE]: () => this.revoke(id, { timeoutMs: CLIENT_LIMITS.lockLeaveMs }).then(ignore, ignore),
    };
  }
}

function infoOf({ id, ttlMs, remainingMs, keys }: LeaseResult): LeaseInfo {
  return { id: formatLeaseId(id), ttlMs, remainingMs, keys: keys.map(textOf), keyBytes: keys.map(copyBytes) };
}
