// Unary calls whose requests are still on their way. gRPC would read any number of them, and wait for ever.
import { ServerInterceptingCall, type ServerInterceptor, type StatusObject } from '@grpc/grpc-js';
import type { GatewayLimits } from '../limits.js';

export interface IncompleteRequestsOptions {
  readonly timeoutMs: number;
  readonly limits: GatewayLimits;
  /** For a call that was never handled. */
  refusal(): StatusObject;
}

interface IncompleteRequest {
  startReading(): void;
  readonly timer: NodeJS.Timeout;
}

export class IncompleteRequests {
  private readonly reading = new Set<IncompleteRequest>();
  /** Oldest first. HTTP/2's flow control holds their requests back. */
  private readonly waiting = new Set<IncompleteRequest>();

  constructor(private readonly options: IncompleteRequestsOptions) {}

  /** This also keeps gRPC from handling a call that has ended, whose end it would never report. */
  readonly intercept: ServerInterceptor = (method, call) => {
    if (method.requestStream) return new ServerInterceptingCall(call);
    const { timeoutMs, limits, refusal } = this.options;
    const refuse = (): void => call.sendStatus(refusal());
    let request: IncompleteRequest | undefined;
    return new ServerInterceptingCall(call, {
      start: (listen) =>
        listen({
          onReceiveMetadata: (metadata, pass) => {
            if (this.waiting.size >= limits.calls) return refuse();
            request = { startReading: () => pass(metadata), timer: setTimeout(refuse, timeoutMs) };
            this.waiting.add(request);
            this.readNext();
          },
          onReceiveHalfClose: (pass) => {
            this.remove(request);
            pass();
          },
          onCancel: () => this.remove(request),
        }),
    });
  };

  private remove(request: IncompleteRequest | undefined): void {
    if (request === undefined) return;
    clearTimeout(request.timer);
    this.waiting.delete(request);
    if (this.reading.delete(request)) this.readNext();
  }

  private readNext(): void {
    const [next] = this.waiting;
    if (next === undefined || this.reading.size >= this.options.limits.arrivingRequests) return;
    this.waiting.delete(next);
    this.reading.add(next);
    next.startReading();
  }
}
