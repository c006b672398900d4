// Whether the gateway can serve, for the probes over HTTP and for gRPC's health service.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, StrongKvError } from '@strongkv/wire';
import type { StreamHandler, UnaryHandler } from '../calls/handlers.js';
import type { Timeouts } from '../cluster-backend.js';
import { EtcdError } from '../errors.js';
import { Status } from '../status.js';
import type { UserContext } from '../user-context.js';

const WATCH_INTERVAL_MS = 500;

interface HealthRequest {
  readonly service: string;
}

interface HealthResponse {
  readonly status: 'SERVING' | 'NOT_SERVING' | 'SERVICE_UNKNOWN';
}

export class HealthCheck {
  private underWay: Promise<string | undefined> | undefined;

  constructor(
    private readonly anyKey: () => UserContext,
    private readonly options: Timeouts & { readonly hasUsers: boolean },
  ) {}

  /** Why a read fails, if it does. Anybody may ask, so probes that come together share one read. */
  problem(): Promise<string | undefined> {
    this.underWay ??= this.read().finally(() => (this.underWay = undefined));
    return this.underWay;
  }

  readonly check: UnaryHandler<HealthRequest, HealthResponse> = async (_, { service }) => {
    if (service !== '') throw new EtcdError(Status.NotFound, 'unknown service');
    return { status: (await this.problem()) ? 'NOT_SERVING' : 'SERVING' };
  };

  /** Every client of a load balancer keeps one of these open, so it goes by the links and makes no reads. */
  readonly watch: StreamHandler<HealthRequest, HealthResponse> = async (_, stream) => {
    const { service } = await stream.onlyRequest();
    for (let sent: HealthResponse['status'] | undefined; !stream.isOver; ) {
      const status = service !== '' ? 'SERVICE_UNKNOWN' : this.anyKey().backend.hasMajority ? 'SERVING' : 'NOT_SERVING';
      if (status !== sent) stream.send({ status });
      sent = status;
      await sleep(WATCH_INTERVAL_MS, undefined, { signal: stream.signal });
    }
  };

  private async read(): Promise<string | undefined> {
    const [{ backend }, options] = [this.anyKey(), this.options];
    if (!backend.hasMajority) return 'a majority of the replicas is out of reach';
    try {
      await backend.revision({ timeoutMs: options.timeoutMs, maxTimeoutMs: 0 });
      return undefined;
    } catch (error) {
      // The cluster has answered, and the key of one user says nothing of the others'.
      const isKeyRevoked = error instanceof StrongKvError && error.code === 'UNAUTHENTICATED';
      return isKeyRevoked && options.hasUsers ? undefined : messageOf(error);
    }
  }
}
