import { type Command, copyBytes, type LeaseResult, StrongKvError } from '@strongkv/wire';
import { onAbort } from '../../abort.js';
import type { Agreed } from '../../core/ports.js';
import { now } from '../../deadline-timer.js';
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
import { textOf } from '../kv/entry.js';
import { assuredMs, LeaseKeepAlive, leaseEnded, type Renew } from './lease-keep-alive.js';
import { WakeUpLeaseCheck } from './wake-up-check.js';

export class LeaseApi implements Leases {
  /** The leases that this client was granted and still holds. */
  private readonly watches = new Map<bigint, LeaseKeepAlive>();
  private readonly audits = new Set<WakeUpLeaseCheck>();

  constructor(private readonly caller: CallRunner) {
    onAbort(caller.connection.closed, () => this.endAll());
    caller.connection.pauses.onPause(() => {
      for (const audit of this.audits) audit.review();
    });
  }

  async grant(options: LeaseOptions): Promise<Lease> {
    const fields = fieldsOf(options, 'options', ['ttlMs', 'keepAlive', ...CALL_OPTIONS]);
    const keepAlive = flagOf(fields.keepAlive, 'keepAlive');
    const command = { type: 'grantLease', id: 0n, ttlMs: integerOf(fields.ttlMs, 'ttlMs', 1) } as const;
    const granted = await this.caller.run(command, fields);
    const { id, ttlMs } = resultAs('lease', granted.outcome.result);
    const lastsMs = (): number => assuredMs(this.caller.connection.cluster, ttlMs);
    // A slow grant has used up its own time. Nobody relies on the lease yet, so a renewal makes it whole.
    const tookMs = now() - granted.sentAtMs + this.caller.connection.pauses.uncountedSince(granted.sentAtMs);
    const isStale = tookMs > lastsMs() / 2;
    const { signal, timeoutMs } = fields;
    const { sentAtMs } = isStale ? await this.caller.run({ type: 'renewLease', id }, { signal, timeoutMs }) : granted;
    const watch = this.watch(id, lastsMs, keepAlive);
    watch.confirm(sentAtMs);
    this.audit(id, watch, keepAlive);
    return this.handleOf(formatLeaseId(id), ttlMs, watch.signal);
  }

  async renew(lease: Lease | string, options?: CallOptions): Promise<LeaseInfo> {
    const id = leaseIdOf(lease, 'lease');
    const { outcome, sentAtMs } = await this.runOn({ type: 'renewLease', id }, optionsOf(options, CALL_OPTIONS));
    this.watches.get(id)?.confirm(sentAtMs);
    return infoOf(resultAs('lease', outcome.result));
  }

  async revoke(lease: Lease | string, options?: CallOptions): Promise<Revised> {
    const id = leaseIdOf(lease, 'lease');
    const fields = optionsOf(options, CALL_OPTIONS);
    const revoking = this.caller.run({ type: 'revokeLease', id }, fields);
    // The holder must let go before the store does, whatever becomes of the call.
    this.watches.get(id)?.end(leaseEnded('the lease was revoked', 'revoked'));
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
      const page = resultAs('leases', (await this.caller.run({ type: 'listLeases', from }, fields)).outcome.result);
      for (const { id } of page.leases) ids.push(formatLeaseId(id));
      from = page.next;
    } while (from !== undefined);
    return ids;
  }

  /** Aborts the lease's signal now if its time is over. After a pause, its timer may have yet to ring. */
  endIfOverdue(lease: Lease): void {
    this.caller.connection.pauses.check();
    this.watches.get(leaseIdOf(lease, 'lease'))?.endIfOverdue();
  }

  private async runOn(command: Command & { id: bigint }, options: Fields): Promise<Agreed> {
    try {
      return await this.caller.run(command, options);
    } catch (error) {
      if (error instanceof StrongKvError && error.code === 'LEASE_NOT_FOUND') this.watches.get(command.id)?.end(error);
      throw error;
    }
  }

  private watch(id: bigint, lastsMs: () => number, keepAlive: boolean): LeaseKeepAlive {
    const renew: Renew = (signal, timeoutMs) => this.renew(formatLeaseId(id), { signal, timeoutMs });
    const watch = new LeaseKeepAlive(lastsMs, keepAlive ? renew : undefined);
    this.watches.set(id, watch);
    onAbort(watch.signal, () => this.watches.delete(id));
    if (this.caller.connection.closed.aborted) this.endAll();
    return watch;
  }

  private audit(id: bigint, watch: LeaseKeepAlive, keepAlive: boolean): void {
    const { signal } = watch;
    if (signal.aborted) return;
    const inquire = (): Promise<unknown> =>
      keepAlive ? this.renew(formatLeaseId(id), { signal }) : this.check(id, watch);
    const audit = new WakeUpLeaseCheck(this.caller.connection, watch, inquire);
    this.audits.add(audit);
    onAbort(signal, () => this.audits.delete(audit));
    audit.review();
  }

  /** Learns what is left of a lease without prolonging it. */
  private async check(id: bigint, watch: LeaseKeepAlive): Promise<void> {
    const { connection } = this.caller;
    const terms = { ...this.caller.termsOf({ signal: watch.signal }), isCheck: true };
    const { outcome, sentAtMs } = await connection.submit({ type: 'inspectLease', id, wantKeys: false }, terms);
    const { result } = outcome;
    if (result.type === 'failure') watch.end(leaseEnded('the lease has ended', 'lease-lost', errorOfFailure(result)));
    else watch.correct(sentAtMs, assuredMs(connection.cluster, resultAs('lease', result).remainingMs));
  }

  private endAll(): void {
    for (const watch of this.watches.values()) watch.end(leaseEnded('the client was closed', 'closed'));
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
    };
  }
}

function infoOf({ id, ttlMs, remainingMs, keys }: LeaseResult): LeaseInfo {
  return { id: formatLeaseId(id), ttlMs, remainingMs, keys: keys.map(textOf), keyBytes: keys.map(copyBytes) };
}
