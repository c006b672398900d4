import { AgreementError, requireInteger } from '../errors.js';
import { Graph } from '../graph/graph.js';
import { requireMessageLimit } from '../limits.js';
import type { Incoming, Outgoing, Processor, Protocol } from '../protocol.js';
import { type ProtocolOptions, requireRatio, resolveConfig } from './config.js';
import { type Claim, ConsistentBroadcast, type EchoMessage } from './consistent-broadcast.js';

/** The only thing ever claimed is "attack", which is `true`. */
export type AttackMessage = EchoMessage<true>;

/**
 * Binary agreement from consistent broadcast: no signatures, n > 3t, 2t+3 rounds. Every processor has an input, and
 * if the correct ones have the same, that is the decision.
 */
export function echo(options: ProtocolOptions): Protocol<boolean, AttackMessage, boolean> {
  const config = resolveConfig('echo', options);
  const { n, t } = config;
  requireRatio(config, 3);
  const messageBound = n * (n + 1) * (n - 1);
  requireMessageLimit(config.name, messageBound, config.maxMessages);
  return {
    n,
    t,
    phases: 2 * t + 3,
    graph: Graph.complete(n),
    messageBound,
    start(id, input) {
      requireInteger('a processor', id, 0, n - 1);
      if (typeof input === 'boolean') return new EchoProcessor(n, t, id, input);
      throw new AgreementError('INVALID_ARGUMENT', 'in echo every processor has an input; pass true or false to start');
    },
  };
}

/** Claims are made in the first round of each of the t+1 stages. */
export function opensStage(round: number, t: number): boolean {
  return round % 2 === 1 && round <= 2 * t + 1;
}

class EchoProcessor implements Processor<AttackMessage, boolean> {
  private readonly channel: ConsistentBroadcast<true>;
  private hasBroadcast = false;

  constructor(
    n: number,
    private readonly t: number,
    id: number,
    attack: boolean,
  ) {
    const admits = ({ round, value }: Claim<true>): boolean => value === true && opensStage(round, t);
    this.channel = new ConsistentBroadcast({ n, t, id, admits });
    if (attack) this.broadcast(1);
  }

  send(): Outgoing<AttackMessage>[] {
    return this.channel.send();
  }

  receive(round: number, inbox: readonly Incoming<AttackMessage>[]): void {
    this.channel.receive(round, inbox);
    if (this.hasBroadcast || !opensStage(round + 1, this.t)) return;
    const nextStage = round / 2 + 1;
    if (this.attackers() >= this.t + nextStage - 1) this.broadcast(round + 1);
  }

  decide(): boolean {
    return this.attackers() >= 2 * this.t + 1;
  }

  private broadcast(round: number): void {
    this.hasBroadcast = true;
    this.channel.broadcast(true, round);
  }

  private attackers(): number {
    return new Set(this.channel.accepted.map((claim) => claim.origin)).size;
  }
}
