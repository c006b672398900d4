// One client: the production vote on virtual links, and the history of its calls.
import { type CallResult, CLIENT_LIMITS, ClientCore, type ClientPorts } from '@strongkv/client';
import type { ClientLink } from '@strongkv/replica';
import {
  ClientMessage,
  type Command,
  isReadOnly,
  type Outcome,
  type ReplicaMessage,
  type Signer,
} from '@strongkv/wire';
import type { Operation } from '../../linearizability/history.js';
import { DELTA_MS } from '../scenarios/scenario.js';
import { CLIENT, type World } from '../world.js';
import { verifyStandIn } from './fake-signatures.js';
import type { SimulatedMachine } from './machine.js';
import type { Process } from './network.js';

export class SimulatedClient implements ClientPorts {
  /** A new one for each epoch, which ends all links. */
  process: Process = { run: (action) => action() };
  onEpoch: () => void = () => {};
  /** Is told of each message as a replica sends it. */
  onSentBy: (machine: SimulatedMachine, message: ReplicaMessage) => void = () => {};
  readonly core: ClientCore;
  /** By replica number. */
  readonly links = new Map<number, (message: ClientMessage) => void>();
  readonly history: Operation[] = [];
  readonly session: Uint8Array;
  private timer = 0;

  constructor(
    private readonly world: World,
    readonly index: number,
    readonly signer: Signer,
  ) {
    this.session = new Uint8Array(16).fill(index + 1);
    this.core = new ClientCore({ cluster: world.cluster, signer, verify: verifyStandIn, session: this.session }, this);
  }

  get name(): string {
    return `client-${this.index}`;
  }

  /** Undefined for the admin. */
  get userKey(): Uint8Array | undefined {
    return this.signer === CLIENT ? undefined : this.signer.publicKey;
  }

  call(command: Command, timeoutMs: number, then: (outcome: Outcome | undefined) => void): void {
    const { timeline, trace } = this.world;
    const started = { client: this.index, key: this.userKey, command, invokedAt: timeline.nowMs };
    trace?.(`${this.name} calls ${command.type}`);
    this.core.submit(command, { timeoutMs }, (settlement: CallResult) => {
      const outcome = settlement.type === 'agreed' ? settlement.outcome : undefined;
      trace?.(
        `${this.name} gets ${settlement.type === 'agreed' ? `revision ${outcome?.revision}` : settlement.error.code}`,
      );
      // Any other error claims that nothing changed. Leaving the call out puts that claim to the test.
      const isUnknown = settlement.type === 'failed' && settlement.error.code === 'OUTCOME_UNKNOWN';
      if (outcome) this.history.push({ ...started, completedAt: timeline.nowMs, outcome });
      else if (isUnknown && !isReadOnly(command)) this.history.push({ ...started, completedAt: undefined, outcome });
      then(outcome);
    });
  }

  /** Calls until there is an answer. */
  callUntilAnswered(
    command: Command,
    timeoutMs: number,
    then: (outcome: Outcome, tries: number) => void,
    tries = 1,
  ): void {
    this.call(command, timeoutMs, (outcome) => {
      if (outcome) then(outcome, tries);
      else this.world.timeline.after(DELTA_MS, () => this.callUntilAnswered(command, timeoutMs, then, tries + 1));
    });
  }

  connectTo(machine: SimulatedMachine): void {
    const { network, timeline } = this.world;
    const { core, links, session } = this;
    const replicaNumber = machine.index;
    const [here, there] = [this.name, `replica-${replicaNumber}`];
    network.add({
      ...{
        dialer: this,
        acceptor: machine,
        toAcceptor: network.path(here, there),
        toDialer: network.path(there, here),
      },
      isAllowed: () => core.cluster.memberNumbers.includes(replicaNumber),
      admits: ({ node }) => node.knows(this.signer.publicKey) === true,
      connect: (life, { node }, { toAcceptor, toDialer }) => {
        const replica = core.cluster.memberNumbers.indexOf(replicaNumber);
        const isCurrent = (): boolean => life === this.process;
        const [timeMs, committedTimeMs] = [node.blockTimeMs, node.head.timeMs];
        const link: ClientLink = {
          key: this.signer.publicKey,
          session,
          epoch: core.cluster.epoch,
          send: (message) => {
            toDialer.send(() => isCurrent() && core.receive(replica, message));
            this.onSentBy(machine, message);
            if (message.type === 'reply') machine.events.onReply(machine, message);
          },
        };
        const send = (message: ClientMessage): void => toAcceptor.send(() => node.onClientMessage(link, message));
        // The answers keep the client's estimate of block time fresh.
        const beat = (): void => {
          if (links.get(replicaNumber) !== send) return;
          toAcceptor.send(() => node.knows(link.key) && node.onClientMessage(link, { type: 'status', id: 0 }));
          timeline.after(CLIENT_LIMITS.heartbeatMs, beat);
        };
        return {
          acceptorUp: () => node.onClientLink(link, true),
          acceptorDown: () => node.onClientLink(link, false),
          dialerUp() {
            if (!isCurrent()) return;
            links.set(replicaNumber, send);
            timeline.after(CLIENT_LIMITS.heartbeatMs, beat);
            core.linkUp(replica, timeMs, committedTimeMs);
          },
          dialerDown() {
            if (!isCurrent()) return;
            links.delete(replicaNumber);
            core.linkDown(replica, new Error('the link broke'));
          },
        };
      },
    });
  }

  enterEpoch(): void {
    this.process = { ...this.process };
    this.links.clear();
    this.world.network.update();
    this.defer(this.onEpoch);
  }

  now(): number {
    return this.world.timeline.nowMs;
  }

  wakeAt(monotonicMs: number): void {
    const timer = ++this.timer;
    this.world.timeline.at(monotonicMs, () => {
      if (timer === this.timer) this.core.tick();
    });
  }

  defer(run: () => void): void {
    this.world.timeline.after(0, run);
  }

  send(replica: number, frame: Uint8Array): void {
    this.links.get(this.core.cluster.memberNumbers[replica] ?? -1)?.(ClientMessage.decode(frame));
  }
}
