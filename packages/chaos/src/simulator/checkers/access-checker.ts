// A replica that has answered a key must never call it unknown, unless somebody has tried to revoke it. A client
// takes that word from a majority as final, and gives up its calls and watches.
import { type Command, equalBytes, PollAnswer, type ReplicaMessage } from '@strongkv/wire';
import { rangeOf } from '../../commands.js';
import type { SimulatedClient } from '../environment/client.js';
import type { SimulatedMachine } from '../environment/machine.js';
import { Violation, type World } from '../world.js';

export class AccessChecker {
  /** For each user that nobody has tried to revoke, the honest replicas that have answered it. */
  private readonly answeredBy = new Map<SimulatedClient, Set<SimulatedMachine>>();

  constructor(
    private readonly world: World,
    users: readonly SimulatedClient[],
  ) {
    for (const user of users) {
      this.answeredBy.set(user, new Set());
      user.onSentBy = (machine, message) => this.onMessage(user, machine, message);
    }
  }

  /** Keeps a watch open, so that its polls meet whatever state a replica has. */
  watchAs({ core }: SimulatedClient): void {
    core.watch({ range: rangeOf(['k', 'l']), fromRevision: 1, previous: false }, { onSpan: () => true, onEnd() {} });
  }

  onCall(command: Command): void {
    if (command.type !== 'revoke' || command.prefix) return;
    this.world.counts.revocations++;
    for (const user of this.answeredBy.keys()) {
      if (equalBytes(user.signer.publicKey, command.publicKey)) this.answeredBy.delete(user);
    }
  }

  /** The host may ask at any moment, in a handshake or to close the links of revoked keys. */
  onOtherState(machine: SimulatedMachine): void {
    this.world.timeline.after(0, () => {
      for (const user of this.answeredBy.keys()) {
        if (machine.process?.node.knows(user.signer.publicKey) === false) this.onDenial(user, machine, 'a handshake');
      }
    });
  }

  private onMessage(user: SimulatedClient, machine: SimulatedMachine, message: ReplicaMessage): void {
    if (!machine.isHonest) return;
    if (message.type === 'reply') {
      this.answeredBy.get(user)?.add(machine);
      this.world.counts.userAnswers++;
    }
    if (message.type === 'refusal' && message.reason === 'UNKNOWN_KEY') this.onDenial(user, machine, 'a refusal');
    const answer = message.type === 'span' ? PollAnswer.decode(message.reply.outcomes) : undefined;
    if (answer?.type === 'failure' && answer.reason === 'revoked') this.onDenial(user, machine, "a watch's end");
  }

  private onDenial(user: SimulatedClient, machine: SimulatedMachine, how: string): void {
    if (!this.answeredBy.get(user)?.has(machine)) return;
    throw new Violation(
      'valid key refused',
      `${machine.name} has answered ${user.name}, and disowns its key in ${how}`,
    );
  }
}
