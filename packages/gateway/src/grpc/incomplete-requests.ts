// Unary calls whose requests are still on their way. gRPC would read any number of them, and wait for ever.
import { ServerInterceptingCall, type ServerInterceptor, type StatusObject } from '@grpc/grpc-js';
import type { GatewayLimits } from '../limits.js';

export interface LobbyTerms {
  readonly timeoutMs: number;
  readonly limits: GatewayLimits;
  /** For a call that was never handled. */
  refusal(): StatusObject;
}

interface Arrival {
  startReading(): void;
  readonly timer: NodeJS.Timeout;
}

export class IncompleteRequests {
  private readonly reading = new Set<Arrival>();
  /** Oldest first. HTTP/2's flow control holds their requests back. */
  private readonly waiting = new Set<Arrival>();

  constructor(private readonly terms: LobbyTerms) {}

  /** This also keeps gRPC from handling a call that has ended, whose end it would never report. */
  readonly intercept: ServerInterceptor = (method, call) => {
    if (method.requestStream) return new ServerInterceptingCall(call);
    const { timeoutMs, limits, refusal } = this.terms;
    const refuse = (): void => call.sendStatus(refusal());
    let arrival: Arrival | undefined;
    return new ServerInterceptingCall(call, {
      start: (listen) =>
        listen({
          onReceiveMetadata: (metadata, pass) => {
            if (this.waiting.size >= limits.calls) return refuse();
            arrival = { startReading: () => pass(metadata), timer: setTimeout(refuse, timeoutMs) };
            this.waiting.add(arrival);
            this.callNext();
          },
          onReceiveHalfClose: (pass) => {
            this.remove(arrival);
            pass();
          },
          onCancel: () => this.remove(arrival),
        }),
    });
  };

  private remove(arrival: Arrival | undefined): void {
    if (arrival === undefined) return;
    clearTimeout(arrival.timer);
    this.waiting.delete(arrival);
    if (this.reading.delete(arrival)) this.callNext();
  }

  private callNext(): void {
    const [next] = this.waiting;
    if (next === undefined || this.reading.size >= this.terms.limits.arrivingRequests) return;
    this.waiting.delete(next);
    this.reading.add(next);
    next.startReading();
  }
}
