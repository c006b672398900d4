import { DolevStrong, type Verdict } from '../dolev-strong.js';
import type { Graph } from '../graph/graph.js';
import type { Incoming, Outgoing, Processor } from '../protocol.js';
import type { Config } from './config.js';
import { type ReceivedChain, type SignatureChains, type SignedMessage, unsigned } from './signature-chains.js';

export interface DolevStrongConfig<Value> extends Config<Value> {
  readonly chains: SignatureChains<Value>;
  readonly graph: Graph;
  readonly phases: number;
  /** The processors whose signatures count: all of them, except in Theorem 6. */
  readonly active: ReadonlySet<number>;
}

/** Theorems 4 and 5 use the rules of Theorem 3 for more phases, which `DolevStrong` derives from its fault count. */
function rulesFor<Value>({ sender, phases, encode }: DolevStrongConfig<Value>): DolevStrong<Value> {
  return new DolevStrong<Value>({ sender, faults: phases - 1, equals: (a, b) => encode(a) === encode(b) });
}

function fromActive<Value>(
  { chains, active }: DolevStrongConfig<Value>,
  phase: number,
  inbox: readonly Incoming<SignedMessage<Value>>[],
): ReceivedChain<Value>[] {
  return chains.wellFormed(phase, inbox).filter(({ message }) => message.signers.every((id) => active.has(id)));
}

/** Runs `DolevStrong` in lock step: it checks the signatures, and relays what the rules extract. */
export class ActiveProcessor<Value> implements Processor<SignedMessage<Value>, Verdict<Value>> {
  private readonly rules: DolevStrong<Value>;
  private outbox: Outgoing<SignedMessage<Value>>[] = [];

  constructor(
    private readonly config: DolevStrongConfig<Value>,
    private readonly id: number,
    input: Value | undefined,
  ) {
    this.rules = rulesFor(config);
    if (input !== undefined && this.rules.offer(input, new Set([id]), 1)) this.relay(unsigned(input));
  }

  send(): readonly Outgoing<SignedMessage<Value>>[] {
    return this.outbox;
  }

  receive(phase: number, inbox: readonly Incoming<SignedMessage<Value>>[]): void {
    const { chains, encode, phases } = this.config;
    this.outbox = [];
    for (const arrival of fromActive(this.config, phase, inbox)) {
      const { key, message } = arrival;
      // The rules would refuse these anyway, so their signatures need no checking.
      const { extracted } = this.rules;
      const isRedundant = extracted.length === 2 || extracted.some((value) => encode(value) === key);
      if (isRedundant || !chains.isAuthentic(arrival)) continue;
      if (this.rules.offer(message.value, new Set(message.signers), phase) && phase < phases) this.relay(message);
    }
  }

  decide(): Verdict<Value> {
    return this.rules.verdict();
  }

  private relay(message: SignedMessage<Value>): void {
    const { chains, graph } = this.config;
    this.outbox.push(...chains.relay(message, this.id, graph.neighbors(this.id)));
  }
}

/**
 * Theorem 6's passive processor, which only listens. The paper has it discard what an active processor would, including
 * every message with a value seen before. But those messages bring the t+1 signatures, so it keeps them.
 */
export class PassiveProcessor<Value> implements Processor<SignedMessage<Value>, Verdict<Value>> {
  private readonly rules: DolevStrong<Value>;
  /** For each value, who signed it, over all messages. */
  private readonly signers = new Map<string, Set<number>>();
  /** For each active processor, the values that it sent here. A correct one sends at most two, so no more are kept. */
  private readonly sent = new Map<number, string[]>();

  constructor(private readonly config: DolevStrongConfig<Value>) {
    this.rules = rulesFor({ ...config, phases: config.t + 1 });
  }

  send(): readonly Outgoing<SignedMessage<Value>>[] {
    return [];
  }

  receive(phase: number, inbox: readonly Incoming<SignedMessage<Value>>[]): void {
    for (const arrival of fromActive(this.config, phase, inbox)) {
      const { from, key, message } = arrival;
      const earlier = this.sent.get(from) ?? [];
      if (earlier.length === 2 || earlier.includes(key) || !this.config.chains.isAuthentic(arrival)) continue;
      this.sent.set(from, [...earlier, key]);
      const signers = new Set([...(this.signers.get(key) ?? []), ...message.signers]);
      this.signers.set(key, signers);
      // The rule of the last phase is the passive rule: t+1 signers.
      this.rules.offer(message.value, signers, this.rules.phases);
    }
  }

  decide(): Verdict<Value> {
    const witnesses = [...this.sent.values()].filter((values) => values.length > 1);
    return witnesses.length > this.config.t ? { type: 'sender-fault' } : this.rules.verdict();
  }
}
