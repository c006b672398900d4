import { plurality } from '../choice.js';
import type { Verdict } from '../dolev-strong.js';
import { requireMessageLimit } from '../limits.js';
import {
  type Broadcast,
  type Incoming,
  type Outgoing,
  type Processor,
  type Protocol,
  toEach,
  verdictOf,
} from '../protocol.js';
import { tryEncode } from '../values.js';
import { type BroadcastOptions, type Config, resolveConfig, senderInput } from './config.js';
import { type AttackMessage, echo } from './echo.js';

export type EchoBroadcastMessage<Value> = { readonly type: 'value'; readonly value: Value } | AttackMessage;

/** The sender's phase, then two that narrow the values down to one. */
export const NARROWING_PHASES = 3;

interface EchoConfig<Value> extends Config<Value> {
  readonly binary: Protocol<boolean, AttackMessage, boolean>;
}

/** `echo` as a broadcast of any value, in 2t+6 phases, by Turpin and Coan's reduction to one binary agreement. */
export function echoBroadcast<Value>(options: BroadcastOptions<Value>): Broadcast<Value, EchoBroadcastMessage<Value>> {
  const config = { ...resolveConfig('echo', options), binary: echo(options) };
  const { n, t, binary } = config;
  const messageBound = binary.messageBound + (2 * n + 1) * (n - 1);
  requireMessageLimit(config.name, messageBound, config.maxMessages);
  return {
    n,
    t,
    phases: NARROWING_PHASES + binary.phases,
    graph: binary.graph,
    messageBound,
    start: (id, input) => new TurpinCoanProcessor(config, id, senderInput(config, id, input)),
  };
}

class TurpinCoanProcessor<Value> implements Processor<EchoBroadcastMessage<Value>, Verdict<Value>> {
  private vote: Processor<AttackMessage, boolean> | undefined;

  constructor(
    private readonly config: EchoConfig<Value>,
    private readonly id: number,
    private candidate: Value | undefined,
  ) {}

  send(phase: number): readonly Outgoing<EchoBroadcastMessage<Value>>[] {
    if (this.vote) return this.vote.send(phase - NARROWING_PHASES);
    if (this.candidate === undefined) return [];
    return toEach(this.config.binary.graph.neighbors(this.id), { type: 'value', value: this.candidate });
  }

  receive(phase: number, inbox: readonly Incoming<EchoBroadcastMessage<Value>>[]): void {
    if (this.vote) {
      const votes = inbox.filter((entry): entry is Incoming<AttackMessage> => entry.message?.type !== 'value');
      this.vote.receive(phase - NARROWING_PHASES, votes);
    } else {
      this.narrow(phase, this.valuesIn(inbox));
    }
  }

  decide(): Verdict<Value> {
    return verdictOf(this.vote?.decide() ? this.candidate : undefined);
  }

  private narrow(phase: number, values: ReadonlyMap<number, Value | undefined>): void {
    const { n, t, sender, encode, binary } = this.config;
    const { value, count } = plurality([...values.values()], encode);
    if (phase === 1) this.candidate = values.get(sender);
    // Two sets of n-t share a correct processor, so the correct ones keep at most one value among them.
    else if (phase === 2) this.candidate = count >= n - t ? value : undefined;
    else {
      // If a correct processor votes yes, t+1 correct ones sent that value, so it is everyone's most frequent.
      this.candidate = value;
      this.vote = binary.start(this.id, count >= n - t);
    }
  }

  private valuesIn(inbox: readonly Incoming<EchoBroadcastMessage<Value>>[]): Map<number, Value | undefined> {
    const values = new Map([[this.id, this.candidate]]);
    for (const { from, message } of inbox) {
      if (message?.type !== 'value' || values.has(from)) continue;
      if (tryEncode(this.config.encode, message.value) !== undefined) values.set(from, message.value);
    }
    return values;
  }
}
